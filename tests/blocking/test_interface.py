"""The blocking classes are the async ones without `await`."""

import inspect

import pytest

import modbus_aio as mb
from modbus_aio import blocking
from modbus_aio._stack.master.unit import Broadcast as AsyncBroadcast
from modbus_aio.blocking._master import Broadcast

PAIRS = [
    (mb.Master, blocking.Master),
    (mb.Unit, blocking.Unit),
    (AsyncBroadcast, Broadcast),
    (mb.Instrument, blocking.Instrument),
]


def members(cls):
    return {name: getattr(cls, name) for name in dir(cls) if not name.startswith("_")}


@pytest.mark.parametrize(("original", "ours"), PAIRS)
def test_each_public_member_is_there_with_its_signature_and_text(original, ours):
    assert members(ours).keys() == members(original).keys()
    for name, member in members(original).items():
        mirror = getattr(ours, name)
        assert mirror.__doc__ and (mirror.__doc__ == member.__doc__ or name == "close")
        if isinstance(member, property):
            member, mirror = member.fget, mirror.fget
        theirs, own = inspect.signature(member), inspect.signature(mirror)
        assert own.parameters == theirs.parameters
        assert str(own).rpartition(".")[2] == str(theirs).rpartition(".")[2]
        assert mirror.__name__ == name and not inspect.iscoroutinefunction(mirror)


def test_the_functions_take_what_the_async_ones_take():
    opening = inspect.signature(blocking.open_master)
    assert opening == inspect.signature(mb.open_master).replace(return_annotation=blocking.Master)
    assert (
        "max_queue: " in blocking.open_master.__doc__ and "await" not in blocking.open_master.__doc__.lower()
    )
    assert inspect.signature(blocking.Master.unit).return_annotation is blocking.Unit
    for name in ("Instrument", "discover_sunspec"):
        theirs, own = (dict(inspect.signature(getattr(home, name)).parameters) for home in (mb, blocking))
        assert own == theirs | {"unit": theirs["unit"].replace(annotation=blocking.Unit)}


@pytest.mark.parametrize(
    ("misuse", "hint"),
    [
        (lambda master, ldg: mb.Instrument(master.unit(2), ldg), r"use blocking\.Instrument"),
        (
            lambda master, ldg: mb.discover_sunspec(master.unit(2)).send(None),
            r"use blocking\.discover_sunspec",
        ),
        (lambda master, ldg: mb.poll(blocking.Instrument(master.unit(2), ldg)), r"read\(\) in a loop"),
        (lambda master, ldg: mb.poll([blocking.Instrument(master.unit(2), ldg)]), r"read\(\) in a loop"),
        (lambda master, ldg: mb.open_slave("tcp://:0", {1: master.unit(1)}), r"modbus_aio\.open_master"),
        (
            lambda master, ldg: mb.open_slave("tcp://:0", {}, broadcast_to=[master.broadcast]),
            r"o\.open_master",
        ),
        (lambda master, ldg: blocking.Instrument(master, ldg), r"as in master\.unit\(1\)"),
    ],
)
def test_a_blocking_handle_in_the_wrong_place_gets_a_hint(master, misuse, hint):
    with pytest.raises(TypeError, match=hint):
        misuse(master, mb.load_profile("ldg"))


async def test_an_async_unit_in_the_wrong_place_gets_a_hint():
    async with mb.open_slave("tcp://:0", {}) as slave, mb.open_master(slave.url) as master:
        with pytest.raises(
            TypeError, match=r"async one: use modbus_aio\.Instrument, or .*blocking\.open_master"
        ):
            blocking.Instrument(master.unit(1), mb.load_profile("ldg"))
        with pytest.raises(TypeError, match=r"async one: use modbus_aio\.discover_sunspec"):
            blocking.discover_sunspec(master.unit(1))
