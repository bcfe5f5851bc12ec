"""Silences, timeouts, and replies that come late."""

import asyncio

import pytest

import modbus_aio as mb

from ...support.bench import THINKING, after, good_reply, healthy, in_turn, master_facing, saying
from ...support.clock import about, now, on_virtual_clock
from ...support.wire import CHARACTER, T35, contents, rtu

ON_THE_WIRE = 8 * CHARACTER


async def read(master, address, count=2, unit=17, **options):
    assert await master.unit(unit, **options).read_holding_registers(address, count) == contents(
        unit, address, count
    )


async def times_out(master, unit=17, match=None, **options):
    with pytest.raises(mb.ResponseTimeout, match=match) as caught:
        await master.unit(unit, **options).read_holding_registers(0, 2)
    return caught.value


@on_virtual_clock
async def test_each_request_follows_exactly_t35_of_silence():
    async with master_facing() as (master, device):
        opened = now()
        await asyncio.gather(read(master, 0), read(master, 2))
    assert device.times[0] - opened == about(T35, 1e-6)
    assert device.times[1] - device.times[0] == about(THINKING + T35, 1e-6)


@on_virtual_clock
async def test_a_byte_heard_during_the_silence_restarts_it():
    async with master_facing() as (master, device):
        opened = now()
        device.say(b"\xff", after=0.002)
        await read(master, 0)
    assert device.times[0] - opened == about(0.002 + T35, 1e-6)


@on_virtual_clock
async def test_nothing_is_sent_between_the_batches_of_another_frame():
    async with master_facing() as (master, device):
        device.node.inject(split=10, gap=0.016)
        began = now()
        await device.ask(rtu(9, "03 18" + "55" * 24), wait=0.001)
        await read(master, 0)
    assert device.times[0] - began == about(0.032 + T35)


@pytest.mark.parametrize("turnaround", [0.1, 0])
@on_virtual_clock
async def test_a_broadcast_returns_once_sent_and_is_followed_by_the_turnaround(turnaround):
    async with master_facing(turnaround=turnaround) as (master, device):
        await master.broadcast.write_register(1, 3)
        sent = now()
        await read(master, 0)
    assert (device.heard[0], device.times[0]) == (rtu(0, "06 0001 0003"), about(sent))
    assert device.times[1] - sent == about(ON_THE_WIRE + max(turnaround, T35))


@on_virtual_clock
async def test_a_units_delay_follows_its_neighbours_reply_even_on_a_busy_line():
    async with master_facing() as (master, device):
        await asyncio.gather(
            read(master, 0), read(master, 0, unit=5, delay=0.03), read(master, 2), read(master, 4)
        )
    assert [request[0] for request in device.heard] == [17, 5, 17, 17]
    assert device.times[1] - device.times[0] == about(THINKING + 0.03)


@on_virtual_clock
async def test_the_timeout_runs_from_the_end_of_the_request_on_the_wire():
    async with master_facing(None, "rtu://virtual?baud=1200") as (master, device):
        await times_out(master, timeout=0.2)
        assert now() - device.times[0] == about(8 * 11 / 1200 + 0.2)


@pytest.mark.parametrize("url", ["rtu://virtual?baud=1200", "rtu://virtual?baud=1200&timing=strict"])
@on_virtual_clock
async def test_a_reply_that_is_arriving_is_not_cut_off(url):
    async with master_facing(after(0.5), url) as (master, device):
        device.node.inject(split=1, gap=11 / 1200)
        await read(master, 0, 125)
        assert now() - device.times[0] > 2.8


@pytest.mark.parametrize("babble", [b"\x55", b"\x11", b"\x11\x03\xfa", b"\0"])
@pytest.mark.parametrize("url", ["rtu://virtual", "rtu://virtual?timing=strict", "ascii://virtual"])
@on_virtual_clock
async def test_a_line_that_babbles_fails_in_bounded_time(babble, url):
    def script(device, request):
        device.node.inject(split=3, gap=0.001)
        device.say(babble * 20000)

    async with master_facing(in_turn(script), url) as (master, _):
        began = now()
        await times_out(master, match="baud rate or parity")
        assert now() - began < 1
        error = await times_out(master, unit=5, match="never fell silent")
        assert not error.maybe_executed
        assert now() - began < 4


@pytest.mark.parametrize(
    ("script", "echo", "words"),
    [
        (None, False, "heard nothing at all"),
        (saying(b"\x9c\xe6\x18\x7e\x98"), False, r"heard noise \(5 bytes.*baud rate or parity"),
        (None, True, "heard only our own echo"),
        (saying(rtu(9, "03 02 0001")), False, "another unit, unit 9"),
        (saying(rtu(17, "03 04 0001 0002")[:6]), False, "unfinished frame"),
    ],
)
@on_virtual_clock
async def test_a_timeout_says_what_was_heard(script, echo, words):
    async with master_facing(script, echo=echo) as (master, _):
        error = await times_out(master, match=words)
    assert (error.unit, error.function, bool(error.received)) == (17, 3, bool(script or echo))


@pytest.mark.parametrize("url", ["rtu://virtual", "rtu://virtual?timing=strict", "rtu+tcp://virtual"])
@on_virtual_clock
async def test_a_stalled_loop_does_not_fail_a_request(url):
    loop = asyncio.get_running_loop()

    def script(device, request):
        device.node.inject(delay=0.01)
        device.node.send(good_reply(request))
        loop.stall(5)

    async with master_facing(script, url) as (master, _):
        await read(master, 0)


class TestUnansweredAttempts:
    @pytest.mark.parametrize("url", ["rtu://virtual", "rtu+tcp://virtual"])
    @pytest.mark.parametrize("latency", [0.51, 0.75, 0.99])
    @on_virtual_clock
    async def test_a_late_reply_is_reported_and_never_the_next_answer(self, url, latency, caplog):
        async with master_facing(in_turn(after(latency)), url) as (master, device):
            await times_out(master)
            await read(master, 100)
            assert master.unit(17).counters.late_replies == 1
        assert device.times[1] - device.times[0] == about(latency, 0.003)
        assert "late reply from unit 17, 0." in caplog.text

    @pytest.mark.parametrize(("guard", "wait"), [(None, 0.5), (2, 2), (0, 0)])
    @on_virtual_clock
    async def test_the_unit_waits_for_the_guard_time(self, guard, wait):
        async with master_facing(in_turn(None), guard=guard) as (master, device):
            await times_out(master)
            failed = now()
            await read(master, 100)
        assert device.times[1] - failed == about(wait)

    @on_virtual_clock
    async def test_other_units_go_on_meanwhile_and_ignore_the_late_reply(self):
        async with master_facing(in_turn(after(0.51), after(0.1))) as (master, device):
            await times_out(master)
            failed = now()
            await asyncio.gather(read(master, 100), read(master, 0, unit=5))
        assert (device.heard[1][0], device.times[1]) == (5, about(failed))

    @on_virtual_clock
    async def test_a_retry_that_is_answered_leaves_one_attempt_unanswered(self):
        async with master_facing(after(0.7), retries=1) as (master, _):
            for address in (0, 100, 200):
                await read(master, address)
            assert master.counters.late_replies == 2

    @on_virtual_clock
    async def test_a_reply_of_another_shape_is_recognised_even_after_the_guard(self):
        async with master_facing(in_turn(after(1.05), after(0.1))) as (master, _):
            await times_out(master)
            await read(master, 100, count=3)
            assert master.counters.late_replies == 1

    @on_virtual_clock
    async def test_a_mismatched_reply_does_not_leave_the_master_one_behind(self):
        def stale_first(device, request):
            device.say(rtu(17, "03 02 DEAD"))
            device.say(good_reply(request), 0.05)

        async with master_facing(in_turn(stale_first, after(0.1))) as (master, _):
            with pytest.raises(mb.InvalidResponse):
                await read(master, 0)
            await read(master, 100)


@on_virtual_clock
async def test_counters_and_the_frame_hook(caplog):
    events = []
    caplog.set_level("DEBUG", "modbus_aio.frames")
    async with master_facing(in_turn(healthy, None), on_frame=events.append) as (master, device):
        await read(master, 0)
        await times_out(master, unit=5)
        assert master.counters == mb.Counters(
            frames_sent=2,
            frames_received=1,
            timeouts=1,
            replies=1,
            latency_total=about(THINKING - ON_THE_WIRE),
            latency_max=about(THINKING - ON_THE_WIRE),
        )
        assert master.unit(5).counters == mb.Counters(frames_sent=1, timeouts=1)
    assert [(event.direction, event.unit, event.data) for event in events] == [
        ("tx", 17, device.heard[0]),
        ("rx", 17, good_reply(device.heard[0])),
        ("tx", 5, device.heard[1]),
    ]
    assert events[1].time - events[0].time == about(THINKING)
    assert "tx 11 03 00 00 00 02" in caplog.text


@on_virtual_clock
async def test_a_hook_that_raises_is_logged_and_harms_nothing(caplog):
    async with master_facing(on_frame=lambda event: 1 / 0) as (master, _):
        await read(master, 0)
    assert "ZeroDivisionError" in caplog.text
