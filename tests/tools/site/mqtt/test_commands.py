"""Commands move equipment."""

import asyncio
from contextlib import asynccontextmanager
from decimal import Decimal

import pytest

import modbus_aio as mb
from modbus_aio._tools.site.mqtt import commands
from modbus_aio._tools.site.mqtt import sink as sink_module
from modbus_aio._tools.site.mqtt.payloads import value_of

from ....support.clock import until
from .rig import Device, older_broker, sink_to

SET, RESULT = "plant/tank/setpoint/set", "plant/tank/setpoint/result"


@pytest.fixture
def tank(profile):
    return Device(profile=profile, writable=["setpoint", "mode"])


@asynccontextmanager
async def running(broker, *devices, **settings):
    async with broker.watch() as watcher, sink_to(broker, *devices, **settings):
        await until(lambda: "online" in watcher.texts("plant/status"))
        yield watcher


async def result_of(watcher, payload, topic=SET, retain=False):
    result = topic.removesuffix("set") + "result"
    count = len(watcher.texts(result))
    await watcher.publish(topic, payload, retain)
    await watcher.wait_for(result, count + 1)
    return watcher.records(result)[-1]


async def test_only_a_listed_point_is_written(broker, tank):
    async with running(broker, tank) as watcher:
        assert await result_of(watcher, "21.5") == {"done": True, "value": 21.5, "command": "21.5"}
        for topic, payload, cause in [
            ("plant/tank/pump/set", "1", "'pump' is not listed as writable"),
            ("plant/silo/setpoint/set", "1", "the site has no device 'silo'"),
            (SET, "99", "setpoint: 99 is beyond its limits: it must be -5 to 80"),
        ]:
            refused = {"done": False, "error": cause, "maybe_executed": False, "command": payload}
            assert await result_of(watcher, payload, topic) == refused
    assert tank.writes == [("setpoint", 21.5)]
    assert RESULT not in await broker.retained()


@pytest.mark.parametrize("version_5", [True, False])
async def test_a_retained_command_is_never_carried_out(broker, tank, version_5):
    async with broker.watch() as watcher:
        await watcher.publish(SET, "1", retain=True)
    async with (
        older_broker(broker) as old,
        running(broker, tank, port=broker.port if version_5 else old) as watcher,
    ):
        await watcher.wait_for(RESULT)
        assert (await result_of(watcher, "2"))["done"] == version_5
        await asyncio.gather(*(watcher.publish(SET, each, retain=True) for each in "34"))
        await watcher.wait_for(RESULT, 4)
        assert (await result_of(watcher, "auto", "plant/tank/mode/set"))["done"]
        await watcher.publish(SET, "", retain=True)
        assert (await result_of(watcher, "3"))["done"]
    assert tank.writes == [("setpoint", 2)] * version_5 + [("mode", "auto"), ("setpoint", 3)]
    assert [each["done"] for each in watcher.records(RESULT)] == [False, version_5, False, False, True]


async def test_one_hang_up_does_not_make_the_site_give_up_mqtt_5(broker, tank):
    async with older_broker(broker, b"", refuses=1) as port, running(broker, tank, port=port) as watcher:
        result = await result_of(watcher, "1", retain=True)
    assert result["error"] == "a retained command is never carried out"


async def test_a_command_that_was_held_up_on_its_way_is_stale(broker, tank, monkeypatch):
    monkeypatch.setattr(commands, "_STALE_AFTER", 0.5)
    monkeypatch.setattr(commands, "_PING_AFTER", 0.05)
    (flowing := asyncio.Event()).set()
    async with (
        older_broker(broker, refuses=0, flowing=flowing) as port,
        running(broker, tank, port=port) as watcher,
    ):
        flowing.clear()
        await watcher.publish(SET, "1")
        await asyncio.sleep(0.6)
        flowing.set()
        await watcher.wait_for(RESULT)
        assert "stale" in watcher.records(RESULT)[0]["error"] and not tank.writes
        # A connection that is merely idle stays fresh.
        await asyncio.sleep(0.6)
        async with asyncio.timeout(30):
            while not (await result_of(watcher, "2"))["done"]:
                pass
    assert tank.writes == [("setpoint", 2)]


async def test_a_flag_is_read_back(broker, profile):
    async with running(broker, Device(profile=profile, writable=["pump"])) as watcher:
        result = await result_of(watcher, "off", "plant/tank/pump/set")
    assert result == {"done": True, "value": False, "command": "off"}


async def test_a_command_sent_while_the_site_is_away_is_not_kept(broker, tank):
    async with running(broker, tank):
        pass
    async with broker.watch() as watcher:
        await watcher.publish(SET, "1")
    async with running(broker, tank) as watcher:
        await result_of(watcher, "2")
    assert tank.writes == [("setpoint", 2)]


@pytest.mark.parametrize("in_doubt", [True, False])
async def test_a_failed_write_is_told_and_not_repeated(broker, tank, in_doubt):
    tank.error = mb.ResponseTimeout("no reply")
    tank.error.maybe_executed = in_doubt
    async with running(broker, tank) as watcher:
        result = await result_of(watcher, "1")
    assert result == {"done": False, "error": "no reply", "maybe_executed": in_doubt, "command": "1"}
    assert len(tank.writes) == 1


async def test_commands_keep_their_order_are_bounded_and_hold_up_no_other_device(broker, tank, profile):
    silo = Device("silo", profile, writable=["mode"])
    tank.free.clear()
    async with running(broker, tank, silo) as watcher:
        for number in range(33):
            await watcher.publish(SET, number)
        assert (await result_of(watcher, "auto", "plant/silo/mode/set"))["done"]
        assert [(each["command"], each["error"][:8]) for each in watcher.records(RESULT)] == [
            ("32", "too many")
        ]
        tank.free.set()
        await watcher.wait_for(RESULT, 33)
    assert tank.writes == [("setpoint", number) for number in range(32)]


async def test_a_command_goes_stale(broker, tank, monkeypatch):
    tank.free.clear()
    async with running(broker, tank) as watcher:
        await watcher.publish(SET, "1")
        await until(lambda: tank.writes)
        monkeypatch.setattr(commands, "_STALE_AFTER", 0.01)
        await watcher.publish(SET, "2")
        await result_of(watcher, "1", "plant/tank/other/set")
        await asyncio.sleep(0.02)
        tank.free.set()
        await watcher.wait_for(RESULT, 2)
    assert "stale" in watcher.records(RESULT)[1]["error"]
    assert tank.writes == [("setpoint", 1)]


async def test_stopping_answers_every_command(broker, tank, monkeypatch):
    monkeypatch.setattr(sink_module, "_WRITE_TIMEOUT", 0.01)
    tank.free.clear()
    async with broker.watch() as outer:
        async with running(broker, tank) as watcher:
            await watcher.publish(SET, "1")
            await watcher.publish(SET, "2")
            await result_of(watcher, "1", "plant/tank/other/set")
        await outer.wait_for(RESULT, 2)
    assert [(each["command"], each["maybe_executed"]) for each in outer.records(RESULT)] == [
        ("1", True),
        ("2", False),
    ]
    assert tank.writes == [("setpoint", 1)]


def checked(profile, name, text):
    value = value_of(text if isinstance(text, bytes) else text.encode(), profile.points[name])
    profile.check_write(name, value)
    return value


UNDERSTOOD = {
    "setpoint": {"21.5": 21.5, " -3\n": -3, '"7"': 7, '{"value": 1e1}': 10.0, "010": 10, "0x1A": 26},
    "gain": {"0.12345678901234567891": Decimal("0.12345678901234567891")},
    "mode": {"auto": "auto", '"off"': "off", "[hand]": "[hand]", "1": 1, '{"value": "auto"}': "auto"},
    "baud": {"9600": "9600", "1.10": "1.10", '{"value": 1.10}': "1.10", "1": 1},
    "pump": {"ON": True, "false": False, "0": False, '{"value": true}': True},
    "tag": {"123": "123", "1.50": "1.50", "true": "true", '""': "", '"a\\"b"': 'a"b', " a": " a"},
    "alarms": {"low|high": "low|high", '["high"]': ["high"], "[]": [], "3": 3, "(none)": "(none)"},
    "clock": {"2030-01-01T00:00:00Z": "2030-01-01T00:00:00Z"},
    "key": {"01 ff": b"\x01\xff", "1234": b"\x12\x34"},
}
REFUSED = {
    "setpoint": [
        "1,5",
        "1 5",
        "1_0",
        "\u0661",
        "true",
        '{"value": true}',
        "on",
        "null",
        "[1]",
        " ",
        "21.55",
        b"\xff",
    ],
    "gain": ["nan", "NaN", "inf", '{"value": NaN}', "1e999", "1e39", "1e-999", "9" * 400 + ".5", "1" * 5000],
    "mode": [
        "true",
        "AUTO",
        "1.5",
        '{"value": 0, "value": 1}',
        '{"val": 1}',
        '{"value": 1, "x": 2}',
        '"auto',
    ],
    "baud": ["0", "2", "1.1", "true", '{"value": true}'],
    "pump": ["2", "yes", "0.5", '""', "-1"],
    "tag": ['{"value": 123}', "null", "too long a tag", "a\0b", "[" * 3000],
    "alarms": ["hot", '""', "true", "[1]", "[true]"],
    "clock": ["2030-01-01T00:00:00", "20300101", "1700000000"],
    "key": ["1", "zz"],
}


@pytest.mark.parametrize("name", UNDERSTOOD)
def test_payloads(profile, name):
    for text, expected in UNDERSTOOD[name].items():
        assert repr(checked(profile, name, text)) == repr(expected)
    for text in REFUSED[name]:
        with pytest.raises((ValueError, TypeError)):
            pytest.fail(f"{text!r} was taken as {checked(profile, name, text)!r}")
