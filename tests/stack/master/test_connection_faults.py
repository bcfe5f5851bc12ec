"""Connections that stop answering, and devices that serve one request a connection."""

import asyncio
from itertools import pairwise

import pytest

import modbus_aio as mb

from ...support.clock import now, on_virtual_clock
from ...support.converter import CONVERTER, LATENCY, LINE, RELABELLER, TIMEOUT, behind, sweep
from ...support.wire import healthy_reply

on_sockets = pytest.mark.parametrize("url", [CONVERTER, RELABELLER])


@on_sockets
@pytest.mark.parametrize("answers", [0, 1])
@on_virtual_clock
async def test_an_unresponsive_connection_is_replaced(url, answers):
    def answer(unit, pdu):
        return (len(converter.asked) <= answers or converter.connections > 1) and healthy_reply(unit, pdu)

    async with behind(url, answer=answer) as (master, converter):
        assert await sweep(master, range(5)) == [answers]
    assert converter.connections == 2


@on_sockets
@on_virtual_clock
async def test_new_connections_come_at_growing_intervals(url):
    connections = []
    async with behind(url, answer=lambda *_: connections.append(converter.connections)) as (
        master,
        converter,
    ):
        await sweep(master, range(140))
    assert [connections.count(number) for number in range(1, 8)] == [4, 8, 16, 32, 64, 128, 128]


@on_sockets
@on_virtual_clock
async def test_never_while_some_unit_answers(url):
    async with behind(url, answer=lambda unit, pdu: unit == 1 and healthy_reply(unit, pdu)) as (master, far):
        for _ in range(20):
            assert await sweep(master, [0]) == []
            assert await sweep(master, range(3), unit=2) == [0, 1, 2]
    assert far.connections == 1


@pytest.mark.parametrize(("url", "units"), [(LINE, [1] * 9), (RELABELLER, range(1, 20))])
@on_virtual_clock
async def test_not_a_serial_port_nor_during_a_search_for_units(url, units):
    async with behind(url, answer=lambda *_: None, retries=0) as (master, converter):
        for unit in units:
            await sweep(master, [0], unit)
    assert converter.connections == 1


@on_sockets
@pytest.mark.parametrize(
    "plan",
    [dict.fromkeys(range(1, 4), ()), dict.fromkeys(range(1, 9), (2.5 * TIMEOUT,))],
    ids=["lost", "slow"],
)
@on_virtual_clock
async def test_nor_for_one_calls_attempts_or_for_a_device_that_is_only_slow(url, plan):
    async with behind(url, plan, relabels=False) as (master, converter):
        assert max(await sweep(master, range(20)), default=0) < 10
    assert converter.connections == 1


@on_virtual_clock
async def test_requests_that_time_out_together_count_once():
    async with behind(RELABELLER, answer=lambda *_: None, max_in_flight=8, retries=0) as (master, converter):
        await asyncio.gather(*(sweep(master, [address]) for address in range(8)))
    assert converter.connections == 1


@on_sockets
@on_virtual_clock
async def test_attempts_stay_unanswered_on_the_new_connection(url):
    async with behind(url, {1: (7.3 * TIMEOUT,)}) as (master, converter):
        assert max(await sweep(master, range(8))) <= 2
    assert converter.connections == 2


class SingleUseDevice:
    """It closes `delay` after its first reply, or with None when a second request comes."""

    def __init__(self, delay):
        self.delay, self.served, self.writes = delay, 0, []

    def __call__(self, unit, pdu):
        converter, loop = self.converter, asyncio.get_running_loop()
        if self.served == converter.connections and self.delay != "never":
            return loop.call_later(0.001, converter.port.close).cancelled() if self.delay is None else None
        self.served = converter.connections
        if isinstance(self.delay, float):
            loop.call_later(LATENCY + self.delay, converter.port.close)
        self.writes += [pdu[-1]] * (pdu[0] != 3)
        return healthy_reply(unit, pdu)


@on_sockets
@pytest.mark.parametrize("delay", [0.0001, 0.02, 0.05, 0.2, None])
@pytest.mark.parametrize("reads", [0, 1])
@on_virtual_clock
async def test_one_request_a_connection_is_learnt(url, delay, reads):
    async with behind(url, answer=(device := SingleUseDevice(delay))) as (master, device.converter):
        failed = []
        for value in range(60):
            assert await sweep(master, [value] * reads) == []
            try:
                await master.unit(1).write_register(value, value)
            except mb.LinkError:
                failed.append(value)
    assert len(failed) <= 2 and max(failed, default=0) < 4
    assert device.writes == [value for value in range(60) if value not in failed]


@on_sockets
@on_virtual_clock
async def test_and_unlearnt_at_no_cost_to_the_caller(url):
    async with behind(url, answer=(device := SingleUseDevice(0.02))) as (master, converter):
        device.converter = converter
        await sweep(master, range(4))
        assert await sweep(master, range(30), retries=0) == []
        device.delay = "never"
        assert await sweep(master, range(70), retries=0) == []
        connections, began = converter.connections, now()
        await sweep(master, range(10))
        assert converter.connections == connections and now() - began < 11 * LATENCY
    assert all(a < b for a, b in pairwise(converter.times))
