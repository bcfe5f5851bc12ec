"""Opening that is cancelled, peers that close at once, and the system's limits."""

import asyncio
import socket

import pytest
import uvloop

import modbus_aio as mb

from ...support.bench import filled_store
from ...support.clock import until
from ...support.wire import mbap


@pytest.mark.parametrize("run", [asyncio.run, uvloop.run], ids=["asyncio", "uvloop"])
@pytest.mark.parametrize("scheme", ["tcp", "udp"])
def test_a_slave_whose_opening_is_cancelled_lets_go_of_its_port(run, scheme):
    async def main():
        async with mb.open_slave(f"{scheme}://:0", {}) as first:
            url = first.url
        for turns in range(8):
            opening = asyncio.create_task(mb.open_slave(url, {}))
            for _ in range(turns):
                await asyncio.sleep(0)
            opening.cancel()
            await asyncio.wait([opening])
            if not opening.cancelled():
                await opening.result().close()
            async with mb.open_slave(url, {}) as again:
                assert again.url == url

    run(main())


async def test_writes_to_a_device_that_closes_after_each_reply():
    class Device(asyncio.Protocol):
        def connection_made(self, transport):
            self.transport = transport

        def data_received(self, data):
            written.append(data[-1])
            self.transport.write(data)
            self.transport.write_eof()

    written = []
    async with await asyncio.get_running_loop().create_server(Device, "127.0.0.1", 0) as server:
        async with mb.open_master(f"tcp://:{server.sockets[0].getsockname()[1]}", retries=0) as master:
            await asyncio.gather(*(master.unit(1).write_register(0, value) for value in range(4)))
            for value in range(4, 8):
                await master.unit(1).write_register(0, value)
        await asyncio.sleep(0.05)
    assert written == list(range(8))


async def test_clients_are_refused_before_the_descriptors_run_out(monkeypatch, caplog):
    monkeypatch.setattr("resource.getrlimit", lambda _: (4, 4))
    async with mb.open_slave("tcp://:0", {}) as slave:
        with socket.create_connection(slave.address), socket.create_connection(slave.address):
            with socket.create_connection(slave.address):
                await until(lambda: "ulimit -n" in caplog.text)
            assert slave.connections == 2


async def test_a_datagram_full_of_requests_is_ignored():
    request = mbap(1, 17, "03 0000 007D")
    async with mb.open_slave("udp://:0", {17: filled_store()}) as slave:
        with socket.socket(type=socket.SOCK_DGRAM) as client:
            client.sendto(request * 100, slave.address)
            client.sendto(request, slave.address)
            await until(lambda: slave.counters.frames_sent)
        assert slave.counters.frames_sent == 1
