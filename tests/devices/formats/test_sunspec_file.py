"""A SunSpec device that pysunspec2 has saved as JSON."""

import json
import random
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sunspec2 import device as pysunspec2

import modbus_aio as mb

from ...support.sunspec import Device, random_model, unit_of


def saved(models):
    device = pysunspec2.Device()
    for registers in models:
        data = b"".join(each.to_bytes(2) for each in registers)
        device.add_model(pysunspec2.Model(registers[0], model_len=registers[1], data=data))
    return device.get_dict()


@pytest.mark.parametrize("with_lengths", [True, False])
@pytest.mark.parametrize("base", [40000, 0, 50000])
async def test_it_gives_the_points_that_the_device_would(load, caplog, base, with_lengths):
    dice = random.Random(3)
    models = [random_model(each, dice) for each in (1, 103, 160, 707, 103)]
    device = saved(models)
    for model in () if with_lengths else device["models"]:
        model["L"] = None
    from_file = load(json.dumps(device), ".json", address_offset=base - 40000)
    async with unit_of(Device(*models, base=base)) as unit:
        from_device = await mb.discover_sunspec(unit)
    places = [[(each.name, each.address) for each in one.points.values()] for one in (from_file, from_device)]
    assert places[0] == places[1]
    assert not caplog.text


def test_the_base_is_in_doubt_until_it_is_given(load, caplog):
    profile = load('{"models": [{"ID": 65000, "L": 8}, {"ID": 1, "L": 65}, {"ID": 65535}]}', ".json")
    assert profile.points["1.Mn"].address == 40014
    assert "address_offset=-40000" in caplog.text and "Model 65000 at 40002 is left out" in caplog.text
    assert "no addresses" in profile.unconfirmed[-1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{", "not valid JSON"),
        ("[" * 100_000, "nested too deeply"),
        ('{"id": 1, "group": {}}', "must be a SunSpec device"),
        ('{"models": [{"ID": "../1"}]}', "must be a SunSpec device"),
        ('{"models": []}', "0 points"),
        ('{"models": [{"ID": 1}, {"ID": 65000}]}', r"model 2 of the list \(id 65000\): L must be"),
        ('{"models": [{"ID": 705, "NCrv": 1}]}', "NPt must say how often"),
        ('{"models": [{"ID": 1, "L": 30000}]}', "runs past the last address"),
        (json.dumps({"models": [{"ID": 1}] * 300}), "the limit is 256"),
    ],
    ids=lambda each: each[:30],
)
def test_errors(load, text, cause):
    with pytest.raises(mb.ProfileError, match=cause):
        load(text, ".json")


ODD = st.none() | st.integers(-1, 70) | st.sampled_from([0xFFFF, 1e3, "3", True, [], [{}, 1], {}])
MODELS = st.fixed_dictionaries(
    {"ID": st.sampled_from([0, 1, 103, 160, 705, 707, 804, 64411, 65000, 0xFFFF])},
    optional=dict.fromkeys(["L", "NPt", "NCrv", "NCrvSet", "NMod", "NProf", "module"], ODD),
)


@given(models=st.lists(MODELS, max_size=3))
def test_any_list_of_models_loads_or_is_refused(tmp_path_factory, models):
    (path := tmp_path_factory.mktemp("map") / "map.json").write_text(json.dumps({"models": models}))
    try:
        assert mb.load_profile(path).points
    except mb.ProfileError as error:
        assert str(error).startswith(str(path))


def test_without_pysunspec2(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "sunspec2", None)
    with pytest.raises(mb.ProfileError, match="the extra maps"):
        load('{"models": [{"ID": 1}]}', ".json")
