"""Replies that come very late, twice or under another id are never taken for another request's."""

import asyncio
from itertools import count

import pytest

import modbus_aio as mb

from ...support.clock import about, now, on_virtual_clock
from ...support.converter import CONVERTER, LATENCY, LINE, MEDIA, RELABELLER, TIMEOUT, behind, sweep
from ...support.wire import healthy_reply, hx, read_pdu, registers_pdu

everywhere = pytest.mark.parametrize("url", MEDIA)


def zeros(unit, pdu):
    return registers_pdu([0] * pdu[4]) if pdu[0] == 3 else pdu[:5]


@everywhere
@pytest.mark.parametrize("retries", [0, 2])
@pytest.mark.parametrize("timeouts", [1.01, 1.5, 2.02, 2.9, 4.6, 8, 30])
@pytest.mark.parametrize("turn", [0, 3])
@on_virtual_clock
async def test_one_very_late_reply(url, retries, timeouts, turn):
    async with behind(url, {turn: (timeouts * TIMEOUT,)}, retries=retries) as (master, _):
        assert max(await sweep(master, range(60)), default=0) <= turn + timeouts


@everywhere
@pytest.mark.parametrize("pauses", [(LATENCY, 0.001), (LATENCY, LATENCY), (LATENCY,) * 3, (LATENCY, 3)])
@on_virtual_clock
async def test_a_reply_that_comes_again(url, pauses):
    async with behind(url, {2: pauses}) as (master, _):
        assert set(await sweep(master, range(12))) <= {3, 4}


@everywhere
@pytest.mark.parametrize("latency", [0.21, 0.3, 0.5, 0.7, 1.3])
@on_virtual_clock
async def test_a_slow_device_that_works_through_queued_retries(url, latency):
    async with behind(url, dict.fromkeys(range(2, 8), (latency,)), timeout=0.2, guard=0.4) as (master, _):
        assert max(await sweep(master, range(30)), default=0) < 20


@everywhere
@on_virtual_clock
async def test_a_late_exception_is_not_the_next_requests(url):
    def answer(unit, pdu):
        return hx("83 02") if pdu == read_pdu(1, 1) else healthy_reply(unit, pdu)

    async with behind(url, {1: (2.5 * TIMEOUT,)}, answer, retries=0) as (master, _):
        await sweep(master, range(2 + (url == RELABELLER)))
        assert await master.unit(1).read_holding_registers(5, 3) == [1005, 1006, 1007]


@everywhere
@on_virtual_clock
async def test_an_earlier_call_for_the_same_register_does_not_give_the_value(url):
    readings = count()
    async with behind(url, {0: (2.2 * TIMEOUT,)}, lambda *_: registers_pdu([next(readings)])) as (
        master,
        far,
    ):
        for _ in range(6):
            first = len(far.asked)
            (value,) = await asyncio.gather(
                master.unit(1, retries=0).read_holding_registers(0, 1), return_exceptions=True
            )
            assert isinstance(value, mb.ResponseTimeout) or value[0] >= first
        assert value == [len(far.asked) - 1]


@everywhere
@on_virtual_clock
async def test_a_repeat_of_a_live_value_does_not_shift_the_next_request(url):
    readings = count()

    def answer(unit, pdu):
        return registers_pdu([next(readings)]) if pdu == read_pdu(9, 1) else healthy_reply(unit, pdu)

    async with behind(url, {2: (LATENCY, LATENCY)}, answer) as (master, _):
        assert [await master.unit(1).read_holding_registers(9, 1) for _ in range(4)] == [[0], [1], [2], [3]]
        assert await sweep(master, range(3)) == []


@everywhere
@on_virtual_clock
async def test_once_repeats_are_known_a_repeat_and_a_loss_together_do_no_harm(url):
    async with behind(url, {1: (LATENCY, LATENCY), 5: (LATENCY, LATENCY), 6: ()}) as (master, _):
        assert await sweep(master, range(10)) == []


@everywhere
@on_virtual_clock
async def test_asking_again_costs_no_retry_and_sends_nothing_else(url):
    async with behind(url, {1: ()}, retries=0) as (master, converter):
        assert await sweep(master, range(4)) == [1]
        assert master.counters.retries == 0
    assert [pdu[2] for _, pdu in converter.asked] == [0, 1, 2, 2, 3]


@everywhere
@on_virtual_clock
async def test_other_units_and_other_shapes_go_on_during_the_drain_period(url):
    async with behind(url, {1: ()}) as (master, converter):
        await sweep(master, range(2))
        began = now()
        assert await sweep(master, [0], unit=2) + await sweep(master, [0], count=2) == []
        assert await sweep(master, [2]) == []
        assert now() - began < 4 * LATENCY
    assert len(converter.asked) == 6


@everywhere
@on_virtual_clock
async def test_the_drain_period_ends_as_soon_as_every_attempt_has_had_its_reply(url):
    async with behind(url, {1: (2.5 * TIMEOUT,)}) as (master, converter):
        assert await sweep(master, range(3)) == []
    assert converter.times[-1] - converter.times[1] == about(2.5 * TIMEOUT + 2 * LATENCY, 0.01)


@everywhere
@on_virtual_clock
async def test_endless_copies_of_one_reply_do_not_hold_a_request_for_ever(url):
    async with behind(url, {0: (), 1: (), 2: (0.1,) * 3000}, retries=0) as (master, _):
        reads = [master.unit(1).read_holding_registers(address, 1) for address in range(4)]
        await asyncio.wait_for(asyncio.gather(*reads, return_exceptions=True), 100)
        await asyncio.sleep(300)
        assert await sweep(master, range(4, 8)) == []


class TestCosts:
    """The costs that test_costs.py leaves out."""

    @pytest.mark.parametrize(
        ("url", "settings", "timeouts"),
        [
            (RELABELLER, {"max_in_flight": 2}, 1),
            (LINE, {"guard": 0}, 1),
        ],
    )
    @on_virtual_clock
    async def test_a_lost_frame(self, url, settings, timeouts):
        durations = []
        for plan in ({}, {3: ()}):
            async with behind(url, plan, **settings) as (master, _):
                began = now()
                await sweep(master, range(8))
                durations.append(now() - began)
        assert timeouts - 0.25 < (durations[1] - durations[0]) / TIMEOUT < timeouts + 0.02

    @everywhere
    @pytest.mark.parametrize("calls", [2, 20, 200])
    @on_virtual_clock
    async def test_the_return_from_an_outage(self, url, calls):
        async with behind(url) as (master, converter):
            await sweep(master, [0])
            converter.answer = lambda *_: None
            assert len(await sweep(master, range(calls))) == calls
            await asyncio.sleep(TIMEOUT)
            converter.answer, began = healthy_reply, now()
            assert await sweep(master, range(3)) == []
            assert now() - began == about(2.5 * TIMEOUT, 0.2)

    @everywhere
    @on_virtual_clock
    async def test_equal_replies_are_held_only_the_first_time(self, url):
        async with behind(url, answer=zeros) as (master, converter):
            for address in [0, 1, 2] * 3:
                assert await master.unit(1).read_holding_registers(address, 1) == [0]
        steps = [(b - a) / LATENCY for a, b in zip(converter.times, converter.times[1:], strict=False)]
        assert [round(step) for step in steps] == [1, 3, 3, 1, 1, 1, 1, 1]

    @on_virtual_clock
    async def test_a_device_that_is_quicker_than_any_serial_line_is_never_held(self):
        async with behind(RELABELLER, dict.fromkeys(range(9), (0.0005,)), zeros) as (master, _):
            began = now()
            for address in range(9):
                await master.unit(1).read_holding_registers(address, 1)
            assert now() - began == about(9 * 0.0005)


class TestWrites:
    @everywhere
    @pytest.mark.parametrize("plan", [{0: ()}, {0: (2.2 * TIMEOUT,), 1: ()}], ids=["lost", "late and lost"])
    @on_virtual_clock
    async def test_a_confirmation_that_may_be_an_older_writes_is_an_error(self, url, plan):
        async with behind(url, plan) as (master, converter):
            with pytest.raises(mb.ResponseTimeout):
                await master.unit(1).write_registers(0, [1])
            with pytest.raises(
                mb.InvalidResponse, match=r"may answer an earlier request.*resync.*guard=0"
            ) as caught:
                await master.unit(1).write_registers(0, [2])
            assert caught.value.maybe_executed
            await master.unit(1).write_registers(0, [3])
        assert [pdu[-1] for _, pdu in converter.asked] == [1, 2, 3]

    @everywhere
    @on_virtual_clock
    async def test_a_write_succeeds_if_its_own_confirmation_follows_the_late_one(self, url):
        async with behind(url, {0: (2.2 * TIMEOUT,)}) as (master, _):
            with pytest.raises(mb.ResponseTimeout):
                await master.unit(1).write_registers(0, [1])
            await master.unit(1).write_registers(0, [2])
            assert master.counters.late_replies == 1

    @everywhere
    @on_virtual_clock
    async def test_a_read_in_between_settles_it(self, url):
        async with behind(url, {0: ()}) as (master, _):
            with pytest.raises(mb.ResponseTimeout):
                await master.unit(1).write_registers(0, [1])
            assert await sweep(master, [0]) == []
            await master.unit(1).write_registers(0, [2])

    @everywhere
    @on_virtual_clock
    async def test_where_repeats_are_known_a_late_one_does_not_hide_a_refusal(self, url):
        def answer(unit, pdu):
            return hx("90 03") if pdu[-1] == 2 else pdu[:5]

        async with behind(url, {0: (LATENCY, LATENCY), 1: (LATENCY, 10 * LATENCY)}, answer) as (master, _):
            await master.unit(1).write_registers(0, [0])
            await asyncio.sleep(TIMEOUT)
            await master.unit(1).write_registers(0, [1])
            with pytest.raises(mb.IllegalDataValue):
                await master.unit(1).write_registers(0, [2])

    @everywhere
    @on_virtual_clock
    async def test_where_repeats_are_known_the_next_like_write_waits_for_one_to_pass(self, url):
        async with behind(url, dict.fromkeys((0, 2), (LATENCY, LATENCY))) as (master, converter):
            await sweep(master, range(2))
            for value in range(2):
                await master.unit(1).write_registers(0, [value])
        assert converter.times[3] - converter.times[2] > 2 * LATENCY

    @everywhere
    @on_virtual_clock
    async def test_a_repeat_does_not_pass_for_a_value_from_before_a_write(self, url):
        registers = [0, 0]

        def answer(unit, pdu):
            if pdu[0] == 6:
                registers[pdu[2]] = pdu[4]
            return registers_pdu([registers[pdu[2]]]) if pdu[0] == 3 else pdu

        async with behind(url, {3: (LATENCY, LATENCY)}, answer) as (master, _):
            unit = master.unit(1)
            await unit.read_holding_registers(0, 1), await unit.read_holding_registers(1, 1)
            await unit.write_register(1, 5)
            assert [await unit.read_holding_registers(address, 1) for address in (0, 1)] == [[0], [5]]

    @everywhere
    @on_virtual_clock
    async def test_with_no_guard_any_fitting_confirmation_is_taken(self, url):
        async with behind(url, {0: ()}, guard=0) as (master, converter):
            with pytest.raises(mb.ResponseTimeout):
                await master.unit(1).write_register(0, 1)
            await master.unit(1).write_register(0, 1)
        assert converter.times[1] - converter.times[0] == about(TIMEOUT, 0.01)


@on_virtual_clock
async def test_a_late_reply_of_wide_registers_is_not_passed_on_for_the_next_raw_request():
    def wide(unit, pdu):
        return hx("03 04 0000") + pdu[1:3]

    async with behind(CONVERTER, {0: (2.2 * TIMEOUT,)}, wide, retries=0) as (master, _):
        with pytest.raises(mb.ResponseTimeout):
            await master.unit(1).request(read_pdu(7, 1))
        assert await master.unit(1).request(read_pdu(8, 1)) == hx("03 04 0000 0008")


class TestTransactionIds:
    @on_virtual_clock
    async def test_they_start_anywhere(self):
        firsts = set()
        for _ in range(4):
            async with behind(RELABELLER) as (master, converter):
                await sweep(master, [0])
            firsts.add(converter.ids[0])
        assert len(firsts) > 1

    @on_virtual_clock
    async def test_they_are_trusted_once_a_late_reply_has_borne_its_own(self):
        async with behind(RELABELLER, {1: (1.5 * TIMEOUT,), 4: ()}, relabels=False) as (master, converter):
            assert await sweep(master, range(5)) == []
        assert converter.times[-1] - converter.times[4] == about(TIMEOUT + LATENCY)

    @on_virtual_clock
    async def test_a_reply_that_crosses_the_next_request_proves_nothing(self):
        async with behind(RELABELLER, {1: (), 2: (), 4: (2.5 * TIMEOUT,)}, retries=0) as (master, converter):
            await sweep(master, range(2))
            asyncio.get_running_loop().call_later(
                0.005, converter.port.deliver, converter.ids[1].to_bytes(2) + hx("0000 0005 01 03 02 03E9")
            )
            assert max(await sweep(master, range(2, 20))) < 9

    @pytest.mark.parametrize(
        ("asked", "answered", "quirks"),
        [(255, 1, ()), (0, 7, ()), (3, 255, ()), (3, 0, ()), (3, 2, ["any_reply_unit"])],
    )
    @on_virtual_clock
    async def test_some_replies_may_bear_another_unit(self, asked, answered, quirks):
        async with behind(RELABELLER, answer=lambda *_: None, quirks=quirks) as (master, converter):
            asyncio.get_running_loop().call_later(0.1, converter.say, answered, registers_pdu([42]))
            assert await master.unit(asked).read_holding_registers(0, 1) == [42]

    @pytest.mark.parametrize("max_in_flight", [1, 4])
    @on_virtual_clock
    async def test_any_other_is_not_ours(self, max_in_flight):
        async with behind(RELABELLER, {0: (0.2,), 1: ()}, max_in_flight=max_in_flight) as (master, converter):
            loop = asyncio.get_running_loop()
            for delay in (0.1, 0.3):
                loop.call_later(delay, converter.say, 2, registers_pdu([2010]))
            assert await master.unit(3).read_holding_registers(10, 1) == [3010]
            with pytest.raises(mb.ResponseTimeout, match=r"unit 2.*any_reply_unit"):
                await master.unit(3, retries=0).read_holding_registers(10, 1)

    @on_virtual_clock
    async def test_a_reply_that_comes_after_its_gateway_has_given_up(self):
        async with behind(RELABELLER, {1: (0.25,)}, timeout=30) as (master, converter):
            asyncio.get_running_loop().call_later(0.22, converter.say, 1, hx("83 0B"))
            began = now()
            assert await sweep(master, range(6)) == [1]
            assert now() - began < 1


class TestSharedConverters:
    @on_virtual_clock
    async def test_other_clients_replies_are_skipped_and_their_ids_avoided(self):
        async with behind(RELABELLER, relabels=False) as (master, converter):
            for address in range(30):
                # Another client's id that has caught up with ours, in a reply of the same shape.
                theirs = (converter.ids[-1] % 0xFFFF + 1) if converter.ids else 0
                converter.say(1, registers_pdu([0xDEAD]), theirs)
                assert await sweep(master, [address]) == []
        assert sum(b == a + 1 for a, b in zip(converter.ids, converter.ids[1:], strict=False)) < 2

    @on_virtual_clock
    async def test_where_the_framing_cannot_tell_there_is_one_warning(self, caplog):
        async with behind(CONVERTER) as (master, converter):
            for address in range(4):
                for unit, values in ((2, [1]), (1, [1, 2])):
                    asyncio.get_running_loop().call_later(0.01, converter.say, unit, registers_pdu(values))
                assert await sweep(master, [address]) == []
        assert caplog.text.count("second master") == 1


class TestBusyDevices:
    @staticmethod
    def busy(times):
        turns = count()
        return lambda unit, pdu: (
            bytes([pdu[0] | 0x80, 6]) if next(turns) < times else healthy_reply(unit, pdu)
        )

    @everywhere
    @on_virtual_clock
    async def test_a_read_is_tried_again_after_growing_pauses_if_the_caller_opts_in(self, url):
        async with behind(url, answer=self.busy(2), retry_busy=True) as (master, converter):
            assert await sweep(master, [0]) == []
            assert master.counters.retries == 2
        first, second, third = converter.times
        assert (second - first, third - second) == about((LATENCY + 0.1, LATENCY + 0.2))

    @pytest.mark.parametrize(
        ("retry_busy", "method", "requests"),
        [(False, "read_coils", 1), (True, "read_coils", 3), (True, "write_register", 1)],
    )
    @on_virtual_clock
    async def test_otherwise_or_in_the_end_it_is_the_callers_error(self, retry_busy, method, requests):
        async with behind(LINE, answer=self.busy(9)) as (master, converter):
            with pytest.raises(mb.DeviceBusy) as caught:
                await getattr(master.unit(1, retry_busy=retry_busy), method)(0, 1)
        assert (len(converter.asked), caught.value.maybe_executed) == (requests, False)

    @on_virtual_clock
    async def test_other_units_use_the_pause(self):
        async with behind(LINE, answer=self.busy(1), retry_busy=True) as (master, converter):
            await asyncio.gather(sweep(master, [0]), sweep(master, range(3), unit=2))
        assert [unit for unit, _ in converter.asked] == [1, 2, 2, 2, 1]


@everywhere
@pytest.mark.parametrize("retries", [0, 2])
@pytest.mark.parametrize("turn", [0, 3])
@on_virtual_clock
async def test_no_moment_for_one_late_reply_or_one_repeat_brings_a_wrong_value(url, retries, turn):
    for delay in (0.0005, *(step * 0.011 for step in range(1, 200))):
        for pauses in ((delay,), (LATENCY, delay)):
            async with behind(url, {turn: pauses}, retries=retries) as (master, _):
                assert 11 not in await sweep(master, range(12))


@everywhere
@pytest.mark.parametrize("pause", [0.0005, LATENCY])
@on_virtual_clock
async def test_a_repeat_during_a_run_of_one_request_is_found_before_the_next_other(url, pause):
    def answer(unit, pdu):
        is_counting = pdu == read_pdu(0, 1) and len(converter.asked) > 20
        return registers_pdu([len(converter.asked)]) if is_counting else healthy_reply(unit, pdu)

    async with behind(url, {2: (LATENCY, pause)}, answer) as (master, converter):
        for _ in range(40):
            await master.unit(1).read_holding_registers(0, 1)
        assert await sweep(master, range(1, 9)) == []


@everywhere
@on_virtual_clock
async def test_a_master_that_two_faults_have_fooled_finds_its_way_back(url):
    async with behind(url, {7: (LATENCY, LATENCY), 8: (0.1,)}) as (master, _):
        for address in [0, 1, 2] * 4:
            await master.unit(1).read_holding_registers(address, 1)
        assert await sweep(master, [0, 1, 2] * 3) == []


@everywhere
@on_virtual_clock
async def test_on_a_healthy_link_nothing_is_asked_twice_and_a_slow_changing_block_is_not_held(url):
    events = iter([0x1234, 0x1234, 0x2001, 0x2001, 0x2001, 0x3005, 0x3005, 0x4000])
    async with behind(url, answer=lambda *_: registers_pdu([next(events), 0xABCD])) as (master, converter):
        values = [(await master.unit(1).read_holding_registers(0, 2))[0] for _ in range(8)]
    assert values == [0x1234, 0x1234, 0x2001, 0x2001, 0x2001, 0x3005, 0x3005, 0x4000]
    assert converter.times[-1] - converter.times[0] < 10 * LATENCY


@everywhere
@on_virtual_clock
async def test_a_lost_write_costs_two_timeouts_at_most(url):
    async with behind(url, {3: ()}) as (master, _):
        began, unit = now(), master.unit(1)
        writes = [unit.write_register(0, 1) for _ in range(8)]
        errors = [type(each) for each in await asyncio.gather(*writes, return_exceptions=True) if each]
        assert errors == [mb.ResponseTimeout, mb.InvalidResponse]
        assert now() - began < 2 * TIMEOUT + 8 * LATENCY
