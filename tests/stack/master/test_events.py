"""`watch` and `reconnect`."""

import asyncio
import logging

import pytest

import modbus_aio as mb
from modbus_aio.testing import VirtualLine

from ...support.clock import now, on_virtual_clock, until
from ...support.converter import LATENCY, LINE, MEDIA, RELABELLER, TIMEOUT, Converter, behind, sweep
from ...support.wire import contents, healthy_reply


def watched(master):
    events = []
    master.watch(events.append)
    return events


def told(events):
    kinds = [each.kind if each.unit is None else (each.kind, each.unit) for each in events]
    events.clear()
    return kinds


class Unreliable(Converter):
    is_there = True

    def __init__(self, url=RELABELLER):
        super().__init__(url, {}, healthy_reply, relabels=True)

    async def connect(self, factory):
        if not self.is_there:
            raise ConnectionRefusedError("it is switched off")
        await super().connect(factory)


@on_virtual_clock
async def test_an_outage_is_told_once_with_its_cause_however_long_it_lasts():
    device = Unreliable()
    async with mb.open_master(RELABELLER, connect=device.connect) as master:
        events, device.is_there = watched(master), False
        device.port.abort()
        await asyncio.sleep(100)
        assert str(events[0]) == "the link is down: lost tcp://virtual:502: closed by the other side"
        assert events[0].time.tzinfo and told(events) == ["link_down"]
        device.is_there = True
        await asyncio.sleep(10)
        assert str(events[0]) == "the link is up" and told(events) == ["link_up"]
    await asyncio.sleep(1)
    assert not events


@pytest.mark.parametrize(("is_there", "kind"), [(True, "link_up"), (False, "link_down")])
@on_virtual_clock
async def test_a_lazy_master_tells_how_its_first_attempt_went(is_there, kind):
    device = Unreliable()
    device.is_there = is_there
    async with mb.open_master(RELABELLER, connect=device.connect, lazy=True) as master:
        events = watched(master)
        await asyncio.sleep(100)
        assert told(events) == [kind]


@on_virtual_clock
async def test_a_late_watcher_is_told_what_is_wrong_already():
    device = Unreliable()
    device.answer = lambda *_: None
    async with mb.open_master(RELABELLER, connect=device.connect) as master:
        early = watched(master)
        await sweep(master, [0])
        device.is_there = False
        device.port.abort()
        await asyncio.sleep(1)
        late = watched(master)
        await asyncio.sleep(0)
        assert set(late) == set(early) and told(late) == ["link_down", ("unit_silent", 1)]


@on_virtual_clock
async def test_a_server_that_only_accepts_and_closes_is_down_until_a_connection_lasts():
    class Full(Unreliable):
        is_full = True

        async def connect(self, factory):
            await super().connect(factory)
            if self.is_full:
                asyncio.get_running_loop().call_later(0.001, self.port.abort)

    device = Full()
    async with mb.open_master(RELABELLER, connect=device.connect) as master:
        events = watched(master)
        await asyncio.sleep(100)
        assert device.connections > 20 and told(events) == ["link_down", "link_up", "link_down"]
        device.is_full = False
        await asyncio.sleep(10)
        assert told(events) == ["link_up"]


async def test_a_udp_link_is_up_again_only_when_it_is_answered(clean_loop):
    store = mb.DataStore(holding_registers={0: contents(1, 0, 1)})
    async with mb.open_slave("udp://:0", {1: store}) as slave, mb.open_master(slave.url) as master:
        events = watched(master)
        await slave.close()
        assert await sweep(master, [0, 0]) == [0, 0] and told(events) == ["link_down"]
        async with mb.open_slave(slave.url, {1: store}):
            assert not await sweep(master, [0], timeout=5) and told(events) == ["link_up"]


@pytest.mark.parametrize("url", MEDIA)
@on_virtual_clock
async def test_a_unit_is_silent_after_two_timeouts_and_until_it_answers(url):
    dead = {2}
    async with behind(
        url, answer=lambda unit, pdu: unit not in dead and healthy_reply(unit, pdu), retries=0
    ) as (
        master,
        _,
    ):
        events = watched(master)
        await sweep(master, [0]), await sweep(master, [0], unit=2)
        assert not events
        await sweep(master, [0], unit=2)
        assert str(events[0]).startswith("unit 2 is silent: no reply") and told(events) == [
            ("unit_silent", 2)
        ]
        await sweep(master, [0, 1], unit=2), await sweep(master, [0])
        assert not events
        dead.clear()
        assert not await sweep(master, [0], unit=2)
        assert told(events) == [("unit_answering", 2)]


@on_virtual_clock
async def test_a_gateways_exceptions_are_not_the_units_answers_but_the_units_own_are():
    code = 0x0B
    async with behind(RELABELLER, answer=lambda *_: bytes([0x83, code]), guard=0) as (master, _):
        events = watched(master)
        await sweep(master, [0, 1])
        code = 0x0A
        await sweep(master, [0])
        assert told(events) == [("unit_silent", 1)]
        code = 0x02
        await sweep(master, [0])
        assert told(events) == [("unit_answering", 1)]


@on_virtual_clock
async def test_a_device_that_closes_after_each_reply_soon_makes_no_more_events():
    async with behind(RELABELLER) as (master, device):
        events = watched(master)
        for address in range(10):
            await sweep(master, [address])
            device.port.abort()
            await asyncio.sleep(1)
        assert told(events) == ["link_down", "link_up"]


@on_virtual_clock
async def test_callbacks_are_independent_and_can_be_stopped(caplog):
    async with behind(LINE) as (master, _):
        master.watch(lambda event: 1 / 0)
        events = []
        stop, _ = master.watch(events.append), master.watch(events.append)
        stop(), stop()
        stop_self = master.watch(lambda event: (events.append(event), stop_self()))
        await master.reconnect()
        assert told(events) == ["link_down", "link_down", "link_up"]
        assert caplog.text.count("a callback of watch() failed") == 2
        for unfit in (None, asyncio.sleep):
            with pytest.raises(TypeError, match="must be a plain function"):
                master.watch(unfit)


@pytest.mark.parametrize("url", MEDIA)
@on_virtual_clock
async def test_reconnecting_lets_a_write_in_flight_finish_and_costs_the_queue_nothing(url, caplog):
    async with behind(url, {0: (0.3,)}, retries=0) as (master, device):
        unit = master.unit(1)
        calls = asyncio.gather(
            unit.write_register(0, 1), *(unit.read_holding_registers(at, 1) for at in (1, 2))
        )
        await asyncio.sleep(0.1)
        await asyncio.gather(master.reconnect(), master.reconnect())
        assert master.connected and device.connections == 2
        assert await calls == [None, contents(1, 1, 1), contents(1, 2, 1)]
        assert len(device.asked) == 3
    assert not [each for each in caplog.records if each.levelno >= logging.WARNING]


@on_virtual_clock
async def test_a_stream_of_requests_cannot_put_reconnecting_off():
    async with behind(RELABELLER, relabels=False, max_in_flight=8) as (master, device):
        sweeps = asyncio.gather(*(sweep(master, range(50), unit) for unit in range(1, 4)))
        await asyncio.sleep(0.1)
        began = now()
        await master.reconnect()
        assert now() - began < 4 * LATENCY and device.connections == 2
        assert await sweeps == [[], [], []]


@pytest.mark.parametrize("url", MEDIA)
@on_virtual_clock
async def test_a_reply_that_is_owed_is_not_taken_for_another_on_the_new_link(url):
    async with behind(url, {1: (3 * TIMEOUT,)}) as (master, _):
        assert await sweep(master, [0, 1], retries=0) == [1]
        await master.reconnect()
        assert not await sweep(master, range(2, 8))
        assert master.counters.late_replies


@on_virtual_clock
async def test_a_broadcast_leaves_the_line_first():
    async with behind(LINE, answer=lambda *_: None, turnaround=0.2) as (master, device):
        await master.broadcast.write_register(0, 1)
        await master.reconnect()
        assert now() - device.times[0] > 0.2


@on_virtual_clock
async def test_a_failed_reconnection_names_the_cause_and_the_master_keeps_trying():
    device = Unreliable()
    async with mb.open_master(RELABELLER, connect=device.connect) as master:
        device.is_there = False
        for _ in range(2):
            began = now()
            with pytest.raises(mb.LinkError, match="switched off"):
                await master.reconnect()
            assert now() - began < 0.3
            await asyncio.sleep(60)
        device.is_there = True
        await asyncio.sleep(10)
        assert master.connected


@on_virtual_clock
async def test_closing_ends_a_reconnection():
    async with behind(LINE, {0: ()}) as (master, _):
        calls = asyncio.gather(sweep(master, [0]), return_exceptions=True)
        await asyncio.sleep(0.1)
        reconnecting = asyncio.create_task(master.reconnect())
        await asyncio.sleep(0.1)
    for call in (reconnecting, master.reconnect()):
        with pytest.raises(mb.LinkError, match="closed"):
            await call
    await calls


@on_virtual_clock
async def test_reconnecting_drops_kept_replies():
    async with behind(LINE, max_age=60) as (master, device):
        await sweep(master, [0, 0]), await master.reconnect(), await sweep(master, [0, 0])
        assert len(device.asked) == 2


@pytest.mark.parametrize("scheme", ["tcp", "udp", "rtu"])
async def test_on_real_media(scheme, clean_loop):
    store = mb.DataStore(holding_registers={0: [7]})
    async with VirtualLine() as line:
        is_serial = scheme == "rtu"
        async with (
            mb.open_slave(line.node().url if is_serial else f"{scheme}://:0", {1: store}) as slave,
            mb.open_master(line.node().url if is_serial else slave.url) as master,
        ):
            unit, events = master.unit(1), watched(master)
            for _ in range(3):
                await master.reconnect()
                assert await unit.read_holding_registers(0, 1) == [7]
            await until(lambda: len(events) == 6)
            assert told(events) == ["link_down", "link_up"] * 3
