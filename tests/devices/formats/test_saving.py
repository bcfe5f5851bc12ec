import dataclasses
import json
from importlib import resources

import pytest
from hypothesis import given
from hypothesis import strategies as st

import modbus_aio as mb

from ...support.profiles import meaning_of
from .readings import read
from .samples import HOME_ASSISTANT, IOBROKER, MAKERS_CSV, MAKERS_SETTINGS, MODPOLL
from .stored import STORED

BUILT_IN = [
    each.name.removesuffix(".toml") for each in (resources.files(mb) / "_devices/formats/built_in").iterdir()
]
FILES = {
    "maker": (MAKERS_CSV, ".csv", MAKERS_SETTINGS),
    "iobroker": (IOBROKER, ".tsv", {"numbering": "40001"}),
    "modpoll": (MODPOLL, ".csv", {}),
    "home assistant": (HOME_ASSISTANT.replace("precision: 0", "min_value: 1"), ".yaml", {}),
    "every key": ((STORED / "every_key.toml").read_bytes(), ".toml", {"order": "DCBA"}),
    "times": (
        'format = 1\n[points.a]\naddress = 0\ntype = "u32"\nepoch = 2000-01-01T01:00:00+01:00',
        ".toml",
        {},
    ),
}


def check_round_trip(load, profile):
    again = load(profile.to_toml(), ".toml")
    assert meaning_of(again) == meaning_of(profile)
    assert again.to_toml() == profile.to_toml()


@pytest.mark.parametrize("name", sorted(BUILT_IN))
def test_built_in_profiles(load, name):
    check_round_trip(load, mb.load_profile(name))


def test_a_sunspec_device(load):
    models = [{"ID": 1, "L": 66}, {"ID": 103, "L": 50}, {"ID": 123, "L": 24}]
    check_round_trip(load, load(json.dumps({"models": models}), ".json"))


def test_replaced_enums_are_saved(load):
    check_round_trip(load, mb.load_profile("ldg", enums={"total_units": {0: "kg"}}, address_offset=1))


@pytest.mark.parametrize("name", FILES)
def test_files(load, name):
    text, suffix, settings = FILES[name]
    check_round_trip(load, load(text, suffix, **settings))


def test_it_is_tidy_and_exact(load):
    text = load(
        "name,address,type,Divisor,unit\nthird,1,U16,3,m³\nin tens,2,S16,10\n", numbering="1-based"
    ).to_toml()
    assert text == (
        'format = 1\nname = "map"\n\n[settings]\nnumbering = "1-based"\n\n[points]\n'
        'third = { address = 1, type = "uint16", scale = "1/3", units = "m³" }\n'
        '"in tens" = { address = 2, type = "int16", scale = 0.1 }\n'
    )
    assert read(load(text), "third", 3) == 1


@given(
    text=st.text(min_size=1, max_size=20) | st.sampled_from(['" }\n[x]', "\\", "e\u0301", "\ufeff", "a.b"])
)
def test_any_text_stays_text(tmp_path_factory, text):
    profile = mb.load_profile(STORED / "boiler.csv")
    name = "".join(each for each in text if each > "\x9f" or " " <= each < "\x7f") or "x"
    profile.name = text
    profile.points = {
        name: dataclasses.replace(profile.points["flow"], name=name, units=text, writable=False)
    }
    (path := tmp_path_factory.getbasetemp() / "saved.toml").write_text(profile.to_toml(), "utf-8")
    again = mb.load_profile(path)
    assert (again.name, list(again.points), again.points[name].units) == (text, [name], text)


def test_a_point_of_another_profile_is_not_saved_with_the_wrong_settings():
    profile = mb.load_profile("ldg")
    profile.points = mb.load_profile(STORED / "boiler.csv").points
    with pytest.raises(ValueError, match="not loaded with this profile"):
        profile.to_toml()
