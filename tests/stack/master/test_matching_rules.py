"""A test for each rule of the reply matcher that the tests of whole faults leave out."""

import asyncio
from contextlib import asynccontextmanager

import pytest

import modbus_aio as mb

from ...support.clock import about, now, on_virtual_clock
from ...support.converter import CONVERTER, LATENCY, LINE, RELABELLER, TIMEOUT, behind, sweep
from ...support.wire import flip, healthy_reply, hx, read_pdu, registers_pdu, rtu

HOLD = 2 * LATENCY + 0.002
QUICK = 0.0005
LOOPBACK = {"resync": "loopback"}
ALWAYS = {"resync": "loopback", "resync_always": True}


def value(address, count=1, unit=1):
    """The right reply to a read of this address."""
    return healthy_reply(unit, read_pdu(address, count))


@asynccontextmanager
async def scripted(url, turns, latency=LATENCY, relabels=True, **settings):
    """A master and a healthy device, except for the requests whose numbers are in `turns`.

    Such a request is followed by the frames that are listed for it, each as (delay, PDU) or (delay, PDU,
    unit).
    """

    def answer(unit, pdu):
        usual = hx("88 01") if pdu[0] == 8 else healthy_reply(unit, pdu)
        number = converter.ids[-1]
        for delay, reply, *other in turns.get(len(converter.asked) - 1, [(latency, usual)]):
            sender = other[0] if other else unit
            asyncio.get_running_loop().call_later(delay, converter.say, sender, reply, number)

    async with behind(url, answer=answer, relabels=relabels, **{"retries": 0} | settings) as (
        master,
        converter,
    ):
        yield master, converter


async def duration_of(call):
    began = now()
    await call
    return now() - began


async def write(master, number=0, **settings):
    """Returns the error's class, or None."""
    try:
        await master.unit(1, **settings).write_registers(0, [number])
    except mb.ModbusError as error:
        return type(error)
    return None


class TestGatewayExceptions:
    @pytest.mark.parametrize(
        ("code", "error"), [("0A", mb.GatewayPathUnavailable), ("0B", mb.GatewayTargetSilent)]
    )
    @on_virtual_clock
    async def test_one_is_delivered_at_once_and_ends_no_attempt(self, code, error):
        turns = {1: [], 2: [(LATENCY, hx(f"83 {code}"))], 3: [(LATENCY, value(1))]}
        async with scripted(RELABELLER, turns) as (master, converter):
            assert await sweep(master, range(2)) == [1]
            with pytest.raises(error) as caught:
                await master.unit(1).read_holding_registers(2, 1)
            assert (caught.value.maybe_executed, len(converter.asked)) == (True, 3)
            assert await sweep(master, [3]) == []

    @on_virtual_clock
    async def test_exception_0a_alone_leaves_the_unit_in_step(self):
        async with scripted(RELABELLER, {0: [(LATENCY, hx("90 0A"))]}) as (master, _):
            assert [await write(master), await write(master)] == [mb.GatewayPathUnavailable, None]

    @on_virtual_clock
    async def test_a_late_one_ends_no_attempt_and_proves_no_ids(self):
        turns = {1: [(1.5 * TIMEOUT, hx("83 0B"))], 2: [(0.6 * TIMEOUT, value(1))]}
        async with scripted(RELABELLER, turns, relabels=False) as (master, _):
            assert await sweep(master, range(4)) == [1]

    @on_virtual_clock
    async def test_data_that_ends_in_such_a_code_is_no_exception(self):
        async with scripted(RELABELLER, {0: [], 1: [(LATENCY, registers_pdu([0x0B]))]}) as (master, _):
            assert await sweep(master, range(2)) == [0]


class TestFramesThatDoNotFit:
    @pytest.mark.parametrize(
        ("settings", "frame"),
        [({}, value(1, count=2)), ({}, hx("64 0102")), (ALWAYS, hx("88 01"))],
        ids=["a late reply", "a vendor's frame", "a repeat"],
    )
    @on_virtual_clock
    async def test_some_do_not_end_the_wait(self, settings, frame):
        turns = {1: [], 3 if settings else 2: [(LATENCY, frame), (0.9 * TIMEOUT, value(2))]}
        async with scripted(CONVERTER, turns, **settings) as (master, _):
            await sweep(master, [0])
            if settings:
                turns.clear()
                turns[2] = [(LATENCY, frame), (0.9 * TIMEOUT, value(2))]
            else:
                await sweep(master, [1], count=2)
            assert await sweep(master, [2]) == []

    @on_virtual_clock
    async def test_a_vendors_frame_with_our_transaction_id_is_a_wrong_reply(self):
        async with scripted(RELABELLER, {0: [(LATENCY, hx("64 0102"))]}) as (master, _):
            with pytest.raises(mb.InvalidResponse, match="to function 100"):
                await master.unit(1).read_holding_registers(0, 1)

    @on_virtual_clock
    async def test_none_ends_the_wait_for_the_reply_to_a_resync_request(self):
        turns = {1: [], 2: [(LATENCY, hx("04 02 0000")), (0.9 * TIMEOUT, hx("88 01"))]}
        async with scripted(CONVERTER, turns, **LOOPBACK) as (master, _):
            assert [await write(master) for _ in range(3)] == [None, mb.ResponseTimeout, None]

    @on_virtual_clock
    async def test_a_stream_of_them_does_not_hold_a_request_for_ever(self):
        turns = {1: [(LATENCY * n, hx("04 02 0000")) for n in range(1, 60)]}
        async with scripted(CONVERTER, turns) as (master, _):
            await sweep(master, [0])
            assert await duration_of(sweep(master, [1])) == about(2 * TIMEOUT)
            await asyncio.sleep(TIMEOUT)


class TestLooseFits:
    @on_virtual_clock
    async def test_a_raw_request_does_not_take_a_reply_that_fits_an_earlier_attempt_exactly(self):
        turns = {1: [], 2: [(LATENCY, value(1, count=2)), (0.9 * TIMEOUT, value(2))]}
        async with scripted(CONVERTER, turns) as (master, converter):
            await sweep(master, range(1)), await sweep(master, [1], count=2)
            assert await master.unit(1).request(read_pdu(2, 1)) == value(2)
        assert len(converter.asked) == 3

    @on_virtual_clock
    async def test_an_exact_fit_is_not_ambiguous_with_an_earlier_raw_request_of_another_size(self):
        async with scripted(CONVERTER, {0: []}) as (master, converter):
            with pytest.raises(mb.ResponseTimeout):
                await master.unit(1).request(read_pdu(0, 2))
            assert await sweep(master, [1]) == []
        assert len(converter.asked) == 2

    @on_virtual_clock
    async def test_a_loose_reply_to_a_retry_leaves_the_retry_unanswered(self):
        wide = [hx(f"03 04 0000 000{n}") for n in range(2)]
        turns = {0: [], 1: [(0.1, wide[0])], 2: [(0.1, wide[0])], 3: [(0.1, wide[1])]}
        async with scripted(CONVERTER, turns, retries=1) as (master, converter):
            assert await master.unit(1).request(read_pdu(0, 1)) == wide[0]
            reply = asyncio.create_task(master.unit(1).request(read_pdu(1, 1)))
            await asyncio.sleep(TIMEOUT)
            assert len(converter.asked) == 2
            reply.cancel()


class TestAfterADrainPeriod:
    """The retry of the second read is answered, and the third read is sent after a drain period."""

    @staticmethod
    def turns(retry_delay, *third):
        return {1: [], 2: [(retry_delay, value(1))], 3: list(third)}

    @on_virtual_clock
    async def test_a_unit_that_was_late_has_its_first_reply_held(self):
        turns = self.turns(0.1, (LATENCY, value(1)), (2 * LATENCY, value(2)))
        async with scripted(CONVERTER, turns, retries=1) as (master, converter):
            assert await sweep(master, range(3)) == []
        assert len(converter.asked) == 4

    @on_virtual_clock
    async def test_also_while_the_converter_gives_out_other_units_late_replies(self):
        backlog = [(LATENCY * n, value(0, unit=2), 2) for n in (2, 3, 4)]
        turns = dict.fromkeys(range(3), ()) | {4: [], 5: [(0.1, value(1))]}
        turns[6] = [(LATENCY, value(7)), *backlog, (5 * LATENCY, value(2))]
        async with scripted(CONVERTER, turns, retries=2) as (master, _):
            assert await sweep(master, [0], unit=2) + await sweep(master, range(3)) == [0]

    @pytest.mark.parametrize(("retry_delay", "held"), [(LATENCY, 0), (0.1, HOLD)])
    @on_virtual_clock
    async def test_only_such_a_unit(self, retry_delay, held):
        async with scripted(CONVERTER, self.turns(retry_delay, (LATENCY, value(2))), retries=1) as (
            master,
            far,
        ):
            await sweep(master, range(3))
            assert now() - far.times[-1] == about(LATENCY + held)

    @on_virtual_clock
    async def test_and_only_a_reply_that_could_be_a_late_one(self):
        async with scripted(CONVERTER, self.turns(0.1, (LATENCY, value(2, count=2))), retries=1) as (
            master,
            _,
        ):
            await sweep(master, range(2))
            await asyncio.sleep(10)
            assert await duration_of(sweep(master, [2], count=2)) == about(LATENCY)

    @on_virtual_clock
    async def test_a_confirmation_is_not_held(self):
        turns = {1: [], 2: [(0.1, hx("10 0000 0001"))]}
        async with scripted(CONVERTER, turns, retries=1, retry_writes=True) as (master, converter):
            assert [await write(master, number) for number in range(3)] == [None] * 3
            assert now() - converter.times[-1] == about(LATENCY)

    @on_virtual_clock
    async def test_a_short_period_allows_for_a_unit_whose_latency_is_uneven(self):
        """A late reply comes just when the next is due, and the repeated read is then answered slowly."""
        turns = {1: [(0.15, value(1))], 3: [], 4: [(LATENCY, value(3)), (2 * LATENCY, value(4))]}
        turns |= {5: [(0.14, value(4))]}
        async with scripted(RELABELLER, turns) as (master, converter):
            assert await sweep(master, range(6)) == [3]
        assert converter.times[6] - converter.times[5] > 0.14

    @on_virtual_clock
    async def test_a_slow_reply_is_not_believed(self):
        async with scripted(CONVERTER, self.turns(LATENCY, (0.3, value(7))), retries=1) as (master, _):
            assert await sweep(master, range(3)) == []

    @on_virtual_clock
    async def test_a_unit_that_has_become_slower_is_believed_after_a_second_period(self):
        turns = {0: [(LATENCY, hx("10 0000 0001"))], 1: []}
        async with scripted(CONVERTER, turns, latency=0.2) as (master, _):
            outcomes = [await write(master, number) for number in range(6)]
        assert outcomes == [None, mb.ResponseTimeout, mb.InvalidResponse, mb.InvalidResponse, None, None]

    @on_virtual_clock
    async def test_that_leniency_ends_with_the_trouble(self):
        """Two late replies put the unit in step. Later, a slow reply after a drain period is doubted."""
        turns = self.turns(LATENCY, (0.3, value(1)), (0.32, value(2)))
        turns |= {4: [], 5: [(LATENCY, value(3))], 6: [(0.3, value(7))]}
        async with scripted(CONVERTER, turns, retries=1) as (master, _):
            assert await sweep(master, range(5)) == []


class TestDevicesThatAreReachedDirectly:
    @on_virtual_clock
    async def test_a_late_reply_is_still_recognised(self):
        turns = {1: [], 2: [(QUICK, value(1))]}
        async with scripted(RELABELLER, turns, latency=QUICK) as (master, _):
            assert await sweep(master, range(3)) == [1]

    @on_virtual_clock
    async def test_without_transaction_ids_no_device_counts_as_one(self):
        turns = {1: [(QUICK, value(0)), (2 * QUICK, value(1))]}
        async with scripted(CONVERTER, turns, latency=QUICK) as (master, _):
            assert await sweep(master, range(2)) == []

    @on_virtual_clock
    async def test_nor_on_a_link_that_has_repeated_a_reply(self):
        turns = {0: [(QUICK, value(0)), (0.1, value(0))], 2: [(QUICK, value(1)), (2 * QUICK, value(2))]}
        async with scripted(RELABELLER, turns, latency=QUICK) as (master, _):
            await sweep(master, [0])
            await asyncio.sleep(0.2)
            assert await sweep(master, [1, 2]) == []


class TestRepeats:
    @on_virtual_clock
    async def test_resync_alone_keeps_the_hold(self):
        turns = {1: [(LATENCY, value(0)), (2 * LATENCY, value(1))]}
        async with scripted(CONVERTER, turns, **LOOPBACK) as (master, _):
            assert await sweep(master, range(2)) == []

    @on_virtual_clock
    async def test_with_resync_always_a_constant_that_changes_is_not_held(self):
        async with scripted(CONVERTER, {4: [(LATENCY, registers_pdu([5]))]}, **ALWAYS) as (master, _):
            await sweep(master, [0, 0])
            assert await duration_of(master.unit(1).read_holding_registers(0, 1)) == about(2 * LATENCY)

    @on_virtual_clock
    async def test_a_handle_without_resync_always_does_not_take_equal_replies_for_ambiguous(self):
        async with scripted(CONVERTER, {}, **ALWAYS) as (master, converter):
            await sweep(master, [0])
            assert await sweep(master, [0], resync=None) == []
        assert len(converter.asked) == 2

    @on_virtual_clock
    async def test_on_a_link_that_repeats_only_a_like_confirmation_is_held(self):
        async with scripted(CONVERTER, {0: [(LATENCY, value(0)), (0.1, value(0))]}) as (master, _):
            await sweep(master, [0])
            await asyncio.sleep(0.2)
            assert await duration_of(write(master)) == about(LATENCY)
            assert await duration_of(write(master)) == about(HOLD + LATENCY + HOLD)

    @on_virtual_clock
    async def test_a_stray_frame_of_another_function_is_no_sign_of_repeats(self):
        async with scripted(CONVERTER, {0: [(LATENCY, value(0)), (0.1, hx("04 02 0000"))]}) as (master, _):
            await sweep(master, [0])
            await asyncio.sleep(0.2)
            assert await duration_of(sweep(master, range(1, 4))) == about(3 * LATENCY)

    @pytest.mark.parametrize(
        ("written", "held"), [(1, HOLD), (0, 0), (2, 0), ("coil", 0), ("broadcast", HOLD)]
    )
    @on_virtual_clock
    async def test_a_write_makes_the_old_value_of_its_own_addresses_surprising(self, written, held):
        def zeros(unit, pdu):
            return unit and (registers_pdu([0]) if pdu[0] == 3 else pdu)

        async with behind(CONVERTER, answer=zeros) as (master, _):
            unit = master.unit(1)
            for address in (5, 1):
                await unit.read_holding_registers(address, 1)
            if written == "coil":
                await unit.write_coil(1, True)
            elif written == "broadcast":
                await master.broadcast.write_register(1, 9)
            else:
                await unit.write_register(written, 9)
            await unit.read_holding_registers(5, 1)
            assert await duration_of(unit.read_holding_registers(1, 1)) == about(LATENCY + held)

    @on_virtual_clock
    async def test_a_damaged_reply_after_a_held_frame_is_taken_for_the_real_one(self):
        async with scripted(CONVERTER, {1: [(LATENCY, value(0))]}) as (master, converter):
            await sweep(master, [0])
            damaged = flip(rtu(1, value(1)), 3)
            asyncio.get_running_loop().call_later(1.5 * LATENCY, converter.port.deliver, damaged)
            # Bytes with a bad checksum are reported only after a silence, and the hold waits for that.
            assert await sweep(master, [1]) == [1]
            assert master.counters.stray_frames == 1

    @on_virtual_clock
    async def test_a_frame_that_is_dropped_does_not_replace_a_held_frame(self):
        turns = {1: [(LATENCY, value(0)), (1.5 * LATENCY, hx("E4 01"))]}
        async with scripted(CONVERTER, turns) as (master, _):
            await sweep(master, [0])
            assert await master.unit(1).read_holding_registers(2, 1) == [1000]
            assert (master.counters.stray_frames, master.counters.timeouts) == (1, 0)

    @on_virtual_clock
    async def test_several_copies_of_one_reply_count_as_one_repeat(self):
        copies = [(LATENCY * n, value(0)) for n in (1, 2, 3)]
        async with scripted(CONVERTER, {0: copies}) as (master, _):
            await sweep(master, [0])
            await asyncio.sleep(0.2)
            await sweep(master, range(1, 120))
            assert await duration_of(sweep(master, range(3))) == about(3 * LATENCY)

    @on_virtual_clock
    async def test_writes_of_ever_new_values_do_not_crowd_the_reads_out(self, monkeypatch):
        monkeypatch.setattr("modbus_aio._stack.master.matching.repeats._MAX_READS", 2)

        def zeros(unit, pdu):
            return registers_pdu([0]) if pdu[0] == 3 else pdu[:5]

        async with behind(CONVERTER, answer=zeros) as (master, _):
            unit = master.unit(1)
            for number in range(3):
                await unit.read_holding_registers(1, 1)
                took = await duration_of(unit.read_holding_registers(2, 1))
                await write(master, number)
            assert took == about(LATENCY)

    @on_virtual_clock
    async def test_with_resync_always_a_repeat_does_not_end_an_attempt_of_the_same_call(self):
        """The reply to the first attempt comes twice, before the retry's own reply, which has a new value."""
        first, second = registers_pdu([7]), registers_pdu([8])
        turns = {0: [], 1: [(0.1, first), (0.2, first), (0.3, second)]}
        async with scripted(CONVERTER, turns, retries=1, **ALWAYS) as (master, _):
            await master.unit(1).read_holding_registers(0, 1)
            await asyncio.sleep(0.15)
            assert (master.counters.stray_frames, master.counters.late_replies) == (1, 0)
            await asyncio.sleep(1)


class TestDamagedFrames:
    @staticmethod
    def deliver_later(converter, delay, data):
        asyncio.get_running_loop().call_later(delay, converter.port.deliver, data)

    @pytest.mark.parametrize(
        "damaged",
        [flip(rtu(2, value(1)), 3), flip(rtu(1, hx("04 02 0000")), 3), rtu(1, value(1))[:-1]],
        ids=["another unit's", "another function's", "unfinished"],
    )
    @on_virtual_clock
    async def test_one_that_is_not_like_the_reply_does_not_end_the_wait(self, damaged):
        async with scripted(LINE, {1: [(0.9 * TIMEOUT, value(1))]}) as (master, converter):
            await sweep(master, [0])
            self.deliver_later(converter, LATENCY, damaged)
            assert await sweep(master, [1]) == []

    @on_virtual_clock
    async def test_one_that_may_be_an_earlier_attempts_leaves_the_waiting_one_unanswered(self):
        turns = {1: [], 2: [], 3: [(LATENCY, hx("10 0000 0001"))]}
        async with scripted(LINE, turns) as (master, converter):
            await sweep(master, [0]), await sweep(master, [1])
            await asyncio.sleep(TIMEOUT)
            self.deliver_later(converter, LATENCY, flip(rtu(1, hx("90 03")), 2))
            assert await write(master) is mb.InvalidResponse
            assert await duration_of(write(master)) > 0.8 * TIMEOUT

    @on_virtual_clock
    async def test_one_with_the_length_of_the_request_may_be_an_echo(self):
        async with scripted(LINE, {1: [(0.3, hx("06 0000 0001"))]}) as (master, converter):
            await sweep(master, [0])
            self.deliver_later(converter, 0.01, flip(rtu(1, hx("06 0000 0001")), 4))
            with pytest.raises(mb.InvalidResponse, match="bad CRC"):
                await master.unit(1).write_register(0, 1)
            await master.unit(1).write_register(0, 1)
            assert (master.counters.late_replies, converter.times[2] - converter.times[1] > 0.3) == (1, True)

    @on_virtual_clock
    async def test_a_bad_header_ends_a_hold(self):
        async with scripted(RELABELLER, {1: [(LATENCY, value(0))]}) as (master, converter):
            await sweep(master, [0])
            read = asyncio.create_task(sweep(master, [1]))
            await asyncio.sleep(1.5 * LATENCY)
            converter.port.deliver(converter.ids[-1].to_bytes(2) + hx("0000 0000 01 0000"))
            assert await read == [1]
            assert await sweep(master, [2]) == []

    @on_virtual_clock
    async def test_a_damaged_reply_to_a_resync_request_costs_the_call_a_retry(self):
        async with scripted(LINE, {3: []}, **ALWAYS) as (master, converter):
            await sweep(master, range(2))
            self.deliver_later(converter, LATENCY, flip(rtu(1, hx("88 01")), 2))
            with pytest.raises(mb.InvalidResponse, match=r"not sent: the resync request .* bad CRC"):
                await master.unit(1).read_holding_registers(2, 1)


class TestOtherUnitIds:
    @on_virtual_clock
    async def test_a_late_reply_under_a_relabelled_id_belongs_to_the_unit_that_it_names(self):
        """Unit 1's late reply has the id of an unanswered attempt of unit 2, and must not end that one."""
        turns = {0: [], 1: [(TIMEOUT + 0.1, value(0), 1)], 2: [(LATENCY, value(0, unit=2))]}
        async with scripted(RELABELLER, turns) as (master, _):
            await sweep(master, [0]), await sweep(master, [0], unit=2)
            await asyncio.sleep(0.2)
            assert await sweep(master, [1], unit=2) == []

    @on_virtual_clock
    async def test_a_late_reply_of_another_unit_is_not_taken_under_any_reply_unit(self):
        turns = {0: [], 1: [(LATENCY, value(0, unit=2), 2), (0.2, value(1), 9)]}
        async with scripted(CONVERTER, turns) as (master, _):
            await sweep(master, [0], unit=2)
            assert await sweep(master, [1], quirks=["any_reply_unit"]) == []

    @on_virtual_clock
    async def test_the_late_reply_of_a_direct_device_may_have_its_own_unit_id(self):
        turns = {0: [(1.5 * TIMEOUT, value(0), 7)]}
        async with scripted(RELABELLER, turns, relabels=False) as (master, _):
            await sweep(master, [0], unit=255)
            await asyncio.sleep(TIMEOUT)
            assert master.unit(255).counters.late_replies == 1


class TestTrustInIds:
    @pytest.mark.parametrize(
        ("late", "is_trusted"), [(value(1), True), (value(1, count=2), False), (hx("83 0B"), False)]
    )
    @on_virtual_clock
    async def test_only_the_units_own_late_reply_earns_it(self, late, is_trusted):
        turns = {1: [(1.8 * TIMEOUT, late)], 3: []}
        async with scripted(RELABELLER, turns, relabels=False) as (master, _):
            await sweep(master, range(2)), await sweep(master, [0], unit=2)
            await asyncio.sleep(TIMEOUT)
            assert await sweep(master, [0], unit=2) == [0]
            assert (await duration_of(sweep(master, [1], unit=2)) < 1.5 * LATENCY) == is_trusted

    @on_virtual_clock
    async def test_with_it_earlier_attempts_no_longer_count(self):
        turns = {0: [], 1: [(1.8 * TIMEOUT, value(0, unit=2))], 3: [(LATENCY, hx("83 0A"))]}
        async with scripted(RELABELLER, turns, relabels=False) as (master, _):
            for unit in (1, 2, 3):
                await sweep(master, [0], unit=unit)
            await asyncio.sleep(TIMEOUT)
            with pytest.raises(mb.GatewayPathUnavailable) as caught:
                await master.unit(1).read_holding_registers(0, 1)
            assert not caught.value.maybe_executed


class TestLearningThatResyncIsIgnored:
    @pytest.mark.parametrize(
        "reply", [hx("83 0B"), hx("04 02 0000")], ids=["a gateway's exception", "a frame that does not fit"]
    )
    @on_virtual_clock
    async def test_only_a_reply_of_the_unit_counts(self, reply, caplog):
        async with behind(RELABELLER, answer=lambda _, pdu: pdu[0] != 8 and reply, retries=0, **LOOPBACK) as (
            master,
            far,
        ):
            assert len(await sweep(master, range(8))) == 8
        assert far.asked[-2][1][0] == 8 and "ignores" not in caplog.text

    @on_virtual_clock
    async def test_a_unit_that_closes_the_connection_on_it_is_found_out(self, caplog):
        def answer(unit, pdu):
            if pdu[0] == 8:
                asyncio.get_running_loop().call_soon(converter.port.close)
            return pdu[0] != 8 and healthy_reply(unit, pdu)

        async with behind(CONVERTER, answer=answer, **ALWAYS) as (master, converter):
            assert await sweep(master, range(8)) == []
        assert caplog.text.count("ignores the resync request") == 1
