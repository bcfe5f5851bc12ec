"""What programs can do with a Profile and its Points."""

import copy
import dataclasses
import pickle

import pytest

import modbus_aio as mb

from ...support.bench import pair
from ...support.clock import on_virtual_clock
from ...support.devices import shown


def test_a_point_says_how_it_is_decoded(load):
    text = "name,address,type,order,scale,offset,bit\na,0,u16\nb,1,i32,CDAB,0.1,-40\nc,0,u16,,,,4-5\n"
    assert [each.decoding for each in load(text).points.values()] == [
        "",
        "CDAB, scale 0.1, offset -40",
        "bits 4-5",
    ]
    assert (
        mb.load_profile("ldg-packed").points["velocity"].decoding
        == "byte 3, scale 0.001, sign from direction"
    )


TWO = "name,address,type,units\na,0,u16,V\nb,1,u16,A\n"


def test_a_point_is_frozen_and_equal_only_to_itself(load):
    profile = load(TWO)
    point = profile.points["a"]
    assert point is profile.points["a"]
    assert len({point, point, copy.copy(point), load(TWO).points["a"]}) == 3
    with pytest.raises(dataclasses.FrozenInstanceError):
        point.units = "kV"
    with pytest.raises(TypeError):
        profile.points["c"] = point


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_points_copy_shows_the_same(load, clone):
    point = clone(load(TWO).points["b"])
    assert (point.type, point.table, point.address) == ("uint16", "holding_registers", 1)
    assert repr(point) == (
        "Point(name='b', units='A', units_from=None, readable=True, writable=True, polled=True, "
        "hidden=False, description='', unconfirmed='', interval=None, device_class='')"
    )


@on_virtual_clock
async def test_a_copy_of_a_profile_can_get_another_name_and_other_points(load):
    profile = load(TWO)
    twin = copy.copy(profile)
    twin.name, twin.points = "twin", {"b": dataclasses.replace(profile.points["b"], units="mA")}
    async with pair(mb.DataStore(holding_registers={0: [1, 2]})) as unit:
        assert shown(await mb.Instrument(unit, twin).read()) == {"b": (2, "mA")}
        assert shown(await mb.Instrument(unit, profile).read()) == {"a": (1, "V"), "b": (2, "A")}
    with pytest.raises(ValueError, match="the profile twin has no point 'a'"):
        twin.check_write("a", 1)
    assert repr(profile) == "<Profile 'map' with 2 points>"
