"""`send_within`, `on_request` and `busy_time`."""

import asyncio

import pytest

import modbus_aio as mb

from ...support.clock import about, now, on_virtual_clock
from ...support.converter import CONVERTER, LATENCY, MEDIA, RELABELLER, TIMEOUT, behind, sweep
from ...support.wire import healthy_reply, hx

everywhere = pytest.mark.parametrize("url", MEDIA)


async def keep_busy(master):
    """Starts a read whose reply is lost, and lets it reach the wire."""
    task = asyncio.create_task(sweep(master, [0], unit=2, retries=0))
    await asyncio.sleep(0.01)
    return task


class TestSendWithin:
    @everywhere
    @pytest.mark.parametrize("max_age", [None, 0])
    @pytest.mark.parametrize("method", ["write_register", "read_holding_registers"])
    @on_virtual_clock
    async def test_a_request_that_cannot_go_in_time_fails_then_and_is_never_sent(self, url, max_age, method):
        async with behind(url, {0: ()}, max_age=max_age) as (master, converter):
            busy, began = await keep_busy(master), now()
            with pytest.raises(
                mb.ResponseTimeout, match=r"unit 1.* not sent.* 0.1 s \(send_within\)"
            ) as caught:
                await getattr(master.unit(1, send_within=0.1), method)(0, 1)
            assert (now() - began, caught.value.maybe_executed) == (about(0.1), False)
            await busy
            await asyncio.sleep(TIMEOUT)
        assert len(converter.asked) == 1

    @everywhere
    @pytest.mark.parametrize("max_age", [None, 0])
    @on_virtual_clock
    async def test_it_does_not_limit_the_reply_or_the_retries_of_a_read(self, url, max_age):
        async with behind(url, {0: (), 1: (0.3,)}, send_within=0.1, max_age=max_age) as (master, _):
            assert await sweep(master, [0]) == []

    @pytest.mark.parametrize("max_age", [None, 0])
    @on_virtual_clock
    async def test_a_stalled_loop_cannot_defeat_it(self, max_age):
        def stall(event):
            if event.direction == "rx":
                asyncio.get_running_loop().stall(1)

        async with behind(CONVERTER, on_frame=stall, max_age=max_age) as (master, converter):
            outcomes = await asyncio.gather(
                sweep(master, [0]), sweep(master, [1], send_within=0.5), return_exceptions=True
            )
        assert (outcomes, len(converter.asked)) == ([[], [1]], 1)

    @on_virtual_clock
    async def test_it_holds_while_the_link_is_being_opened(self):
        async with mb.open_master("tcp://", connect=lambda _: asyncio.sleep(3), lazy=True) as master:
            began = now()
            with pytest.raises(mb.ResponseTimeout, match="not sent"):
                await master.unit(1, send_within=0.2).write_register(0, 1)
            assert now() - began == about(0.2)

    @pytest.mark.parametrize(("send_within", "sent"), [(0.1, 1), (1.5 * TIMEOUT, 2)])
    @on_virtual_clock
    async def test_a_write_is_not_repeated_after_it(self, send_within, sent):
        async with behind(CONVERTER, answer=lambda *_: None, retry_writes=True) as (master, converter):
            with pytest.raises(mb.ResponseTimeout, match="no reply") as caught:
                await master.unit(1, send_within=send_within).write_register(0, 1)
        assert (caught.value.maybe_executed, len(converter.asked)) == (True, sent)

    @on_virtual_clock
    async def test_a_write_whose_retry_runs_out_of_time_in_the_queue_may_have_been_executed(self):
        async with behind(CONVERTER, answer=lambda *_: None, retry_writes=True) as (master, _):
            write = asyncio.create_task(master.unit(1, send_within=1.5 * TIMEOUT).write_register(0, 1))
            busy = await keep_busy(master)
            with pytest.raises(mb.ResponseTimeout, match="not sent again") as caught:
                await write
            assert caught.value.maybe_executed
            await busy

    @on_virtual_clock
    async def test_a_request_that_expires_lets_the_one_behind_it_go(self):
        async with behind(RELABELLER, {0: ()}) as (master, _):
            with pytest.raises(mb.ResponseTimeout):
                await master.unit(1).write_register(0, 1)
            write = master.unit(1, send_within=0.1).write_register(0, 1)
            outcomes = await asyncio.gather(
                write, sweep(master, [0], send_within=0.2), return_exceptions=True
            )
        assert (type(outcomes[0]), outcomes[1]) == (mb.ResponseTimeout, [])

    @on_virtual_clock
    async def test_each_caller_of_a_shared_read_has_its_own_deadline(self):
        async with behind(CONVERTER, {0: ()}, max_age=0) as (master, _):
            busy = await keep_busy(master)
            first = asyncio.create_task(sweep(master, [0], send_within=0.6 * TIMEOUT))
            await asyncio.sleep(0.5 * TIMEOUT)
            assert await sweep(master, [0], send_within=0.6 * TIMEOUT) == []
            assert (await first, await busy) == ([0], [0])

    @on_virtual_clock
    async def test_a_unit_can_go_without_the_masters_and_a_broadcast_has_it(self):
        async with behind(CONVERTER, {0: ()}, send_within=0.1) as (master, _):
            busy = await keep_busy(master)
            with pytest.raises(mb.ResponseTimeout, match="not sent"):
                await master.broadcast.write_register(0, 1)
            assert await sweep(master, [0], send_within=None) == []
            await busy

    @pytest.mark.parametrize(("value", "error"), [(0, ValueError), (-1, ValueError), ("1", TypeError)])
    def test_a_bad_value_is_refused(self, value, error):
        with pytest.raises(error, match="send_within must be"):
            mb.open_master("tcp://", send_within=value)


def facts(event):
    return event.unit, event.function, event.attempts, event.error and type(event.error)


class TestOnRequest:
    @on_virtual_clock
    async def test_each_call_gives_one_event_before_its_caller_goes_on(self):
        def answer(unit, pdu):
            return hx("86 02") if pdu[0] == 6 else healthy_reply(unit, pdu)

        events = []
        async with behind(CONVERTER, {1: ()}, answer, on_request=events.append) as (master, _):
            await sweep(master, [0])
            assert len(events) == 1
            await sweep(master, [0], unit=2)
            with pytest.raises(mb.IllegalDataAddress) as caught:
                await master.unit(1).write_register(0, 1)
            await master.broadcast.write_coil(0, True)
        assert [facts(each) for each in events] == [
            (1, 3, 1, None),
            (2, 3, 2, None),
            (1, 6, 1, mb.IllegalDataAddress),
            (0, 5, 1, None),
        ]
        assert events[2].error is caught.value
        assert [each.wire_time for each in events[:3]] == about([LATENCY, TIMEOUT + LATENCY, LATENCY])

    @on_virtual_clock
    async def test_the_times_in_the_queue_and_on_the_wire(self):
        events = []
        async with behind(CONVERTER, on_request=events.append) as (master, _):
            await asyncio.gather(*(sweep(master, [address]) for address in range(3)))
        assert [each.queue_time for each in events] == about([0, LATENCY, 2 * LATENCY])
        assert [each.wire_time for each in events] == about([LATENCY] * 3)

    @on_virtual_clock
    async def test_calls_that_are_cancelled_or_fail_unsent(self):
        events = []
        async with behind(CONVERTER, {0: ()}, on_request=events.append) as (master, _):
            in_flight = await keep_busy(master)
            assert await sweep(master, [0], send_within=0.09) == [0]
            in_flight.cancel()
            await asyncio.sleep(2 * TIMEOUT)
        assert [facts(each) for each in events] == [
            (1, 3, 0, mb.ResponseTimeout),
            (2, 3, 1, asyncio.CancelledError),
        ]
        assert [(each.queue_time, each.wire_time) for each in events] == [about((0.09, 0)), about((0, 0.1))]

    @on_virtual_clock
    async def test_only_one_caller_of_a_shared_read_has_attempts(self):
        events = []
        async with behind(CONVERTER, max_age=1, on_request=events.append) as (master, _):
            await asyncio.gather(sweep(master, [0]), sweep(master, [0]))
            await sweep(master, [0])
        assert [each.attempts for each in events] == [1, 0, 0]

    @on_virtual_clock
    async def test_a_resync_request_is_no_call_and_counts_as_time_in_the_queue(self):
        events = []
        settings = {"resync": "holding:9:2", "resync_always": True, "on_request": events.append}
        async with behind(CONVERTER, **settings) as (master, _):
            await sweep(master, range(2))
            assert master.counters.busy_time == about(3 * LATENCY)
        assert [(each.attempts, each.queue_time) for each in events] == [(1, about(0)), (1, about(LATENCY))]

    @on_virtual_clock
    async def test_a_hook_that_raises_is_logged_and_harms_nothing(self, caplog):
        async with behind(CONVERTER, on_request=lambda event: 1 / 0) as (master, _):
            assert await sweep(master, range(2)) == []
        assert "the on_request hook failed" in caplog.text

    def test_a_coroutine_function_is_refused(self):
        with pytest.raises(TypeError, match="on_request must be a plain function"):
            mb.open_master("tcp://", on_request=asyncio.sleep)


class TestBusyTime:
    @on_virtual_clock
    async def test_it_has_replies_timeouts_and_turnarounds_but_no_idle_time(self):
        async with behind(CONVERTER, {1: ()}, retries=0, turnaround=0.1) as (master, _):
            await sweep(master, [0])
            await asyncio.sleep(5)
            await sweep(master, [0], unit=2)
            await master.broadcast.write_register(0, 1)
            assert [master.unit(unit).counters.busy_time for unit in (1, 2)] == about([LATENCY, TIMEOUT])
            assert master.counters.busy_time == about(LATENCY + TIMEOUT + 0.1)

    @on_virtual_clock
    async def test_time_that_pipelined_requests_share_counts_once(self):
        async with behind(RELABELLER, relabels=False, max_in_flight=4) as (master, _):
            began = now()
            await asyncio.gather(*(sweep(master, [0], unit=unit) for unit in range(1, 5)))
            assert master.counters.busy_time == about(now() - began)
