"""Status, availability, state and samples, on a real broker."""

import asyncio
import json
from urllib.parse import unquote

from hypothesis import given
from hypothesis import strategies as st

from modbus_aio._tools.site.mqtt import live
from modbus_aio._tools.site.mqtt.topics import level

from ....support.clock import until
from .rig import Device, levels, record, sink_to, take

STATE = "plant/tank/state"


async def test_a_run_from_start_to_stop(broker):
    tank = Device()
    async with broker.watch() as watcher:
        async with sink_to(broker, tank) as sink:
            await watcher.wait_for("plant/status")
            assert sink.connected
            await take(sink, tank, level=5)
            await watcher.wait_for("plant/tank/availability", 2)
        await watcher.wait_for("plant/status", 2)
    assert (sink.connected, sink.waiting, sink.dropped) == (False, 0, 0)
    assert [(each.topic, each.payload[:9]) for each in watcher.messages if each.retain] == [
        ("plant/tank/availability", b"offline"),
        ("plant/status", b"online"),
        (STATE, b'{"time":"'),
        ("plant/tank/availability", b"online"),
        ("plant/tank/availability", b"offline"),
        ("plant/status", b"offline"),
    ]
    assert [(each.topic, each.qos) for each in watcher.messages if not each.retain] == [
        ("plant/tank/samples", 1)
    ]
    assert watcher.records(STATE) == watcher.records("plant/tank/samples") == [record(level=5)]


async def test_the_state_loses_a_point_that_the_device_no_longer_has(broker):
    tank = Device(points=("level", "flow"))
    async with broker.watch() as watcher, sink_to(broker, tank) as sink:
        await take(sink, tank, online=False, level=None, flow=None)
        tank.points = ("level",)
        await take(sink, tank, level=5)
        await until(lambda: levels(watcher, STATE)[-1:] == [5])
    assert watcher.records(STATE)[-1] == record(level=5)


async def test_the_state_has_the_newest_of_every_point_and_nothing_old(broker):
    tank = Device(points=("level", "flow"))
    steps = [
        (True, {"level": 1}, {"level": 1, "flow": None}),
        (True, {"flow": 2.5}, {"level": 1, "flow": 2.5}),
        (True, {"level": None}, {"level": None, "flow": 2.5}),
        (False, {"level": None}, {"level": None, "flow": None}),
        (True, {"level": 3}, {"level": 3, "flow": None}),
    ]
    async with broker.watch() as watcher, sink_to(broker, tank) as sink:
        for count, (online, values, expected) in enumerate(steps, 1):
            await take(sink, tank, online, **values)
            await watcher.wait_for(STATE, count)
            state = watcher.records(STATE)[-1]
            assert state["values"] == expected
            assert set(state["errors"]) == {name for name, value in expected.items() if value is None}
        await until(lambda: watcher.texts("plant/tank/availability")[-3:] == ["online", "offline", "online"])


async def test_a_deadband_is_measured_from_the_value_last_sent(broker):
    tank = Device(deadbands={"level": 0.1})
    values = [20.0, 20.0, 20.06, 20.1, 20.12, 20.05, None, 20.05, "NaN", "NaN", 1]
    async with broker.watch() as watcher, sink_to(broker, tank) as sink:
        for count, value in enumerate(values, 1):
            await take(sink, tank, level=value)
            await watcher.wait_for("plant/tank/samples", count)
    assert levels(watcher, STATE) == [20.0, 20.12, None, 20.05, "NaN", 1]
    assert levels(watcher) == values


async def test_the_heartbeat_sends_the_newest_state_without_a_sample(broker):
    tank = Device(deadbands={"level": 10})
    async with broker.watch() as watcher, sink_to(broker, tank, heartbeat=0.05) as sink:
        await take(sink, tank, level=1)
        await until(lambda: 1 in levels(watcher, STATE))
        await take(sink, tank, level=2)
        await until(lambda: levels(watcher, STATE)[-2:] == [2, 2])


async def test_what_a_killed_run_left_is_corrected(broker, monkeypatch):
    monkeypatch.setattr(live, "_FIRST_SAMPLE", 0.05)
    async with broker.watch() as watcher:
        await watcher.publish("plant/tank/availability", "online", retain=True)
        await watcher.publish(STATE, json.dumps(record(level=9)), retain=True)
        async with sink_to(broker, Device()):
            await watcher.wait_for("plant/status")
            assert watcher.texts("plant/tank/availability") == ["online", "offline"]
            await watcher.wait_for(STATE, 2)
            assert levels(watcher, STATE) == [9, None]


async def test_the_state_does_not_wait_behind_a_backlog(broker):
    tank = Device()
    async with broker.watch() as watcher, sink_to(broker, tank) as sink:
        await watcher.wait_for("plant/status")
        broker.freeze()
        await asyncio.gather(*(take(sink, tank, level=n) for n in range(500)))
        await take(sink, tank, level=500)
        assert sink.waiting == 501
        broker.thaw()
        await until(lambda: len(watcher.texts("plant/tank/samples")) == 501, timeout=30)
    heard = [each.topic for each in watcher.messages]
    assert levels(watcher, STATE)[-1] == 500
    assert STATE not in heard[100:]
    assert levels(watcher) == list(range(501))


async def test_any_name_stays_one_level_of_a_topic(broker):
    names = {"status": "status", "a/b": "a%2Fb", "a%2Fb": "a%252Fb", "+#\0\n\uffff": "%2B%23%00%0A%EF%BF%BF"}
    devices = [Device(name) for name in names]
    async with broker.watch() as watcher, sink_to(broker, *devices) as sink:
        for number, device in enumerate(devices):
            await take(sink, device, level=number)
        for number, escaped in enumerate(names.values()):
            await watcher.wait_for(topic := f"plant/{escaped}/samples")
            assert levels(watcher, topic) == [number]
        await until(lambda: watcher.texts("plant/status") == ["online"])


@given(st.text("%2Ff5/+#\0\x85 é\ud800"))
def test_no_two_names_give_the_same_level(name):
    assert unquote(level(name), errors="surrogatepass") == name
    assert not set("/+#\0\x85\ud800") & set(level(name))
