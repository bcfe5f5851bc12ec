"""A slave's first exchange is a write, and its URL does not say whether the adapter echoes."""

import asyncio
from contextlib import asynccontextmanager

import pytest

import modbus_aio as mb
from modbus_aio.testing import VirtualLine

from ...support.bench import slave_facing
from ...support.clock import on_virtual_clock, until
from ...support.sockets import client_of
from ...support.wire import ascii_frame, rtu

WRITE = "06 0000 0007"
LINES = [
    ("rtu://v", {}),
    ("rtu://v", {"paced": True}),
    ("rtu://v?baud=1200", {"baud": 1200, "paced": True}),
    ("rtu://v?baud=115200", {"baud": 115200, "paced": True, "batch": 8}),
    ("rtu://v?timing=strict", {"paced": True}),
    ("ascii://v", {}),
    ("ascii://v", {"paced": True}),
]


def counting_store():
    store = mb.DataStore(holding_registers={0: [0]})
    store.writes = []
    store.watch(lambda table, address, values: store.writes.extend(values))
    return store


@asynccontextmanager
async def line_to(store, url, line_options, echo):
    async with (
        VirtualLine(**line_options) as line,
        mb.open_slave(url, {5: store}, connect=line.node(echo=echo).connect),
        mb.open_master(url, connect=line.node().connect, retries=0) as master,
    ):
        yield master.unit(5)


@pytest.mark.parametrize(("url", "line_options"), LINES)
@pytest.mark.parametrize("values", [[7] * 50, [7, 8] * 3])
@pytest.mark.parametrize("pause", [0, 0.01, 0.1, 1])
@pytest.mark.parametrize("echo", [False, True])
@on_virtual_clock
async def test_each_write_is_carried_out_once(url, line_options, values, pause, echo, caplog):
    store = counting_store()
    async with line_to(store, url, line_options, echo) as unit:
        for value in values:
            await unit.write_register(0, value)
            await asyncio.sleep(pause)
        await asyncio.sleep(5)
    assert store.writes == values
    assert caplog.text.count("echo=true") == echo


@pytest.mark.parametrize(("url", "frame"), [("rtu://v", rtu), ("ascii://v", ascii_frame)])
@pytest.mark.parametrize("unit", [5, 0xF0])
@pytest.mark.parametrize(("delay", "most"), [(0, 1), (0.002, 1), (0.016, 8), (0.06, 32), (0.2, 32)])
@on_virtual_clock
async def test_an_echo_that_comes_late(url, frame, unit, delay, most, caplog):
    store = counting_store()
    async with slave_facing({unit: store}, url) as (_, party):
        party.script = lambda adapter, data: adapter.say(data, delay)
        await party.ask(frame(unit, WRITE), wait=30)
        assert store.writes == [7] * most
        assert await party.ask(frame(unit, WRITE), wait=30) == frame(unit, WRITE)
    assert store.writes == [7] * (most + 1) and caplog.text.count("echo=true") == 1


@on_virtual_clock
async def test_an_echo_that_the_next_request_overtakes():
    store = counting_store()
    async with slave_facing({5: store}) as (_, party):
        party.script = lambda adapter, data: adapter.say(data, 0.006)
        party.say(rtu(5, "06 0000 0001"), 0)
        party.say(rtu(5, "06 0000 0002"), 0.004)
        await asyncio.sleep(5)
    assert store.writes == [1, 2]


@on_virtual_clock
async def test_a_probe_does_not_replace_the_first_byte_of_another_units_reply():
    class Slow(mb.Handler):
        async def read_holding_registers(self, address, count):
            await asyncio.sleep(0.035)
            return [9]

    async with slave_facing({5: counting_store(), 6: Slow()}) as (_, party):

        def overtake_the_echo(adapter, confirmation):
            adapter.script = None
            adapter.say(rtu(6, "03 0000 0001"), 0.001)
            adapter.say(confirmation, 0.002)

        party.script = overtake_the_echo
        await party.ask(rtu(5, WRITE))
    assert party.heard[:3] == [rtu(5, WRITE), b"\x05", rtu(6, "03 02 0009")]


@pytest.mark.parametrize("thinking", [0, 0.1])
@on_virtual_clock
async def test_a_repeat_that_was_put_on_trial_may_still_be_refused(thinking):
    class Once(mb.Handler):
        done = False

        async def write_register(self, address, value):
            await asyncio.sleep(thinking)
            if self.done:
                raise mb.DeviceBusy
            self.done = True

    async with line_to(Once(), "rtu://v", {}, echo=False) as unit:
        await unit.write_register(0, 7)
        with pytest.raises(mb.DeviceBusy):
            await unit.write_register(0, 7)


@pytest.mark.parametrize(("url", "first"), [("rtu://v?echo=false", WRITE), ("rtu://v", "03 0000 0001")])
@on_virtual_clock
async def test_a_line_that_is_known_not_to_echo_gets_whole_replies_at_once(url, first):
    async with slave_facing({5: counting_store()}, url) as (_, party):
        await party.ask(rtu(5, first))
        assert [await party.ask(rtu(5, WRITE), wait=0.007) for _ in range(40)] == [rtu(5, WRITE)] * 40


@on_virtual_clock
async def test_it_comes_to_an_end_on_a_line_that_seemed_to_have_no_echo():
    store = counting_store()
    async with slave_facing({5: store}) as (_, party):
        await party.ask(rtu(5, "03 0000 0001"))
        party.script = lambda adapter, data: adapter.say(data, 0)
        await party.ask(rtu(5, WRITE), wait=30)
    assert len(store.writes) == 256


@on_virtual_clock
async def test_on_a_socket_too_it_comes_to_an_end():
    store = counting_store()
    async with mb.open_slave("rtu+tcp://:0", {5: store}) as slave, client_of(slave) as (reader, writer):
        writer.write(rtu(5, WRITE))
        with pytest.raises(TimeoutError):
            while len(store.writes) < 100:
                writer.write(await asyncio.wait_for(reader.read(100), 5))
    assert len(store.writes) == 32


async def test_on_pseudo_terminals(caplog):
    store = counting_store()
    async with (
        VirtualLine(1200) as line,
        mb.open_slave(line.node(echo=True).url, {5: store}),
        mb.open_master(line.node().url, timeout=10) as master,
    ):
        await master.unit(5).write_register(0, 7)
        await until(lambda: "echo=true" in caplog.text)
    assert store.writes == [7]
