"""On a link with no fault, nothing is sent twice, and no confirmation is delayed."""

import asyncio
from itertools import count, pairwise

import pytest

from ...support.clock import about, now, on_virtual_clock
from ...support.converter import CONVERTER, LATENCY, MEDIA, TIMEOUT, behind, sweep
from ...support.wire import healthy_reply, registers_pdu

everywhere = pytest.mark.parametrize("url", MEDIA)
HOLD = 2 * LATENCY + 0.002


def periods(converter):
    """The time from each request to the next, in latencies."""
    return [round((later - earlier) / LATENCY) for earlier, later in pairwise(converter.times)]


@everywhere
@pytest.mark.parametrize("retries", [0, 2])
@on_virtual_clock
async def test_a_log_that_reading_clears_loses_no_event_that_equals_the_previous_reply(url, retries):
    events, log = [[0x6B2C, 0x1100 + n, 0x0203] for n in range(10)], []

    def answer(unit, pdu):
        if pdu[2] == 0:
            log.append(events[len(converter.asked) // 2])
            return registers_pdu(log[-1])
        return registers_pdu(log.pop() if log else [0, 0, 0])

    async with behind(url, answer=answer, retries=retries) as (master, converter):
        for event in events:
            assert await master.unit(1).read_holding_registers(0, 3) == event
            assert await master.unit(1).read_holding_registers(100, 3) == event
    assert len(converter.asked) == 20


@everywhere
@on_virtual_clock
async def test_a_set_point_loop_runs_at_the_speed_of_the_wire_also_after_a_slow_reply(url):
    async with behind(url, {5: (15 * LATENCY,)}) as (master, converter):
        for value in range(12):
            await master.unit(1).write_registers(100, [value])
    assert periods(converter) == [1] * 5 + [15] + [1] * 5


@pytest.mark.parametrize("slow_turn", [0, 3])
@on_virtual_clock
async def test_one_slow_reply_does_not_lengthen_the_hold(slow_turn):
    def answer(unit, pdu):
        return registers_pdu([7]) if pdu[2] >= 4 else healthy_reply(unit, pdu)

    async with behind(CONVERTER, {slow_turn: (0.9 * TIMEOUT,)}, answer) as (master, _):
        await sweep(master, range(4))
        await master.unit(1).read_holding_registers(4, 1)
        began = now()
        assert await master.unit(1).read_holding_registers(5, 1) == [7]
        assert now() - began == about(LATENCY + HOLD)


@on_virtual_clock
async def test_blocks_that_mirror_each_other_are_held_only_when_their_value_has_changed():
    def answer(unit, pdu):
        return registers_pdu([0x1234, 0x5670 + (len(converter.asked) - 1) // 4])

    async with behind(CONVERTER, answer=answer) as (master, converter):
        for address in [0, 100] * 8:
            await master.unit(1).read_holding_registers(address, 2)
    assert periods(converter)[8:] == [1, 3, 1, 1, 1, 3, 1]


@on_virtual_clock
async def test_a_constant_that_changes_between_two_pauses_is_not_held():
    values = iter([5, 5, 5, 6])
    async with behind(CONVERTER, answer=lambda *_: registers_pdu([next(values)])) as (master, _):
        for _ in range(4):
            await asyncio.sleep(TIMEOUT)
            began = now()
            await master.unit(1).read_holding_registers(0, 1)
            assert now() - began == about(LATENCY)


@on_virtual_clock
async def test_with_no_guard_nothing_is_held():
    async with behind(CONVERTER, answer=lambda *_: registers_pdu([0]), guard=0) as (master, converter):
        for address in range(4):
            await master.unit(1).read_holding_registers(address, 1)
    assert periods(converter) == [1, 1, 1]


@on_virtual_clock
async def test_a_cycle_of_more_reads_than_are_remembered_is_held_only_for_those_beyond(monkeypatch):
    monkeypatch.setattr("modbus_aio._stack.master.matching.repeats._MAX_READS", 4)
    async with behind(CONVERTER, answer=lambda *_: registers_pdu([0])) as (master, converter):
        for address in [*range(6)] * 3:
            await master.unit(1).read_holding_registers(address, 1)
    assert periods(converter)[6:12] == [1, 1, 1, 3, 3, 3]


class TestAfterASurplusReply:
    """Like requests then wait for a repeat to pass, but only for as long as the link gives cause."""

    @staticmethod
    async def slow_reads(repeats):
        readings, plan = count(), dict.fromkeys(repeats, (LATENCY, LATENCY))
        async with behind(CONVERTER, plan, lambda *_: registers_pdu([next(readings)])) as (master, converter):
            for number in range(5300):
                assert await master.unit(1).read_holding_registers(number % 2, 1) == [number]
        assert len(converter.asked) == 5300
        return sum(period > 1 for period in periods(converter))

    @on_virtual_clock
    async def test_one_repeat_slows_a_hundred_requests(self):
        assert await self.slow_reads([5]) == about(100, 2)

    @on_virtual_clock
    async def test_a_second_slows_five_thousand(self):
        assert await self.slow_reads([5, 200]) == about(100 + 5000, 4)

    @on_virtual_clock
    async def test_requests_of_another_shape_do_not_wait(self):
        async with behind(CONVERTER, {0: (LATENCY, LATENCY)}) as (master, converter):
            await sweep(master, [0])
            await asyncio.sleep(TIMEOUT)
            for size in (2, 1, 2, 1):
                await sweep(master, [0], count=size)
        assert periods(converter)[1:] == [1, 1, 1]
