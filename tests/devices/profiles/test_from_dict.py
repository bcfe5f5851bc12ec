"""`Profile.from_dict`."""

import re
import tomllib
from copy import deepcopy
from enum import IntEnum, StrEnum
from types import MappingProxyType

import pytest

import modbus_aio as mb

from ...support.profiles import meaning_of

POINT = {"address": 0, "type": "uint16"}


def with_point(**keys):
    return {"format": 1, "points": {"a": POINT | keys}}


@pytest.mark.parametrize("name", ["ldg", "ldg-packed", "optisonic-v6", "sdm120", "sdm630"])
def test_it_means_what_the_file_does(name):
    loaded = mb.load_profile(name)
    made = mb.Profile.from_dict(tomllib.loads(loaded.to_toml()))
    assert meaning_of(made) == meaning_of(loaded)
    assert made.to_toml() == loaded.to_toml()


def test_the_dict_is_neither_changed_nor_kept():
    contents = with_point(scale="1/3", clamp=["1/2", 9], invalid=[0xFFFF]) | {"enums": {"e": {0: "off"}}}
    before = deepcopy(contents)
    profile = mb.Profile.from_dict(contents)
    assert contents == before
    saved = profile.to_toml()
    assert 'scale = "1/3"' in saved
    contents["points"]["a"]["invalid"].append(1)
    contents["points"]["a"]["address"] = 5
    contents["enums"]["e"].clear()
    assert profile.to_toml() == saved


def test_pythons_own_types_will_do(load):
    code = IntEnum("Code", {"OFF": 0, "ON": 1})
    kind = StrEnum("Kind", {"WORD": "uint16"})
    point = {"address": code.ON, "type": kind.WORD, "enum": {code.OFF: "off", 1: "on"}, "invalid": (9,)}
    profile = mb.Profile.from_dict(MappingProxyType({"format": 1, "points": {7: MappingProxyType(point)}}))
    assert (profile.name, profile.points["7"].address, profile.points["7"].labels) == (
        "profile",
        1,
        ("off", "on"),
    )
    assert meaning_of(load(profile.to_toml())) == meaning_of(profile)


def containing_itself():
    contents = with_point()
    contents["points"]["a"]["enum"] = contents
    return contents


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ({}, 'the profile: it must have the key "format": 1'),
        ({"format": 2}, "it has format 2, and this release reads format 1"),
        ({"format": 1}, "it has 0 points"),
        ({"format": 1, "points": [POINT]}, "points must be a table"),
        ({"format": 1, "point": {}}, "did you mean 'points'?"),
        (
            {"format": 1, "name": "tank", "points": {"a": 5}},
            "the profile 'tank', point 'a': it must be a table",
        ),
        (with_point(scal=2), "point 'a': the key 'scal' is not valid here (did you mean 'scale'?)"),
        (with_point(address=True), "address must be a whole number, not True"),
        (with_point(units=None), "points['a']['units'] is None"),
        (with_point(invalid=[{1}]), "points['a']['invalid'][0] must be text, a number"),
        (with_point(type=int), "not type"),
        (
            with_point(enum={1.5: "x"}),
            "the keys of points['a']['enum'] must be text or whole numbers, not 1.5",
        ),
        (with_point(enum={1: "x", "1": "y"}), "has the key 1 twice"),
        ({None: 1}, "the keys of the dict must be text"),
        (containing_itself(), "contains itself"),
    ],
)
def test_a_fault_is_named(contents, message):
    with pytest.raises(mb.ProfileError, match=re.escape(message)):
        mb.Profile.from_dict(contents)


def test_it_takes_no_path():
    with pytest.raises(TypeError, match="must be a dict, not str"):
        mb.Profile.from_dict("ldg")


def test_warnings_are_logged(caplog):
    points = {"a": {"address": 0, "type": "uint32"}, "b": {"address": 1, "type": "uint32"}}
    mb.Profile.from_dict({"format": 1, "points": points})
    assert caplog.messages[0].endswith('overlap. If each value has one address, give addressing="value"')
