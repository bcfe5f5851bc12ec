"""Both roles on every kind of socket."""

import asyncio
import socket

import pytest
import uvloop

import modbus_aio as mb

from ...support.bench import filled_store, good_reply
from ...support.clock import until
from ...support.sockets import client_of, hang_up
from ...support.wire import contents, hx, mbap, rtu

SCHEMES = ["tcp", "udp", "rtu+tcp", "ascii+tcp", "rtu+udp"]


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


IPV6 = pytest.param("[::1]", marks=pytest.mark.skipif(not has_ipv6(), reason="no IPv6 loopback"))


async def exchange(url):
    async with (
        mb.open_slave(url, {17: filled_store()}) as slave,
        mb.open_master(slave.url, timeout=5) as master,
    ):
        unit = master.unit(17)
        await unit.write_registers(200, range(100))
        reads = [unit.read_holding_registers(address, 100) for address in (0, 200)]
        assert await asyncio.gather(*reads) == [contents(17, 0, 100), list(range(100))]
        with pytest.raises(mb.IllegalFunction):
            await unit.request(b"\x41\x01")
        assert slave.connections == 1


@pytest.mark.parametrize("host", ["127.0.0.1", IPV6, "localhost"])
@pytest.mark.parametrize("scheme", SCHEMES)
async def test_every_endpoint(scheme, host):
    await exchange(f"{scheme}://{host}:0")


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_endpoint_under_uvloop(scheme):
    uvloop.run(exchange(f"{scheme}://:0"))


@pytest.mark.parametrize("scheme", ["tcp", "udp"])
async def test_no_host_means_loopback_and_a_taken_port_is_explained(scheme):
    async with mb.open_slave(f"{scheme}://:0", {1: mb.Handler()}) as slave:
        assert slave.address[0] == "127.0.0.1"
        with pytest.raises(mb.LinkError, match="already in use"):
            await mb.open_slave(slave.url, {1: mb.Handler()})


@pytest.mark.parametrize("scheme", ["tcp", "udp"])
async def test_nobody_listening(scheme):
    async with mb.open_slave(f"{scheme}://:0", {1: mb.Handler()}) as slave:
        pass
    with pytest.raises(mb.LinkError, match="refused"):
        async with mb.open_master(slave.url, timeout=60) as master:
            await master.unit(1).read_coils(0, 1)


async def test_a_bad_datagram_spoils_only_itself():
    loop = asyncio.get_running_loop()
    async with mb.open_slave("udp://:0", {17: filled_store()}) as slave:
        with socket.socket(type=socket.SOCK_DGRAM) as client:
            client.setblocking(False)
            client.connect(slave.address)
            for datagram in (b"", b"junk", mbap(1, 17, "03 0000 0001")[:-1], hx("0001 0000 FFFF 11 03")):
                client.send(datagram)
            client.send(mbap(2, 17, "03 0001 0001"))
            assert await loop.sock_recv(client, 300) == mbap(2, 17, "03 02 4269")


async def test_udp_peers_are_bounded_and_a_new_one_is_still_served():
    async with mb.open_slave("udp://:0", {17: filled_store()}, max_connections=2) as slave:
        for _ in range(6):
            async with mb.open_master(slave.url, timeout=5) as master:
                assert await master.unit(17).read_holding_registers(0, 1) == [17000]
        await until(lambda: slave.connections <= 2)


async def test_an_rtu_slave_answers_each_request_in_a_segment():
    requests = [rtu(17, f"03 000{address} 0001") for address in range(3)]
    async with (
        mb.open_slave("rtu+tcp://:0", {17: filled_store()}) as slave,
        client_of(slave) as (reader, writer),
    ):
        writer.write(b"".join(requests))
        assert await reader.readexactly(21) == b"".join(map(good_reply, requests))


async def test_a_device_that_dials_in_and_dials_again():
    loop = asyncio.get_running_loop()
    with socket.create_server(("127.0.0.1", 0)) as door:
        door.setblocking(False)

        async def accept(factory):
            sock, _ = await loop.sock_accept(door)
            await loop.connect_accepted_socket(factory, sock)

        async with mb.open_master(
            "rtu+tcp://?connect_timeout=60", connect=accept, lazy=True, timeout=5
        ) as master:
            for address in (1, 2):
                reader, writer = await asyncio.open_connection(*door.getsockname())
                reading = asyncio.create_task(master.unit(9).read_holding_registers(address, 1))
                writer.write(good_reply(await reader.readexactly(8)))
                assert await reading == [9000 + address]
                await hang_up(writer)
                await until(lambda: not master.connected)


async def test_a_slave_that_dials_out():
    loop, calls = asyncio.get_running_loop(), asyncio.Queue()
    async with await asyncio.start_server(
        lambda *streams: calls.put_nowait(streams), "127.0.0.1", 0
    ) as server:
        address = server.sockets[0].getsockname()
        async with mb.open_slave(
            "tcp://", {17: filled_store()}, connect=lambda new: loop.create_connection(new, *address)
        ):
            reader, writer = await calls.get()
            writer.write(mbap(7, 17, "03 0001 0001"))
            assert await reader.readexactly(11) == mbap(7, 17, "03 02 4269")
        await hang_up(writer)
