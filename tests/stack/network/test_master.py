"""The master's side of MBAP, and of serial framing without gaps."""

import asyncio
import socket

import pytest

import modbus_aio as mb

from ...support import bench
from ...support.bench import in_turn, master_facing
from ...support.clock import now, on_virtual_clock, until
from ...support.sockets import good_mbap, read_mbap, scripted_server, serve_healthily
from ...support.wire import contents, healthy_reply, hx, mbap


def good(request, transaction=None):
    number = int.from_bytes(request[:2]) if transaction is None else transaction
    return mbap(number, request[6], healthy_reply(request[6], request[7:]))


def after(seconds, change=lambda reply: reply, **options):
    return lambda device, request: device.say(change(good(request, **options)), seconds)


async def read(master, address, unit=1, **options):
    assert await master.unit(unit, **options).read_holding_registers(address, 2) == contents(unit, address, 2)


@on_virtual_clock
async def test_one_request_is_in_flight_by_default():
    async with master_facing(after(0.1), "tcp://") as (master, device):
        await asyncio.gather(read(master, 0), read(master, 10))
    assert device.times[1] - device.times[0] >= 0.1


@on_virtual_clock
async def test_pipelined_replies_come_in_any_order_and_each_frame_is_one_write():
    script = in_turn(*(after(delay) for delay in (0.3, 0.1, 0.2, 0.1)))
    async with master_facing(script, "tcp://", max_in_flight=3) as (master, device):
        await asyncio.gather(*(read(master, 10 * n) for n in range(4)))
    assert [round(time - device.times[0], 3) for time in device.times] == [0, 0, 0, 0.1]
    assert [len(request) for request in device.heard] == [12] * 4


@pytest.mark.parametrize("unit", [0, 255])
@on_virtual_clock
async def test_a_device_that_is_asked_directly_may_answer_under_any_id(unit):
    async with master_facing(after(0, lambda reply: reply[:6] + b"\x63" + reply[7:]), "tcp://") as (
        master,
        _,
    ):
        await read(master, 0, unit)


@on_virtual_clock
async def test_a_late_reply_does_not_leave_the_master_one_behind():
    async with master_facing(in_turn(after(0.6), after(0.2), after(0)), "tcp://") as (master, _):
        with pytest.raises(mb.ResponseTimeout):
            await read(master, 0)
        await read(master, 10)
        await read(master, 20)
        assert (master.counters.late_replies, master.counters.link_losses) == (1, 0)


@on_virtual_clock
async def test_an_id_that_is_owed_is_skipped_when_the_ids_wrap(monkeypatch):
    monkeypatch.setattr("modbus_aio._stack.master.matching.transaction_ids._LAST_ID", 4)
    monkeypatch.setattr("modbus_aio._stack.master.matching.transaction_ids._random_id", lambda: 0)
    async with master_facing(in_turn(None, *[after(0)] * 8), "tcp://", max_in_flight=2) as (master, device):
        with pytest.raises(mb.ResponseTimeout):
            await read(master, 0)
        for address in range(8):
            await read(master, address)
    assert [request[1] for request in device.heard] == [1, 2, 3, 4, 2, 3, 4, 2, 3]


@on_virtual_clock
async def test_owed_ids_are_bounded_by_a_new_connection(monkeypatch):
    monkeypatch.setattr("modbus_aio._stack.master.matching.transaction_ids._MAX_UNANSWERED", 2)
    async with master_facing(None, "tcp://", retries=1) as (master, _):
        with pytest.raises(mb.ResponseTimeout):
            await read(master, 0)
        assert master.counters.link_losses == 1


@pytest.mark.parametrize("piece", [None, 1, 5])
@on_virtual_clock
async def test_heartbeats_and_splits(piece):
    async with master_facing(after(0, lambda reply: b"\xff" + reply + b"\xff\xff"), "tcp://") as (
        master,
        device,
    ):
        device.node.inject(split=piece, gap=0.3, frames=None)
        for address in range(3):
            await read(master, address, timeout=2)
        assert master.counters.link_losses == 0


@on_virtual_clock
async def test_leftovers_never_join_the_next_reply():
    async with master_facing(after(0, lambda reply: reply + b"\0\2\0"), "tcp://") as (master, _):
        for address in range(3):
            await read(master, address)


@pytest.mark.parametrize(
    ("tail", "words"),
    [
        ("0000 0009 01 03 04 0001 0002", "short of its MBAP length"),
        ("0000 0006 01 03 04 0001 0002", "byte count is 4"),
        ("0000 0008 01 03 04 0001 0002 00", "byte count is 4"),
        ("0000 0000 01 03", "impossible length"),
        ("0001 0007 01 03 04 0001 0002", "protocol id"),
    ],
)
@on_virtual_clock
async def test_an_mbap_fault_is_named_and_the_link_renewed(tail, words):
    script = in_turn(lambda device, request: device.say(request[:2] + hx(tail)), after(0))
    async with master_facing(script, "tcp://") as (master, _):
        first, second = (asyncio.create_task(read(master, address)) for address in (0, 10))
        with pytest.raises(mb.InvalidResponse, match=words):
            await first
        await second
        assert master.counters.link_losses == 1


@on_virtual_clock
async def test_a_gateway_that_does_not_echo_the_id_needs_lock_step():
    async with master_facing(after(0.01, transaction=0), "tcp://") as (master, _):
        with pytest.raises(mb.ResponseTimeout, match="lock_step"):
            await read(master, 0)
        await asyncio.gather(*(read(master, address, quirks={"lock_step"}) for address in (10, 20)))


@on_virtual_clock
async def test_lock_step_keeps_the_rule_for_owed_replies():
    script = in_turn(after(0.7, transaction=1), after(0.3, transaction=1))
    async with master_facing(script, "tcp://", quirks={"lock_step"}, max_in_flight=8) as (master, _):
        results = await asyncio.gather(read(master, 0), read(master, 10), return_exceptions=True)
    assert [type(result) for result in results] == [mb.ResponseTimeout, type(None)]


@on_virtual_clock
async def test_a_broadcast_is_not_waited_for_and_its_confirmation_harms_nothing():
    async with master_facing(after(0.2), "tcp://") as (master, device):
        began = now()
        await master.broadcast.write_register(1, 2)
        assert now() == began
        await read(master, 0)
    assert device.heard[0] == mbap(0, 0, "06 0001 0002")


@on_virtual_clock
async def test_rtu_pieces_may_come_hundreds_of_milliseconds_apart():
    async with master_facing(bench.healthy, "rtu+tcp://") as (master, device):
        device.node.inject(split=2, gap=0.7)
        await read(master, 0)


async def test_an_idle_close_costs_the_next_request_nothing():
    async def once(reader, writer):
        writer.write(good_mbap(await read_mbap(reader)))

    async with (
        scripted_server(once) as port,
        mb.open_master(f"tcp://:{port}", retries=0, timeout=5) as master,
    ):
        await read(master, 0)
        await until(lambda: master.counters.link_losses)
        await master.unit(1).write_register(0, 1)


@on_virtual_clock
async def test_a_close_that_a_stalled_loop_has_not_seen_costs_nothing_either():
    loop, ends = asyncio.get_running_loop(), []

    def answer():
        ends[-1].send(good(ends[-1].recv(12)))
        loop.remove_reader(ends[-1])

    async def connect(factory):
        ours, theirs = socket.socketpair()
        ends.append(theirs)
        loop.add_reader(theirs, answer)
        await loop.create_connection(factory, sock=ours)

    async with mb.open_master("tcp://", retries=0, connect=connect) as master:
        await read(master, 0)
        ends[0].close()
        loop.stall(1)
        await master.unit(1).write_register(0, 1)
    ends[1].close()


async def test_after_a_reboot_a_read_is_retried_and_a_write_is_not():
    async def reboot(reader, writer):
        await read_mbap(reader)
        writer.transport.abort()

    async def read_then_reboot(reader, writer):
        writer.write(good_mbap(await read_mbap(reader)))
        await reboot(reader, writer)

    async with (
        scripted_server(reboot, read_then_reboot, serve_healthily) as port,
        mb.open_master(f"tcp://:{port}", timeout=60) as master,
    ):
        await read(master, 0)
        with pytest.raises(mb.LinkError) as caught:
            await master.unit(1).write_register(0, 1)
        assert caught.value.maybe_executed
        await read(master, 10)


@pytest.mark.parametrize(("options", "expected"), [("", 30), ("?keepalive=9", 9), ("?keepalive=0", 0)])
async def test_keepalive(options, expected):
    async with scripted_server() as port, mb.open_master(f"tcp://:{port}{options}") as master:
        sock = master._dispatcher.connection.link.socket
        assert sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
        enabled = sock.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
        assert (enabled and sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE)) == expected
