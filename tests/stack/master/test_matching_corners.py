"""Tests for the conditions in the reply matcher that decide something only in rare situations."""

import asyncio
import socket

import pytest

import modbus_aio as mb

from ...support.clock import about, now, on_virtual_clock
from ...support.converter import CONVERTER, LATENCY, LINE, RELABELLER, TIMEOUT, behind, sweep
from ...support.wire import CHARACTER, flip, healthy_reply, hx, mbap, read_pdu, registers_pdu, rtu
from .test_matching_rules import ALWAYS, HOLD, LOOPBACK, QUICK, duration_of, scripted, value, write

# The reply to the request that `write` sends.
CONFIRMATION = hx("10 0000 0001")
# The reply of a device that does not support the loopback request.
NO_LOOPBACK = hx("88 01")
# The turn of a read of address 0 whose reply comes twice. A pause of 0.2 s lets the second copy pass.
REPEATED = [(LATENCY, value(0)), (0.1, value(0))]
PIPELINED = {"max_in_flight": 2}


def deliver_later(converter, delay, data):
    asyncio.get_running_loop().call_later(delay, converter.port.deliver, data)


def functions_asked(converter):
    return [pdu[0] for _, pdu in converter.asked]


def with_swapped_crc(frame):
    return frame[:-2] + frame[-2:][::-1]


def exception_with_wrong_length(transaction_id, function):
    """Exception 02 from unit 1, with an MBAP length field of 6 instead of 3."""
    return transaction_id.to_bytes(2) + hx("0000 0006 01") + bytes([function | 0x80, 2])


class TestWhenARequestMayBeSent:
    @on_virtual_clock
    async def test_on_tcp_a_write_does_not_wait_for_the_guard_time_of_a_lost_read(self):
        async with scripted(RELABELLER, {1: []}) as (master, _):
            assert await sweep(master, range(2)) == [1]
            assert await duration_of(write(master)) == about(LATENCY)

    @on_virtual_clock
    async def test_a_retry_waits_for_the_guard_time_if_an_earlier_call_is_unanswered_too(self):
        async with scripted(CONVERTER, {1: [], 2: []}) as (master, converter):
            assert await sweep(master, range(2)) == [1]
            assert await sweep(master, [2], retries=1) == []
        assert converter.times[3] - converter.times[2] > 1.5 * TIMEOUT

    @on_virtual_clock
    async def test_a_further_timeout_ends_the_wait_for_a_drain_period(self):
        """The next reply starts a new drain period anyway, so the rest of the old one would be wasted."""
        turns = {1: [(8 * TIMEOUT, CONFIRMATION)], 2: [], 3: []}
        async with scripted(RELABELLER, turns) as (master, converter):
            await sweep(master, [0]), await write(master), await sweep(master, [1])
            await asyncio.sleep(6.5 * TIMEOUT)
            assert await sweep(master, [2], count=2) == [2]
            timed_out_at = now()
            assert await sweep(master, [3]) == []
        assert converter.times[4] == about(timed_out_at)

    @on_virtual_clock
    async def test_a_late_confirmation_that_is_not_on_time_starts_a_whole_drain_period(self):
        turns = {1: [], 2: [(0.1, CONFIRMATION), (0.9, CONFIRMATION)]}
        async with scripted(CONVERTER, turns) as (master, converter):
            outcomes = [await write(master, number) for number in range(4)]
            assert outcomes == [None, mb.ResponseTimeout, mb.InvalidResponse, None]
            assert converter.times[3] - converter.times[2] == about(0.9, within=0.01)


class TestLateReplies:
    @on_virtual_clock
    async def test_the_reply_to_a_retry_is_not_held_although_the_unit_has_been_late(self):
        async with scripted(CONVERTER, {1: [], 2: [(0.1, value(1))], 3: []}, retries=1) as (
            master,
            converter,
        ):
            assert await sweep(master, range(2)) + await sweep(master, [2], count=2) == []
            assert now() - converter.times[4] == about(LATENCY)

    @on_virtual_clock
    async def test_the_first_reply_of_a_unit_is_not_on_time_however_soon_it_comes(self):
        turns = {0: [], 1: [(QUICK, value(0)), (2 * QUICK, value(1))]}
        async with scripted(RELABELLER, turns) as (master, converter):
            assert await sweep(master, range(2)) == [0]
            assert (master.counters.late_replies, len(converter.asked)) == (1, 2)

    @on_virtual_clock
    async def test_one_is_matched_to_an_exact_fit_rather_than_to_an_older_raw_request(self):
        async with scripted(CONVERTER, {0: [], 1: [(1.2 * TIMEOUT, value(1))]}) as (master, _):
            with pytest.raises(mb.ResponseTimeout):
                await master.unit(1).request(read_pdu(0, 2))
            assert await sweep(master, [1]) == [1]
            await asyncio.sleep(TIMEOUT)
            assert await duration_of(sweep(master, [2])) == about(LATENCY)

    @on_virtual_clock
    async def test_one_of_any_length_is_matched_to_a_raw_request(self):
        async with scripted(CONVERTER, {0: [(1.2 * TIMEOUT, value(0, count=2))]}) as (master, _):
            with pytest.raises(mb.ResponseTimeout):
                await master.unit(1).request(read_pdu(0, 1))
            await asyncio.sleep(TIMEOUT)
            assert (master.counters.late_replies, master.counters.stray_frames) == (1, 0)

    @on_virtual_clock
    async def test_one_with_the_id_of_another_units_unanswered_attempt_is_not_another_clients(self):
        turns = {0: [], 1: [(1.2 * TIMEOUT, value(0), 1)]}
        async with scripted(RELABELLER, turns, relabels=False) as (master, _):
            for unit in (1, 2, 3):
                await sweep(master, [0], unit=unit)
            await asyncio.sleep(TIMEOUT)
            assert (master.unit(1).counters.late_replies, master.counters.stray_frames) == (1, 0)

    @on_virtual_clock
    async def test_one_does_not_prove_the_ids_while_a_frame_is_held(self):
        turns = {0: [], 2: [(LATENCY, value(0)), (2 * LATENCY, value(1))]}
        async with scripted(RELABELLER, turns, relabels=False) as (master, converter):
            await sweep(master, [0], unit=2), await sweep(master, [0])
            await asyncio.sleep(0.2)
            deliver_later(converter, 1.5 * LATENCY, mbap(converter.ids[0], 2, value(0, unit=2)))
            assert await sweep(master, [1, 2]) == []


class TestFindingALateReplyInTheStream:
    """A late reply that bends the framing can be read only with the help of its request."""

    @on_virtual_clock
    async def test_the_quirk_swapped_crc_applies_to_it(self):
        async with scripted(LINE, {0: []}, quirks=["swapped_crc"]) as (master, converter):
            assert await sweep(master, [0]) == [0]
            converter.port.deliver(with_swapped_crc(rtu(1, value(0))))
            await asyncio.sleep(TIMEOUT)
            assert (master.counters.late_replies, master.counters.crc_errors) == (1, 0)

    @on_virtual_clock
    async def test_an_exception_with_a_wrong_length_is_found_under_its_own_id(self):
        async with scripted(RELABELLER, {0: []}, **PIPELINED) as (master, converter):
            assert await sweep(master, [0]) == [0]
            converter.port.deliver(exception_with_wrong_length(converter.ids[0], function=3))
            assert master.counters.late_replies == 1

    @on_virtual_clock
    async def test_it_is_found_under_the_id_of_the_request_in_flight(self):
        async with scripted(RELABELLER, {0: []}) as (master, converter):
            assert await sweep(master, [0]) == [0]
            writing = asyncio.create_task(write(master))
            await asyncio.sleep(LATENCY / 2)
            converter.port.deliver(exception_with_wrong_length(converter.ids[1], function=3))
            assert (await writing, master.counters.late_replies) == (None, 1)

    @on_virtual_clock
    async def test_it_is_found_under_the_id_of_a_later_unanswered_attempt(self):
        async with scripted(RELABELLER, {0: [], 1: []}) as (master, converter):
            await sweep(master, [0]), await write(master)
            converter.port.deliver(exception_with_wrong_length(converter.ids[1], function=3))
            assert master.counters.late_replies == 1

    @on_virtual_clock
    async def test_noise_with_an_id_that_was_never_sent_is_not_taken_for_the_start_of_one(self):
        async with scripted(RELABELLER, {0: []}) as (master, converter):
            assert await sweep(master, [0]) == [0]
            other_id = converter.ids[0] ^ 0x4000
            deliver_later(converter, LATENCY / 2, other_id.to_bytes(2) + hx("0000 0000 01 83"))
            assert await write(master) is None


class TestALinkThatRepeats:
    @on_virtual_clock
    async def test_a_unit_that_has_never_replied_is_asked_at_once(self):
        async with scripted(CONVERTER, {0: REPEATED}) as (master, _):
            await sweep(master, [0])
            await asyncio.sleep(0.2)
            assert await duration_of(master.unit(2).read_holding_registers(0, 1)) == about(LATENCY)

    @on_virtual_clock
    async def test_with_a_guard_of_0_no_request_waits_for_a_repeat_to_pass(self):
        async with scripted(CONVERTER, {0: REPEATED}, guard=0) as (master, _):
            await sweep(master, [0])
            await asyncio.sleep(0.2)
            assert await duration_of(sweep(master, range(1, 4))) == about(3 * LATENCY)

    @on_virtual_clock
    async def test_with_resync_always_no_request_waits_for_a_repeat_to_pass(self):
        async with scripted(CONVERTER, {0: REPEATED}) as (master, _):
            await sweep(master, [0])
            await asyncio.sleep(0.2)
            await sweep(master, [1], **ALWAYS)
            assert await duration_of(sweep(master, [2], **ALWAYS)) == about(2 * LATENCY)

    @on_virtual_clock
    async def test_a_lost_frame_alone_makes_no_request_wait_for_a_repeat_to_pass(self):
        async with scripted(CONVERTER, {1: []}, retries=1, **LOOPBACK) as (master, _):
            assert await sweep(master, range(2)) == []
            assert await duration_of(sweep(master, [2])) == about(2 * LATENCY)

    @on_virtual_clock
    async def test_a_quick_devices_constant_is_learnt_and_no_longer_held(self):
        turns = {0: [(QUICK, value(0)), (0.1, value(0))]}
        async with scripted(RELABELLER, turns, latency=QUICK) as (master, converter):
            await sweep(master, [0])
            await asyncio.sleep(0.2)
            await sweep(master, [1, 1, 1])
            assert now() - converter.times[-1] == about(QUICK)

    @on_virtual_clock
    async def test_after_a_second_repeat_the_caution_outlasts_a_hundred_replies(self):
        async with scripted(CONVERTER, {0: REPEATED, 1: REPEATED}) as (master, _):
            for _ in range(2):
                await sweep(master, [0])
                await asyncio.sleep(0.2)
            await sweep(master, range(1, 120))
            assert await duration_of(sweep(master, [0])) == about(HOLD + LATENCY)

    @on_virtual_clock
    async def test_once_the_ids_are_trusted_no_request_waits_for_a_repeat_to_pass(self):
        async with scripted(RELABELLER, {0: REPEATED, 1: []}, relabels=False) as (master, converter):
            await sweep(master, [0])
            await asyncio.sleep(0.2)
            assert await sweep(master, [1]) + await sweep(master, [0], unit=2) == [1]
            await asyncio.sleep(0.2)
            await sweep(master, [1], unit=2)
            converter.say(1, value(1), converter.ids[1])
            # The second read waits in the queue, and so passes through the scheduler.
            reads = asyncio.gather(sweep(master, [2]), sweep(master, [2], unit=2))
            assert await duration_of(reads) == about(2 * LATENCY)


class TestResync:
    @on_virtual_clock
    async def test_no_pause_is_long_enough_to_assume_that_an_attempt_was_lost(self):
        """Each reply is to the request before last. The last two come only after a long stall."""
        turns = {1: [], 2: [], 3: [(LATENCY, value(1))], 5: [(LATENCY, value(2)), (2 * LATENCY, NO_LOOPBACK)]}
        async with scripted(CONVERTER, turns, **LOOPBACK) as (master, _):
            assert await sweep(master, range(3)) == [1, 2]
            await asyncio.sleep(20 * TIMEOUT)
            assert await sweep(master, [3]) == []

    @on_virtual_clock
    async def test_the_copy_of_the_newest_loopback_request_ends_all_older_attempts(self):
        turns = {1: [], 2: [], 3: [], 4: [(LATENCY, hx("08 0000 0002"))]}
        async with scripted(CONVERTER, turns, **LOOPBACK) as (master, converter):
            assert await sweep(master, range(4)) == [1, 2]
        assert functions_asked(converter) == [3, 3, 8, 3, 8, 3]

    @on_virtual_clock
    async def test_equal_late_replies_to_resync_requests_each_end_an_attempt(self):
        turns = {0: [], 3: [], 4: [], 5: [(1.2 * TIMEOUT, NO_LOOPBACK), (1.4 * TIMEOUT, NO_LOOPBACK)], 6: []}
        async with scripted(CONVERTER, turns, **LOOPBACK) as (master, converter):
            assert await sweep(master, range(5)) == [0, 2, 3, 4]
            await asyncio.sleep(TIMEOUT)
            assert await sweep(master, [5, 6]) == [5]
        assert functions_asked(converter)[6:] == [3, 8, 3]

    @on_virtual_clock
    async def test_resync_requests_do_not_crowd_the_remembered_reads_out(self, monkeypatch):
        monkeypatch.setattr("modbus_aio._stack.master.matching.repeats._MAX_READS", 2)

        def zeros(unit, pdu):
            return registers_pdu([0]) if pdu[0] == 3 else pdu[:5]

        async with behind(CONVERTER, {2: ()}, answer=zeros, **LOOPBACK) as (master, _):
            unit = master.unit(1)
            for address in (1, 2):
                await unit.read_holding_registers(address, 1)
            assert [await write(master), await write(master)] == [mb.ResponseTimeout, None]
            await unit.read_holding_registers(1, 1)
            assert await duration_of(unit.read_holding_registers(2, 1)) == about(LATENCY)

    @on_virtual_clock
    async def test_a_broadcast_needs_none_even_after_a_timeout_of_unit_0(self):
        async with scripted(RELABELLER, {0: [], 1: []}, **LOOPBACK) as (master, converter):
            with pytest.raises(mb.ResponseTimeout):
                await master.unit(0).write_register(0, 1)
            async with asyncio.timeout(TIMEOUT):
                await master.broadcast.write_register(0, 2)
        assert functions_asked(converter) == [6, 6]

    @on_virtual_clock
    async def test_a_resync_read_of_the_same_shape_brings_no_warning_while_it_is_not_needed(self, caplog):
        async with scripted(CONVERTER, {}, resync="holding:100:1") as (master, _):
            assert await asyncio.gather(sweep(master, [0]), sweep(master, [1])) == [[], []]
        assert "resync" not in caplog.text

    @on_virtual_clock
    async def test_a_unit_that_has_answered_one_is_not_said_to_ignore_them_after_three_losses(self, caplog):
        # In each round, a read and the next resync request are lost, and then a write is confirmed.
        turns = dict.fromkeys([0, 3, 4, 6, 7, 9, 10], ())
        async with scripted(CONVERTER, turns, **LOOPBACK) as (master, _):
            assert await sweep(master, range(2)) == [0]
            for _ in range(3):
                assert (await sweep(master, [2, 3]), await write(master)) == ([2, 3], None)
        assert "ignores" not in caplog.text

    @on_virtual_clock
    async def test_the_reply_to_one_is_no_sign_that_the_unit_ignores_them(self, caplog):
        # The unit seems to ignore two. The third is lost together with its call, and the fourth is answered.
        turns = dict.fromkeys([1, 2, 4, 6, 7], ())
        async with scripted(CONVERTER, turns, **LOOPBACK) as (master, converter):
            await sweep(master, range(6))
        assert functions_asked(converter)[:9] == [3, 3, 8, 3, 8, 3, 8, 3, 8]
        assert "ignores" not in caplog.text


class TestResyncAlways:
    @on_virtual_clock
    async def test_a_repeated_reply_to_a_resync_read_does_not_end_the_wait(self):
        turns = {2: [(LATENCY, value(100, count=3)), (0.9 * TIMEOUT, value(1))]}
        async with scripted(CONVERTER, turns, resync="holding:100:3", resync_always=True) as (master, _):
            assert await sweep(master, range(2)) == []

    @on_virtual_clock
    async def test_a_third_copy_of_a_reply_is_caught_too(self):
        turns = {0: REPEATED, 1: [(LATENCY, value(0)), (0.3, NO_LOOPBACK)]}
        async with scripted(CONVERTER, turns, **ALWAYS) as (master, _):
            await sweep(master, [0])
            await asyncio.sleep(0.2)
            assert await sweep(master, [1]) == []

    @on_virtual_clock
    async def test_a_late_reply_is_not_taken_for_a_repeat(self):
        turns = {0: [], 1: [], 2: [(0.1, value(0)), (0.1 + LATENCY, value(1))]}
        async with scripted(CONVERTER, turns, **ALWAYS) as (master, _):
            assert await sweep(master, range(2)) == [0]

    @on_virtual_clock
    async def test_a_handle_without_resync_may_get_the_same_reply_again_and_again(self):
        async with scripted(CONVERTER, {}, **ALWAYS) as (master, _):
            await sweep(master, [0])
            assert await sweep(master, [0, 0], resync=None) == []

    @on_virtual_clock
    async def test_a_handle_without_resync_gets_the_default_defence_against_repeats(self):
        async with scripted(CONVERTER, {1: REPEATED}, **ALWAYS) as (master, _):
            await sweep(master, [0])
            await sweep(master, [0], resync=None)
            await asyncio.sleep(0.2)
            await sweep(master, [1], resync=None)
            assert await duration_of(sweep(master, [2], resync=None)) == about(HOLD + LATENCY)

    @on_virtual_clock
    async def test_a_handle_without_resync_does_not_take_a_late_confirmation_for_a_repeat(self):
        turns = {1: [], 2: [(0.1, CONFIRMATION), (0.1 + LATENCY, CONFIRMATION)]}
        async with scripted(CONVERTER, turns) as (master, _):
            assert await write(master, **ALWAYS) is None
            assert [await write(master), await write(master)] == [mb.ResponseTimeout, None]

    @on_virtual_clock
    async def test_a_write_through_a_handle_without_resync_separates_two_reads(self):
        async with scripted(CONVERTER, {}) as (master, converter):
            await sweep(master, [0], **ALWAYS), await write(master), await sweep(master, [1], **ALWAYS)
        assert functions_asked(converter) == [3, 16, 3]

    @on_virtual_clock
    async def test_a_unit_that_ignores_the_request_gets_the_default_defence_against_repeats(self, caplog):
        def answer(unit, pdu):
            return pdu[0] != 8 and healthy_reply(unit, pdu)

        async with behind(CONVERTER, answer=answer, **ALWAYS) as (master, converter):
            assert await sweep(master, range(8)) == []
            assert "ignores the resync request" in caplog.text
            converter.say(1, value(7))
            assert await duration_of(sweep(master, [8])) == about(HOLD + LATENCY)


class TestSharedReads:
    @on_virtual_clock
    async def test_the_confirmation_of_a_cancelled_write_drops_a_value_that_was_read_meanwhile(self):
        turns = {0: [(0.3, CONFIRMATION)]}
        async with scripted(RELABELLER, turns, relabels=False, **PIPELINED) as (master, converter):
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(write(master), LATENCY)
            await sweep(master, [0], max_age=60)
            await asyncio.sleep(0.3)
            await sweep(master, [0], max_age=60)
        assert functions_asked(converter) == [16, 3, 3]

    @on_virtual_clock
    async def test_a_confirmation_drops_the_values_even_while_a_resync_request_is_in_flight(self):
        turns = {0: [], 2: [(LATENCY, CONFIRMATION), (2 * LATENCY, NO_LOOPBACK)]}
        async with scripted(CONVERTER, turns, **ALWAYS) as (master, converter):
            assert await write(master) is mb.ResponseTimeout
            await sweep(master, [0, 1, 0], max_age=60)
        assert converter.asked.count((1, read_pdu(0, 1))) == 2


class TestOtherUnitIds:
    @on_virtual_clock
    async def test_a_direct_device_may_answer_under_an_id_that_has_been_asked_too(self):
        async with scripted(RELABELLER, {1: [(LATENCY, value(0, unit=255), 1)]}) as (master, _):
            assert await sweep(master, [0]) + await sweep(master, [0], unit=255) == []

    @on_virtual_clock
    async def test_its_reply_of_another_function_is_reported_as_wrong_and_not_as_missing(self):
        async with scripted(RELABELLER, {0: [(LATENCY, hx("04 02 0000"), 1)]}) as (master, _):
            with pytest.raises(mb.InvalidResponse, match="to function 4"):
                await master.unit(255).read_holding_registers(0, 1)

    @on_virtual_clock
    async def test_a_unit_is_back_in_step_once_its_other_id_is_accepted(self):
        """That shows only when something else, here a repeat, makes the master look at the unit's state."""
        turns = {number: [(LATENCY, value(0), 9)] for number in (0, 1, 3)}
        async with scripted(CONVERTER, turns) as (master, converter):
            assert await sweep(master, [0]) == [0]
            assert await sweep(master, [0], quirks=["any_reply_unit"]) == []
            await sweep(master, [0], unit=2)
            converter.say(2, value(0, unit=2))
            assert await sweep(master, [0], quirks=["any_reply_unit"]) == []


class TestLockStep:
    @on_virtual_clock
    async def test_changing_to_it_keeps_an_idle_connection(self):
        async with scripted(RELABELLER, {}) as (master, converter):
            assert await sweep(master, [0]) + await sweep(master, [1], quirks=["lock_step"]) == []
        assert converter.connections == 1

    @on_virtual_clock
    async def test_changing_to_it_replaces_a_connection_on_which_a_reply_may_still_come(self):
        async with scripted(RELABELLER, {0: []}) as (master, converter):
            assert await sweep(master, [0]) + await sweep(master, [1], quirks=["lock_step"]) == [0]
        assert converter.connections == 2

    @on_virtual_clock
    async def test_a_further_handle_does_not_cut_off_the_request_in_flight(self):
        async with scripted(RELABELLER, {}, quirks=["lock_step"]) as (master, converter):
            read = asyncio.create_task(sweep(master, [0]))
            await asyncio.sleep(LATENCY / 2)
            master.unit(2)
            assert await read == []
        assert converter.connections == 1

    @on_virtual_clock
    async def test_a_handle_with_resync_does_not_end_it(self):
        async with scripted(RELABELLER, {0: []}) as (master, converter):
            unit = master.unit(1, quirks=["lock_step"])
            master.unit(2, **LOOPBACK)
            deliver_later(converter, LATENCY, mbap(0, 1, value(0)))
            assert await unit.read_holding_registers(0, 1) == [1000]

    @on_virtual_clock
    async def test_a_converters_own_text_is_not_taken_for_a_bad_header(self):
        async with scripted(RELABELLER, {}, quirks=["lock_step"]) as (master, converter):
            deliver_later(converter, LATENCY / 2, b"www.example.com")
            assert await sweep(master, [0]) == []

    @on_virtual_clock
    async def test_an_unfinished_late_reply_does_not_cost_an_idle_connection(self):
        async with scripted(RELABELLER, {1: []}, quirks=["lock_step"]) as (master, converter):
            assert await sweep(master, range(2)) == [1]
            converter.port.deliver(mbap(converter.ids[1], 1, value(1))[:-1])
            await asyncio.sleep(10)
            assert await sweep(master, [2]) == []
        assert converter.connections == 1


class TestPipelinedRequests:
    @pytest.mark.parametrize(("code", "error"), [("05", mb.Acknowledge), ("0B", mb.GatewayTargetSilent)])
    @on_virtual_clock
    async def test_an_earlier_exception_casts_no_doubt_on_a_write_that_was_not_passed_on(self, code, error):
        turns = {0: [(LATENCY, hx(f"90 {code}"))], 1: [(LATENCY, hx("90 0A"))]}
        async with scripted(RELABELLER, turns, **PIPELINED) as (master, _):
            assert await write(master) is error
            with pytest.raises(mb.GatewayPathUnavailable) as caught:
                await master.unit(1).write_registers(0, [1])
            assert not caught.value.maybe_executed

    @pytest.mark.parametrize("settings", [{}, LOOPBACK], ids=["by default", "with resync"])
    @on_virtual_clock
    async def test_wrong_replies_do_not_use_up_the_transaction_ids(self, settings, monkeypatch):
        monkeypatch.setattr("modbus_aio._stack.master.matching.transaction_ids._MAX_UNANSWERED", 2)
        turns = {number: [(LATENCY, hx("04 02 0000"))] for number in range(2)}
        async with scripted(RELABELLER, turns, **PIPELINED, **settings) as (master, converter):
            assert await sweep(master, range(3)) == [0, 1]
        assert converter.connections == 1


class TestWrongReplies:
    @on_virtual_clock
    async def test_loose_confirmation_does_not_excuse_a_wrong_reply_to_a_read(self):
        turns = {0: [(LATENCY, value(0, count=2))]}
        async with scripted(CONVERTER, turns, quirks=["loose_confirmation"]) as (master, _):
            with pytest.raises(mb.InvalidResponse):
                await master.unit(1).read_holding_registers(0, 1)

    @pytest.mark.parametrize(
        ("url", "reply"),
        [(CONVERTER, value(0) + hx("1234")), (RELABELLER, hx("04 02 0000"))],
        ids=["too long, with RTU", "another function's, with MBAP"],
    )
    @on_virtual_clock
    async def test_one_is_not_blamed_on_an_mbap_length_field(self, url, reply):
        async with scripted(url, {0: [(LATENCY, reply)]}) as (master, converter):
            with pytest.raises(mb.InvalidResponse) as caught:
                await master.unit(1).read_holding_registers(0, 1)
            assert "loose_length" not in str(caught.value)
            assert await sweep(master, [1]) == []
        assert converter.connections == 1


class TestDamagedFrames:
    @on_virtual_clock
    async def test_the_quirk_swapped_crc_does_not_excuse_any_other_bad_crc(self):
        async with scripted(LINE, {0: []}, quirks=["swapped_crc"]) as (master, converter):
            deliver_later(converter, LATENCY, flip(rtu(1, value(0)), 3))
            with pytest.raises(mb.InvalidResponse, match="bad CRC"):
                await master.unit(1).read_holding_registers(0, 1)

    @on_virtual_clock
    async def test_a_swapped_crc_on_a_frame_of_another_function_does_not_end_the_wait(self):
        async with scripted(LINE, {0: [(0.9 * TIMEOUT, value(0))]}) as (master, converter):
            deliver_later(converter, LATENCY, with_swapped_crc(rtu(1, hx("04 02 0000"))))
            assert await sweep(master, [0]) == []

    @on_virtual_clock
    async def test_one_that_the_real_reply_follows_is_not_counted_as_a_stray_frame_too(self):
        async with scripted(LINE, {0: [(0.9 * TIMEOUT, value(0))]}) as (master, converter):
            deliver_later(converter, LATENCY, flip(rtu(1, value(0)), 3))
            assert await sweep(master, [0]) == []
            assert (master.counters.crc_errors, master.counters.stray_frames) == (1, 0)

    @on_virtual_clock
    async def test_with_strict_timing_a_reply_with_a_gap_inside_is_never_delivered(self):
        async with scripted(LINE + "&timing=strict", {0: []}) as (master, converter):
            reply = rtu(1, value(0))
            deliver_later(converter, 2 * LATENCY, reply[:-1])
            deliver_later(converter, 2 * LATENCY + 3.5 * CHARACTER, reply[-1:])
            with pytest.raises(mb.ResponseTimeout):
                await master.unit(1).read_holding_registers(0, 1)

    async def test_a_bad_datagram_does_not_fail_the_other_requests_in_flight(self):
        loop = asyncio.get_running_loop()
        with socket.socket(type=socket.SOCK_DGRAM) as device:
            device.bind(("127.0.0.1", 0))
            device.setblocking(False)
            url = f"udp://127.0.0.1:{device.getsockname()[1]}"
            async with mb.open_master(url, timeout=10, retries=0, **PIPELINED) as master:
                reads = asyncio.gather(sweep(master, [0]), sweep(master, [1]))
                first, sender = await loop.sock_recvfrom(device, 256)
                second, _ = await loop.sock_recvfrom(device, 256)
                device.sendto(first[:2] + hx("0000 0000 01 0000"), sender)
                device.sendto(mbap(int.from_bytes(second[:2]), 1, value(1)), sender)
                assert await reads == [[0], []]
