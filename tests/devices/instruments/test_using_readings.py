"""A reading as a truth value, and readings and samples as JSON."""

import dataclasses
import json
import pickle
import warnings
from datetime import UTC, datetime

import pytest

import modbus_aio as mb

from ...support.bench import pair
from ...support.clock import on_virtual_clock
from ...tools.cli.command import run

PROFILE = """format = 1
[points]
alarm = { address = 0, type = "bool", table = "coils" }
ready = { address = 0, type = "uint16", bit = 0 }
door = { address = 0, type = "uint16", bit = 1, enum = { 0 = "shut", 1 = "open" } }
faults = { address = 1, type = "uint16", flags = { 0 = "dry", 1 = "hot" } }
unknown = { address = 2, type = "uint16", bit = 0, invalid = [0xFFFF] }
count = { address = 3, type = "uint64" }
mode = { address = 7, type = "uint16", enum = { 0 = "off" } }
level = { address = 8, type = "float32", units = "m³" }
nan = { address = 10, type = "float32" }
high = { address = 12, type = "float32" }
low = { address = 14, type = "float64" }
name = { address = 18, type = "string[4]" }
key = { address = 20, type = "bytes[2]" }
built = { address = 21, type = "uint32", epoch = "unix" }
absent = { address = 23, type = "uint16", invalid = [0xFFFF] }
"""
FLAGS = ("alarm", "ready", "door", "faults", "unknown")
# What each point is set to, and what that is in a sample's JSON.
VALUES = {
    "alarm": (False, False),
    "ready": (True, True),
    "door": ("shut", "shut"),
    "faults": (["hot"], ["hot"]),
    "unknown": (None, None),
    "count": (2**64 - 1, 2**64 - 1),
    "mode": ("off", "off"),
    "level": (0.1, 0.1),
    "nan": (float("nan"), "NaN"),
    "high": (float("inf"), "Infinity"),
    "low": (float("-inf"), "-Infinity"),
    "name": ('a"é', 'a"é'),
    "key": (b"\x00\xff", "00 ff"),
    "built": (datetime(2020, 1, 2, tzinfo=UTC), "2020-01-02T00:00:00.000+00:00"),
    "absent": (None, None),
}


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "plant.toml").write_text(PROFILE, "utf-8")
    return path


def device(path):
    return mb.Simulator(mb.load_profile(path), {name: value for name, (value, _) in VALUES.items()})


async def sample_of(path, handler):
    async with pair(handler) as unit:
        (sample,) = [each async for each in mb.poll(mb.Instrument(unit, mb.load_profile(path)), count=1)]
    return sample


def warnings_from(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert action()
    return [(each.filename, each.category, ".value" in str(each.message)) for each in caught]


def test_a_flag_in_an_overheard_exchange_warns_too(path):
    readings = mb.decode_exchange(
        mb.load_profile(path), bytes.fromhex("03 0000 0001"), bytes.fromhex("03 02 0000")
    )
    assert readings["door"].value == "shut"
    assert warnings_from(lambda: bool(readings["door"])) == [(__file__, RuntimeWarning, True)]


@pytest.mark.parametrize("failing", [False, True])
@on_virtual_clock
async def test_only_a_flag_warns_and_the_results_stand(path, failing):
    sample = await sample_of(path, mb.DataStore() if failing else device(path))
    assert bool(sample.readings["alarm"].error) == failing
    for name, reading in sample.readings.items():
        for action in (
            lambda it=reading: bool(it),
            lambda it=reading: any([it]),
            lambda it=reading: (it == True) is False,  # noqa: E712
            lambda it=reading: it != 0,
            lambda it=reading: it != "open",
        ):
            assert warnings_from(action) == [(__file__, RuntimeWarning, True)] * (name in FLAGS), name
        assert not warnings_from(
            lambda it=reading: it not in (None, sample) and it == dataclasses.replace(it)
        )


def test_it_warns_once_for_each_place():
    readings = [mb.Reading(value, "", datetime.now(UTC)) for value in (False, True, ())]
    with warnings.catch_warnings(record=True) as caught:
        warnings.resetwarnings()
        assert all(readings)
        assert all(readings)
    assert len({each.lineno for each in caught}) == len(caught) == 2


@on_virtual_clock
async def test_the_reading_of_a_flag_is_a_plain_reading(path):
    door = (await sample_of(path, device(path))).readings["door"]
    plain = mb.Reading("shut", "", door.time)
    assert (type(door), door, hash(door), repr(door)) == (mb.Reading, plain, hash(plain), repr(plain))
    assert door != dataclasses.replace(plain, value="open")
    assert pickle.dumps(door) == pickle.dumps(plain) and pickle.loads(pickle.dumps(door)) == door
    assert [each.name for each in dataclasses.fields(door)] == ["value", "units", "time", "error"]


def through_json(record):
    assert json.loads(json.dumps(record, allow_nan=False)) == record
    return record


@on_virtual_clock
async def test_every_kind_of_value_as_json(path):
    sample = await sample_of(path, device(path))
    expected = {name: value for name, (_, value) in VALUES.items()}
    errors = {name: f"{name} is not available (FFFF)" for name in ("unknown", "absent")}
    assert through_json(sample.to_dict()) == {
        "time": sample.time.isoformat(timespec="milliseconds"),
        "unit": 17,
        "values": expected,
        "units": {"level": "m³"},
        "errors": errors,
        "skipped": 0,
    }
    for name, reading in sample.readings.items():
        assert through_json(reading.to_dict()) == {
            "value": reading.value if name == "level" else expected[name],
            "units": "m³" if name == "level" else "",
            "time": reading.time.isoformat(timespec="milliseconds"),
            "error": errors.get(name),
        }


async def test_a_sample_is_the_line_that_poll_writes(path):
    async with mb.open_slave("tcp://:0", {17: device(path)}) as slave, mb.open_master(slave.url) as master:
        meter = mb.Instrument(master.unit(17), mb.load_profile(path))
        (sample,) = [each async for each in mb.poll(meter, count=1)]
        result = await run(f"poll {slave.url} -u 17 -p {path} --count 1 --format json")
    time = json.loads(result.out)["time"]
    assert result.out == json.dumps(sample.to_dict() | {"time": time}) + "\n"
    assert "Warning" not in result.err
