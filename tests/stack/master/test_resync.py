"""The settings `resync` and `resync_always`. tests/simulation searches all placings of faults."""

import asyncio

import pytest

import modbus_aio as mb

from ...support.bench import good_reply, master_facing
from ...support.clock import about, now, on_virtual_clock
from ...support.converter import CONVERTER, LATENCY, MEDIA, RELABELLER, TIMEOUT, behind, sweep
from ...support.wire import contents, healthy_reply, hx, read_pdu, registers_pdu

everywhere = pytest.mark.parametrize("url", MEDIA)
LOOPBACK = {"resync": "loopback"}
ALWAYS = {"resync": "loopback", "resync_always": True}


def echoing(unit, pdu):
    return pdu if pdu[0] == 8 else healthy_reply(unit, pdu)


def refusing(unit, pdu):
    return hx("88 01") if pdu[0] == 8 else healthy_reply(unit, pdu)


def ignoring(unit, pdu):
    return None if pdu[0] == 8 else healthy_reply(unit, pdu)


def altering(unit, pdu):
    return hx("08 0000 A537") if pdu[0] == 8 else healthy_reply(unit, pdu)


any_answer = pytest.mark.parametrize("answer", [echoing, refusing, altering])


def functions(converter):
    return [pdu[0] for _, pdu in converter.asked]


@everywhere
@on_virtual_clock
async def test_a_healthy_link_sees_no_resync_request(url):
    async with behind(url, **LOOPBACK) as (master, converter):
        assert await sweep(master, range(5)) == []
    assert functions(converter) == [3] * 5


@everywhere
@any_answer
@pytest.mark.parametrize(("retries", "sent"), [(0, [3, 3, 8, 3, 3]), (2, [3, 3, 3, 8, 3, 3])])
@on_virtual_clock
async def test_a_lost_frame_costs_one_timeout_and_one_request(url, answer, retries, sent):
    async with behind(url, {1: ()}, answer, retries=retries, **LOOPBACK) as (master, converter):
        began = now()
        assert await sweep(master, range(4)) == ([] if retries else [1])
        assert now() - began < TIMEOUT + 7 * LATENCY
        assert (master.counters.exceptions, master.counters.replies) == (0, 4 if retries else 3)
    assert functions(converter) == sent
    assert converter.asked[sent.index(8)][1].startswith(hx("08 0000"))


@everywhere
@any_answer
@on_virtual_clock
async def test_the_write_after_a_lost_one_succeeds(url, answer):
    async with behind(url, {0: ()}, answer, **LOOPBACK) as (master, converter):
        with pytest.raises(mb.ResponseTimeout):
            await master.unit(1).write_registers(0, [1])
        await master.unit(1).write_registers(0, [2])
    assert functions(converter) == [16, 8, 16]
    assert converter.times[2] - converter.times[0] < TIMEOUT + 2 * LATENCY


@on_virtual_clock
async def test_a_request_of_another_function_needs_none_but_one_of_another_size_does():
    async with behind(CONVERTER, {0: (), 2: ()}, refusing, retries=0, **LOOPBACK) as (master, converter):
        assert await sweep(master, [0]) == [0]
        await master.unit(1).write_register(0, 1)
        assert await sweep(master, [0]) == [0]
        assert await sweep(master, [0], count=2) == []
    assert functions(converter) == [3, 6, 3, 8, 3]


@everywhere
@on_virtual_clock
async def test_no_time_is_long_enough_to_assume_a_reply_lost(url):
    async with behind(url, {0: (), 1: (), 3: ()}, refusing, **LOOPBACK) as (master, converter):
        assert await sweep(master, [0]) == []
        await asyncio.sleep(100 * TIMEOUT)
        assert await sweep(master, [1]) == []
    # The first resync request is lost, so the first reply to the second read is ambiguous.
    assert functions(converter) == [3, 3, 3, 8, 3, 8, 3]


@on_virtual_clock
async def test_resync_wins_over_a_guard_of_zero():
    async with behind(CONVERTER, {0: (1.5 * TIMEOUT,)}, refusing, retries=0, guard=0, **LOOPBACK) as (
        master,
        _,
    ):
        assert await sweep(master, range(3)) == [0]


@on_virtual_clock
async def test_a_damaged_reply_is_followed_by_a_resync_request():
    def script(device, request):
        reply = request if request[1] == 8 else good_reply(request)
        device.say(reply[:-1] + b"\0" if len(device.heard) == 2 else reply)

    async with master_facing(script, "rtu://virtual?echo=false", **LOOPBACK) as (master, device):
        assert await sweep(master, range(3)) == [1]
    assert [request[1] for request in device.heard] == [3, 3, 8, 3]


class TestARead:
    @pytest.mark.parametrize(
        ("setting", "pdu"),
        [
            ("holding:10:3", "03 000A 0003"),
            ("input:0x10:2", "04 0010 0002"),
            ("input_registers:7", "04 0007 0001"),
            ("coils:0:8", "01 0000 0008"),
        ],
    )
    @on_virtual_clock
    async def test_it_is_sent_as_named(self, setting, pdu):
        def answer(unit, pdu):
            return hx("01 01 00") if pdu[0] == 1 else bytes([pdu[0]]) + registers_pdu([7] * pdu[4])[1:]

        async with behind(CONVERTER, {0: ()}, answer, retries=0, resync=setting) as (master, converter):
            with pytest.raises(mb.ResponseTimeout):
                await master.unit(1).read_holding_registers(0, 1)
            assert await master.unit(1).read_holding_registers(1, 1) == [7]
        assert [sent for _, sent in converter.asked] == [read_pdu(0, 1), hx(pdu), read_pdu(1, 1)]

    @on_virtual_clock
    async def test_its_reply_has_the_units_register_width(self):
        def wide(unit, pdu):
            return bytes([3, 4 * pdu[4]]) + bytes(4 * pdu[4])

        async with behind(CONVERTER, {0: ()}, wide, resync="holding:10:3") as (master, converter):
            began = now()
            for address in range(2):
                assert await master.unit(1, register_width=4).read_holding_registers(address, 1) == [0]
            assert now() - began < 1.5 * TIMEOUT
        assert len(converter.asked) == 4

    @on_virtual_clock
    async def test_one_with_the_shape_of_the_programs_own_is_reported_once_and_not_relied_on(self, caplog):
        async with behind(CONVERTER, {1: (2.5 * TIMEOUT,), 9: ()}, resync="holding:99:1") as (
            master,
            converter,
        ):
            assert await sweep(master, range(12)) == []
        assert read_pdu(99, 1) not in [pdu for _, pdu in converter.asked]
        assert caplog.text.count("a count that no other request has") == 1

    @on_virtual_clock
    async def test_with_resync_always_such_requests_keep_the_protection_of_the_default(self):
        settings = {"resync": "holding:99:1", "resync_always": True, "retries": 0}
        async with behind(CONVERTER, {1: (2.2 * TIMEOUT,), 2: ()}, **settings) as (master, _):
            assert await sweep(master, [0, 0, 1]) == [0]


class TestAUnitThatIgnoresIt:
    @everywhere
    @pytest.mark.parametrize("settings", [LOOPBACK, ALWAYS])
    @on_virtual_clock
    async def test_the_master_falls_back_and_logs_that_once(self, url, settings, caplog):
        async with behind(url, {1: (), 30: ()}, ignoring, **settings) as (master, converter):
            master.watch((events := []).append)
            assert await sweep(master, range(40)) == []
        assert functions(converter).count(8) == 3
        assert caplog.text.count("unit 1 ignores the resync request 'loopback'") == 1
        assert "unit_silent" not in [event.kind for event in events]

    @everywhere
    @on_virtual_clock
    async def test_without_retries_two_more_reads_fail_and_say_why(self, url):
        async with behind(url, {0: ()}, ignoring, retries=0, **LOOPBACK) as (master, _):
            assert await sweep(master, range(2)) == [0, 1]
            with pytest.raises(
                mb.InvalidResponse, match="with resync and retries=0 a read is not sent again"
            ):
                await master.unit(1).read_holding_registers(2, 1)
            assert await sweep(master, range(3, 9)) == []

    @on_virtual_clock
    async def test_it_is_found_out_even_if_its_callers_give_up_during_each_resync_request(self):
        async with behind(CONVERTER, {0: ()}, ignoring, **LOOPBACK) as (master, _):
            reads = [asyncio.wait_for(sweep(master, [address]), 0.9 * TIMEOUT) for address in range(20)]
            outcomes = [(await asyncio.gather(read, return_exceptions=True))[0] for read in reads]
        assert outcomes[-3:] == [[], [], []]

    @on_virtual_clock
    async def test_it_is_found_out_even_if_it_has_become_slower(self):
        plan = {1: ()} | dict.fromkeys(range(2, 99), (10 * LATENCY,))
        async with behind(CONVERTER, plan, ignoring, **LOOPBACK) as (master, converter):
            assert await sweep(master, range(20)) == []
        assert functions(converter).count(8) == 10

    @on_virtual_clock
    async def test_other_units_keep_their_resync_request(self):
        def answer(unit, pdu):
            return ignoring(unit, pdu) if unit == 1 else refusing(unit, pdu)

        async with behind(CONVERTER, answer=answer, **ALWAYS) as (master, converter):
            assert await sweep(master, range(6)) + await sweep(master, range(2), unit=2) == []
        assert [pdu[0] for unit, pdu in converter.asked if unit == 2] == [3, 8, 3]

    @on_virtual_clock
    async def test_a_unit_that_is_replaced_by_one_that_ignores_it_is_not_lost(self):
        async with behind(CONVERTER, answer=refusing, **ALWAYS) as (master, converter):
            assert await sweep(master, range(2)) == []
            converter.answer = ignoring
            assert max(await sweep(master, range(20))) < 4

    @on_virtual_clock
    async def test_lost_frames_do_not_make_a_unit_that_has_answered_count_as_ignoring_it(self, caplog):
        plan = dict.fromkeys(range(3, 120, 3), ())
        async with behind(CONVERTER, plan, refusing, **ALWAYS) as (master, converter):
            assert await sweep(master, range(30)) == []
        assert "ignores" not in caplog.text and functions(converter)[-2] == 8


class TestOutages:
    @everywhere
    @pytest.mark.parametrize("answer", [echoing, refusing])
    @pytest.mark.parametrize("writes", [1, 3, 30])
    @on_virtual_clock
    async def test_the_first_write_after_one_succeeds(self, url, answer, writes, caplog):
        async with behind(url, answer=lambda *_: None, **LOOPBACK) as (master, converter):
            for value in range(writes):
                with pytest.raises(mb.ResponseTimeout):
                    await master.unit(1).write_registers(0, [value])
            await asyncio.sleep(TIMEOUT)
            converter.answer, sent = answer, len(converter.asked)
            await master.unit(1).write_registers(0, [99])
        # A device that returns the data says which resync request it answers.
        assert len(converter.asked) - sent == (2 if answer is echoing else writes + 1)
        assert "ignores" not in caplog.text

    @on_virtual_clock
    async def test_other_units_do_not_wait_for_the_whole_recovery(self):
        async with behind(CONVERTER, answer=lambda *_: None, retries=0, **LOOPBACK) as (master, converter):
            await sweep(master, range(20))
            await asyncio.sleep(10)
            converter.answer, sent = refusing, len(converter.asked)
            assert await asyncio.gather(sweep(master, [0]), sweep(master, [0], unit=2)) == [[], []]
        assert [unit for unit, _ in converter.asked[sent:]].index(2) <= 2

    @on_virtual_clock
    async def test_a_write_stays_unsent_while_a_unit_that_knows_the_request_does_not_answer_it(self):
        async with behind(CONVERTER, {0: (), 3: ()}, refusing, **LOOPBACK) as (master, converter):
            unit = master.unit(1)
            await asyncio.gather(*(unit.write_registers(0, [n]) for n in range(3)), return_exceptions=True)
            converter.answer = lambda *_: None
            with pytest.raises(
                mb.ResponseTimeout, match=r"not sent: the resync request .* no reply"
            ) as caught:
                await unit.write_registers(0, [3])
            assert (caught.value.maybe_executed, caught.value.function) == (False, 16)
        assert functions(converter) == [16, 8, 16, 16, 8, 8, 8]


class TestGateways:
    @pytest.mark.parametrize("code", ["0A", "0B"])
    @on_virtual_clock
    async def test_their_exception_to_the_resync_request_proves_nothing(self, code):
        replies = iter([hx("83 0B"), hx(f"88 {code}"), healthy_reply(1, read_pdu(0, 1))])

        def answer(unit, pdu):
            return next(replies, None) or refusing(unit, pdu)

        async with behind(RELABELLER, answer=answer, relabels=False, **LOOPBACK) as (master, _):
            assert await sweep(master, range(3)) == [0]

    @pytest.mark.parametrize("settings", [LOOPBACK, ALWAYS])
    @on_virtual_clock
    async def test_exception_0a_to_every_request_ends_each_call(self, settings):
        async with behind(RELABELLER, {1: ()}, relabels=False, retries=0, **settings) as (master, converter):
            await sweep(master, [0] if settings is ALWAYS else [0, 1])
            converter.answer, converter.plan = lambda unit, pdu: bytes([pdu[0] | 0x80, 0x0A]), {}
            sent = len(converter.asked)
            assert await sweep(master, [0]) == [0]
        assert functions(converter)[sent:] == [8, 3]

    @on_virtual_clock
    async def test_exception_0b_to_it_is_the_calls_own_once_the_unit_is_known_to_answer(self):
        async with behind(RELABELLER, answer=refusing, relabels=False, **ALWAYS) as (master, converter):
            await sweep(master, range(2))
            converter.answer = lambda unit, pdu: bytes([pdu[0] | 0x80, 0x0B])
            with pytest.raises(mb.GatewayTargetSilent) as caught:
                await master.unit(1).read_holding_registers(0, 1)
        assert (caught.value.function, caught.value.maybe_executed, functions(converter)[3:]) == (
            3,
            False,
            [8],
        )

    @pytest.mark.parametrize("from_the_start", [True, False])
    @on_virtual_clock
    async def test_ids_that_have_proven_right_do_not_end_the_resync_requests(self, from_the_start):
        settings = LOOPBACK if from_the_start else {}
        plan = {1: (1.5 * TIMEOUT,)}
        async with behind(RELABELLER, plan, refusing, relabels=False, **settings) as (master, converter):
            unit = master.unit(1, **({} if from_the_start else {"retries": 2}))
            for address in range(4):
                await unit.read_holding_registers(address, 1)
            plan[len(converter.asked)] = ()
            assert await sweep(master, range(2), **({} if from_the_start else LOOPBACK)) == []
        assert functions(converter)[-4:] == [3, 3, 8, 3]

    @on_virtual_clock
    async def test_pipelined_requests_go_by_their_ids_and_need_none(self):
        async with behind(RELABELLER, {0: ()}, relabels=False, max_in_flight=2, **ALWAYS) as (
            master,
            converter,
        ):
            assert await sweep(master, range(3)) == []
        assert 8 not in functions(converter)


@pytest.mark.parametrize("url", ["rtu://virtual?echo=true", "rtu://virtual"])
@on_virtual_clock
async def test_the_echo_of_a_resync_request_is_not_its_reply(url):
    def script(device, request):
        if len(device.heard) == 1:
            device.say(good_reply(request), 1.2 * TIMEOUT)
        elif len(device.heard) > 2:
            device.say(request if request[1] == 8 else good_reply(request), 0.3 * TIMEOUT)

    async with master_facing(script, url, echo=True, **LOOPBACK) as (master, _):
        assert await sweep(master, range(3)) == [0]


class TestAlways:
    @everywhere
    @on_virtual_clock
    async def test_it_goes_between_requests_of_one_function_to_one_unit(self, url):
        async with behind(url, answer=refusing, **ALWAYS) as (master, converter):
            await sweep(master, range(2))
            await sweep(master, [0], unit=2)
            await master.unit(1).write_register(0, 1)
            await sweep(master, [0])
            await master.broadcast.write_register(0, 1)
        assert functions(converter) == [3, 8, 3, 3, 6, 3, 6]

    @everywhere
    @on_virtual_clock
    async def test_it_halves_the_speed_and_nothing_is_held(self, url):
        def zeros(unit, pdu):
            return registers_pdu([0]) if pdu[0] == 3 else pdu

        async with behind(url, answer=zeros, **ALWAYS) as (master, _):
            began = now()
            for address in range(5):
                await master.unit(1).read_holding_registers(address, 1)
            assert now() - began == about(9 * LATENCY, LATENCY)

    @everywhere
    @pytest.mark.parametrize("copies", [2, 4])
    @on_virtual_clock
    async def test_repeats_of_a_confirmation_do_not_confirm_a_lost_write(self, url, copies):
        plan = {0: (LATENCY, *[5 * LATENCY] * (copies - 1)), 2: ()}
        async with behind(url, plan, refusing, **ALWAYS) as (master, _):
            await master.unit(1).write_registers(0, [1])
            with pytest.raises(mb.ResponseTimeout):
                await master.unit(1).write_registers(0, [2])

    @on_virtual_clock
    async def test_repeats_of_a_loopbacks_reply_do_not_answer_the_next_loopback(self):
        plan = {1: (LATENCY, LATENCY, 1.2 * TIMEOUT)}
        async with behind(CONVERTER, plan, echoing, retries=0, **ALWAYS) as (master, _):
            assert await sweep(master, range(6)) == [1]

    @pytest.mark.parametrize("retries", [0, 2])
    @on_virtual_clock
    async def test_a_call_ends_though_the_unit_refuses_it_and_the_resync_read_alike(self, retries):
        settings = {"resync": "holding:10:3", "resync_always": True, "retries": retries}
        async with behind(CONVERTER, answer=lambda *_: hx("83 04"), **settings) as (master, converter):
            assert await sweep(master, range(4)) == [0, 1, 2, 3]
            assert len(converter.asked) == 7
            converter.answer = healthy_reply
            assert await sweep(master, range(4)) == []

    @on_virtual_clock
    async def test_a_call_ends_though_the_resync_read_gives_the_previous_reply(self):
        settings = {"resync": "holding:10:3", "resync_always": True}
        async with behind(CONVERTER, answer=lambda _, pdu: registers_pdu([0] * pdu[4]), **settings) as (
            master,
            far,
        ):
            for count in (3, 1):
                assert await master.unit(1).read_holding_registers(0, count) == [0] * count
        assert len(far.asked) == 3

    @on_virtual_clock
    async def test_shared_replies_are_kept_across_resync_requests(self):
        async with behind(CONVERTER, answer=echoing, max_age=60, **ALWAYS) as (master, converter):
            assert await sweep(master, [0, 1, 0, 1]) == []
        assert functions(converter) == [3, 8, 3]


class TestSettings:
    @on_virtual_clock
    async def test_a_unit_can_add_it_or_go_without(self):
        async with behind(CONVERTER, answer=refusing, **ALWAYS) as (master, converter):
            await sweep(master, range(2), resync=None)
            await sweep(master, range(2), unit=2, resync_always=False)
        assert 8 not in functions(converter)
        async with behind(CONVERTER, answer=refusing) as (master, converter):
            await sweep(master, range(2), **ALWAYS)
            await sweep(master, range(2), unit=2)
        assert functions(converter) == [3, 8, 3, 3, 3]

    @pytest.mark.parametrize(
        ("settings", "error", "words"),
        [
            ({"resync": "echo"}, ValueError, "resync must be 'loopback', or a read as TABLE:ADDRESS:COUNT"),
            ({"resync": True}, TypeError, "resync must be 'loopback'"),
            ({"resync": "holding"}, ValueError, "resync must be"),
            ({"resync": "holding:-1:1"}, ValueError, "resync must be"),
            ({"resync": "files:1:1"}, ValueError, "resync names the read 'files:1:1', but unknown table"),
            ({"resync": "holding:1:126"}, ValueError, "resync names the read .* 1 to 125"),
            ({"resync": "holding:70000:1"}, ValueError, "resync names the read"),
            ({"resync_always": True}, ValueError, "resync_always needs resync"),
        ],
    )
    def test_a_bad_one_is_refused(self, settings, error, words):
        with pytest.raises(error, match=words):
            mb.open_master("tcp://", **settings)

    @on_virtual_clock
    async def test_a_gateway_forwards_with_it(self):
        async with behind(CONVERTER, {0: ()}, refusing, retries=0, **LOOPBACK) as (master, converter):
            with pytest.raises(mb.ResponseTimeout):
                await master.unit(1).request(read_pdu(0, 1))
            assert await master.unit(1).request(read_pdu(1, 1)) == registers_pdu(contents(1, 1, 1))
        assert functions(converter) == [3, 8, 3]
