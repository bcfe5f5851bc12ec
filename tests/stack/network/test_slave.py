"""Many clients, and the limits that keep them in bounds."""

import asyncio
import socket
from contextlib import AsyncExitStack

import pytest

import modbus_aio as mb

from ...support.bench import filled_store
from ...support.clock import on_virtual_clock, until
from ...support.sockets import client_of, good_mbap, is_closed_by_peer, read_mbap
from ...support.wire import hx, mbap, read_pdu


class Gated(mb.Handler):
    """Reads of address 0 wait for the gate."""

    def __init__(self):
        self.gate, self.waiting, self.finished = asyncio.Event(), 0, 0

    async def read_holding_registers(self, address, count):
        if not address:
            self.waiting += 1
            await self.gate.wait()
        self.finished += 1
        return [address] * count


async def is_served(streams, transaction=1):
    reader, writer = streams
    request = (transaction, 17, read_pdu(1, 1))
    writer.write(mbap(*request))
    return mbap(*await read_mbap(reader)) == good_mbap(request)


async def test_many_clients_pipeline_at_once():
    async def pipeline(first):
        requests = [(0xFF00 + n, 17, read_pdu(first + n, 3)) for n in range(200)]
        async with client_of(slave) as (reader, writer):
            writer.write(b"".join(mbap(*request) for request in requests))
            assert [mbap(*await read_mbap(reader)) for _ in requests] == [
                good_mbap(each) for each in requests
            ]

    async with mb.open_slave("tcp://:0", {17: filled_store()}) as slave:
        await asyncio.gather(*map(pipeline, range(30)))


async def test_units_0_and_255_are_ordinary_and_an_unknown_unit_gets_0a():
    async with (
        mb.open_slave("tcp://:0", {0: filled_store(0), 255: filled_store(255)}) as slave,
        mb.open_master(slave.url, timeout=5) as master,
    ):
        await master.unit(0).write_register(1, 7)
        assert await master.unit(255).read_holding_registers(1, 1) == [255001 % 65536]
        with pytest.raises(mb.GatewayPathUnavailable):
            await master.unit(1).read_coils(0, 1)


async def test_a_handler_sees_the_clients_address():
    class Nosy(mb.Handler):
        def read_holding_registers(self, address, count):
            return [mb.current_request().peer[1]]

    async with mb.open_slave("tcp://:0", {17: Nosy()}) as slave, client_of(slave) as (reader, writer):
        writer.write(mbap(1, 17, read_pdu(0, 1)))
        assert (await read_mbap(reader))[2][2:] == writer.get_extra_info("sockname")[1].to_bytes(2)


async def test_pending_requests_are_limited_and_finish_in_any_order():
    handler = Gated()
    async with (
        mb.open_slave("tcp://:0", {17: handler}, max_pending=2) as slave,
        client_of(slave) as (reader, writer),
    ):
        writer.write(b"".join(mbap(n, 17, read_pdu(address, 1)) for n, address in enumerate((0, 5, 6))))
        assert [await read_mbap(reader) for _ in range(2)] == [
            (2, 17, hx("83 06")),
            (1, 17, hx("03 02 0005")),
        ]
        handler.gate.set()
        assert await read_mbap(reader) == (0, 17, hx("03 02 0000"))


async def test_connections_are_limited():
    async with (
        mb.open_slave("tcp://:0", {17: filled_store()}, max_connections=2) as slave,
        client_of(slave) as first,
    ):
        async with client_of(slave) as second, client_of(slave) as (refused, _):
            assert await is_closed_by_peer(refused)
            assert await is_served(first) and await is_served(second)
        await until(lambda: slave.connections == 1)
        async with client_of(slave) as third:
            assert await is_served(third)


@on_virtual_clock
async def test_at_the_limit_the_longest_unused_connection_gives_way():
    async with (
        mb.open_slave("tcp://:0", {17: filled_store()}, max_connections=2) as slave,
        client_of(slave) as used,
        client_of(slave) as (unused, _),
    ):
        await asyncio.sleep(11)
        assert await is_served(used)
        async with client_of(slave) as new:
            assert await is_served(new) and await is_served(used) and await is_closed_by_peer(unused)


@pytest.mark.parametrize(
    ("url", "sent", "limit"),
    [
        ("tcp://:0", b"", 60),
        ("tcp://:0", b"\xff", 60),
        ("rtu+tcp://:0", b"\x11\x03", 60),
        ("tcp://:0", hx("0001 0000 0006 11 03"), 5),
        ("tcp://:0?slack=2", hx("0001"), 2),
    ],
)
@on_virtual_clock
async def test_idle_clients_and_unfinished_frames_are_dropped(url, sent, limit):
    async with (
        mb.open_slave(url, {17: filled_store()}, idle_timeout=60) as slave,
        client_of(slave) as (reader, writer),
    ):
        writer.write(sent)
        await asyncio.sleep(limit - 0.1)
        assert slave.connections == 1
        await asyncio.sleep(0.2)
        assert slave.connections == 0
        assert await is_closed_by_peer(reader)


@on_virtual_clock
async def test_a_client_that_keeps_asking_is_not_idle():
    async with (
        mb.open_slave("tcp://:0", {17: filled_store()}, idle_timeout=60) as slave,
        client_of(slave) as client,
    ):
        for _ in range(5):
            await asyncio.sleep(50)
            assert await is_served(client)


async def test_another_protocol_is_ignored_and_an_impossible_length_closes():
    async with mb.open_slave("tcp://:0", {17: filled_store()}) as slave, client_of(slave) as (reader, writer):
        writer.write(hx("0009 0001 0006 11 03 0000 0001") + b"\xff")
        assert await is_served((reader, writer))
        writer.write(hx("0001 0000 0FFF 11 03"))
        assert await is_closed_by_peer(reader)


async def test_a_client_that_floods_and_never_reads_is_no_longer_read_and_starves_nobody():
    flood = mbap(1, 17, read_pdu(0, 125)) * 200_000
    async with mb.open_slave("tcp://:0", {17: filled_store()}) as slave, client_of(slave) as polite:
        with socket.socket() as flooder:
            flooder.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            flooder.connect(slave.address)
            flooder.setblocking(False)
            sending = asyncio.create_task(asyncio.get_running_loop().sock_sendall(flooder, flood))
            await until(lambda: slave.connections == 2)
            port = list(slave._sessions)[1].link._transport
            while port.is_reading():
                assert await is_served(polite)
            assert port.get_write_buffer_size() < 64 * 1024
            assert await is_served(polite)
            sending.cancel()
            await asyncio.wait([sending])


async def test_a_client_that_has_finished_sending_still_gets_its_reply():
    handler = Gated()
    async with (
        mb.open_slave("tcp://:0", {17: handler}, grace=60) as slave,
        client_of(slave) as (reader, writer),
    ):
        writer.write(mbap(1, 17, read_pdu(0, 1)))
        writer.write_eof()
        await asyncio.sleep(0.02)
        handler.gate.set()
        assert await reader.read() == mbap(1, 17, "03 02 0000")


async def test_closing_is_graceful():
    handler = Gated()
    async with (
        mb.open_slave("tcp://:0", {17: handler}, grace=60) as slave,
        client_of(slave) as (reader, writer),
    ):
        writer.write(mbap(1, 17, read_pdu(0, 1)))
        await until(lambda: handler.waiting)
        closing = asyncio.create_task(slave.close())
        await asyncio.sleep(0.02)
        writer.write(mbap(2, 17, read_pdu(5, 1)))
        await asyncio.sleep(0.02)
        handler.gate.set()
        assert await reader.read() == mbap(1, 17, "03 02 0000")
        await closing


@pytest.mark.parametrize("turns", range(6))
async def test_closing_while_clients_arrive(turns):
    async with AsyncExitStack() as stack, mb.open_slave("tcp://:0", {17: Gated()}) as slave:
        for _ in range(3):
            stack.enter_context(socket.create_connection(slave.address))
        for _ in range(turns):
            await asyncio.sleep(0)
    assert slave.connections == 0


async def test_a_handler_that_hangs_is_cancelled_once_its_client_has_gone():
    handler = Gated()
    async with mb.open_slave("tcp://:0", {17: handler}, grace=0.01) as slave:
        async with client_of(slave) as (_, writer):
            writer.write(mbap(1, 17, read_pdu(0, 1)))
            await until(lambda: handler.waiting)
        await until(lambda: not slave.connections)
    assert not handler.finished
