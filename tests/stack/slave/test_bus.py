"""A slave among others on one line."""

import asyncio

import pytest

import modbus_aio as mb

from ...support.bench import filled_store, good_reply, slave_facing
from ...support.clock import about, now, on_virtual_clock
from ...support.wire import CHARACTER, T35, ending_in_zero, flip, hx, rtu

READ = rtu(17, "03 000A 0004")
HIDDEN = rtu(17, "06 0032 DEAD")
NEIGHBOURS = [
    [rtu(9, "03 0000 0001"), rtu(9, "03 02 0001")],
    [rtu(9, "03 0000 007D"), rtu(9, "03 FA" + "11" * 250)],
    [rtu(9, "03 1000 0002"), rtu(9, "03 1000 0002")],
    [rtu(9, "03 0000 0001"), rtu(9, "83 02")],
    [rtu(9, "10 0000 0001 02 0001"), rtu(9, "10 0000 0001")],
    [rtu(9, "06 0000 0001"), rtu(9, "06 0000 0001")],
    [rtu(9, "11"), rtu(9, "11 02 01 FF")],
    [rtu(9, "03 06 0001 0002 0003")],
    [rtu(9, "10 0000 0001")],
]


@pytest.mark.parametrize("frames", NEIGHBOURS)
@pytest.mark.parametrize("pause", [None, 0.003], ids=["one batch", "apart"])
@on_virtual_clock
async def test_it_keeps_its_place_and_speaks_only_for_itself(frames, pause):
    async with slave_facing() as (slave, master):
        for frame in frames if pause else ():
            await master.ask(frame, pause)
        assert await master.ask((b"" if pause else b"".join(frames)) + READ) == good_reply(READ)
        assert (len(master.heard), slave.counters.crc_errors) == (1, 0)


@pytest.mark.parametrize(
    "frames",
    [
        [rtu(9, "64 0102"), rtu(9, "64 01020304")],
        [rtu(9, "06 1B59 44FA0000")] * 2,
        [rtu(9, "03 0000 0002"), flip(rtu(9, "03 04 0001 0002"), 2)],
        [rtu(9, "03 0000 0020"), rtu(9, "03 40" + "22" * 64)[:30]],
        [b"\x93\x17\xe5\x21\x44"],
    ],
)
@on_virtual_clock
async def test_it_recovers_from_frames_that_it_cannot_size(frames):
    async with slave_facing() as (_, master):
        for frame in frames:
            await master.ask(frame, 0.003)
        assert await master.ask(READ, wait=0.06) == good_reply(READ)


@pytest.mark.parametrize("after", ["", "00", "FF", "FF 00", "00 FF"])
@pytest.mark.parametrize(
    "loop_back",
    [
        rtu(17, "08 0000 A537"),
        rtu(17, "08 0000 0102 0304"),
        ending_in_zero(lambda n: rtu(17, f"08 0000 {n:04X}")),
    ],
)
@on_virtual_clock
async def test_glitches_after_a_loop_back_are_not_sent_back(loop_back, after):
    async with slave_facing() as (_, master):
        assert await master.ask(loop_back + hx(after)) == loop_back


@on_virtual_clock
async def test_a_neighbours_reply_that_also_reads_as_a_request_hides_nothing():
    looks_like_a_request = rtu(9, "03 10 000000")
    reply = rtu(9, looks_like_a_request[1:] + HIDDEN + bytes(3))
    store = filled_store()
    async with slave_facing({17: store}) as (_, master):
        assert await master.ask(rtu(9, "03 0000 0008") + reply) == b""
    assert store.holding_registers[50] == 17050


@pytest.mark.parametrize(
    ("url", "options", "silence"),
    [
        ("rtu://virtual", {}, T35),
        ("rtu://virtual?timing=strict", {}, T35 + CHARACTER),
        ("rtu://v", {"reply_delay": 0.02}, 0.02),
    ],
)
@on_virtual_clock
async def test_the_silence_before_a_reply(url, options, silence):
    async with slave_facing(url=url, **options) as (_, master):
        sent = now()
        await master.ask(READ)
    assert master.times[0] - sent == about(silence, 1e-6)


@on_virtual_clock
async def test_many_units_on_one_port_and_a_broadcast_to_all():
    first, second, writes = filled_store(1), filled_store(2), []
    second.watch(lambda *write: writes.append(write))
    async with slave_facing({1: first, 2: second, 3: second}) as (_, master):
        for unit in (1, 2):
            assert await master.ask(rtu(unit, "03 0000 0001")) == good_reply(rtu(unit, "03 0000 0001"))
        for pdu in ("06 0005 0007", "06 FFFF 0007", "03 0000 0001", "17 0000 0001 0006 0001 02 0009", "41"):
            assert await master.ask(rtu(0, pdu)) == b""
    assert (first.holding_registers[5:7], writes) == ([7, 1006], [("holding_registers", 5, [7])])


@pytest.mark.parametrize("unit", [0, 255])
@on_virtual_clock
async def test_reserved_unit_ids_with_their_quirk(unit):
    async with slave_facing({unit: filled_store(unit)}, quirks={"reserved_unit_id"}) as (_, master):
        assert await master.ask(rtu(unit, "03 0000 0001")) == good_reply(rtu(unit, "03 0000 0001"))


class Slow(mb.Handler):
    finished = 0

    async def read_holding_registers(self, address, count):
        await asyncio.sleep(0.2 if address == 10 else 0)
        self.finished += 1
        return [address] * count


@pytest.mark.parametrize(
    ("following", "heard"),
    [
        (rtu(17, "03 0001 0001"), rtu(17, "03 02 0001")),
        (rtu(9, "03 0001 0001"), b""),
        (rtu(0, "06 0001 0001"), b""),
        (flip(rtu(17, "03 0001 0001"), 3), b""),
        (b"\xff", rtu(17, "03 08" + "000A" * 4)),
        (rtu(9, "03 02 0001"), rtu(17, "03 08" + "000A" * 4)),
    ],
)
@on_virtual_clock
async def test_the_reply_to_an_abandoned_request_is_not_sent(following, heard):
    handler = Slow()
    async with slave_facing({17: handler}) as (_, master):
        await master.ask(READ, wait=0.1)
        assert await master.ask(following) == heard
    assert handler.finished >= 1


@on_virtual_clock
async def test_of_two_requests_in_one_batch_only_the_last_is_answered():
    async with slave_facing() as (slave, master):
        assert await master.ask(rtu(17, "03 0000 0001") + READ) == good_reply(READ)
        assert slave.unit_counters(17).late_replies == 1


@pytest.mark.parametrize("url", ["rtu://virtual?echo=true", "rtu://virtual"])
@on_virtual_clock
async def test_its_own_echo_is_no_request(url):
    store, writes = filled_store(), []
    store.watch(lambda *write: writes.append(write))
    # Without the option, the echo is learnt from a read.
    requests = [HIDDEN, READ, HIDDEN] if "echo" in url else [READ, HIDDEN, HIDDEN]
    async with slave_facing({17: store}, url, echo=True) as (slave, master):
        for request in requests:
            assert await master.ask(request) == good_reply(request)
        assert (slave.counters.echoes, len(writes)) == (3, 2)


@on_virtual_clock
async def test_the_same_write_twice_is_carried_out_twice_where_there_is_no_echo():
    async with slave_facing() as (_, master):
        assert [await master.ask(HIDDEN, 0.01), await master.ask(HIDDEN, 0.01)] == [HIDDEN, HIDDEN]


@on_virtual_clock
async def test_closing_lets_a_handler_finish_within_its_grace_and_cancels_the_rest():
    for grace, heard in ((1, [rtu(17, "03 08" + "000A" * 4)]), (0.05, [])):
        async with slave_facing({17: Slow()}, grace=grace) as (slave, master):
            await master.ask(READ, wait=0.1)
            waiting = asyncio.create_task(slave.serve_forever())
            await slave.close()
            await waiting
            await asyncio.sleep(1)
        assert master.heard == heard


@on_virtual_clock
async def test_an_exception_frame_with_its_address_is_not_answered():
    async with slave_facing() as (_, master):
        assert await master.ask(hx("11 83 02 C1 34")) == b""
