"""Many clients poll one slow device through a gateway, with and without shared reads."""

import asyncio
import struct
from contextlib import suppress
from multiprocessing.connection import Connection

import modbus_aio as mb

from .harness import OURS, Figures, Suite, check, child
from .wire import HOST, PACKED, UNIT

UNSHARED, PEER = "unshared+modbus_aio", "modbus_proxy"
_LATENCY, _INTERVAL = 0.3, 1.0
_REQUEST = struct.pack(">2xHBBHH", 6, UNIT, 3, 0, 10)
_REPLY = struct.pack(">2xHBBB", 23, UNIT, 3, 20) + PACKED[:20]


async def _serve(stack: str, pipe: Connection) -> None:
    """The device, which answers one request at a time, and the gateway in front of it."""
    requests, busy = 0, asyncio.Lock()

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        nonlocal requests
        while request := await reader.read(2 + len(_REQUEST)):
            async with busy:
                await asyncio.sleep(_LATENCY)
            requests += 1
            writer.write(request[:2] + _REPLY)

    device = await asyncio.start_server(answer, HOST, 0)
    url = f"tcp://{HOST}:{device.sockets[0].getsockname()[1]}"
    if stack == PEER:
        from modbus_proxy import ModBus

        gateway = ModBus({"modbus": {"url": url}, "listen": {"bind": f"{HOST}:0"}})
        await gateway.start()
    else:
        master = await mb.open_master(url, retries=0, max_age=0 if stack == OURS else None)
        gateway = await mb.open_slave(f"tcp://{HOST}:0", {UNIT: master.unit(UNIT)})
    pipe.send(gateway.address[1])
    await asyncio.to_thread(pipe.recv)
    pipe.send(requests)


async def _client(port: int, start: float, polls: int) -> list[float]:
    """How long each answer took, of those that came before the next poll."""
    loop, waits = asyncio.get_running_loop(), []
    reader, writer = await asyncio.open_connection(HOST, port)
    for number in range(polls):
        await asyncio.sleep((due := start + number * _INTERVAL) - loop.time())
        writer.write(number.to_bytes(2) + _REQUEST)
        with suppress(TimeoutError):
            async with asyncio.timeout_at(due + _INTERVAL):
                while (reply := await reader.readexactly(2 + len(_REPLY)))[:2] != number.to_bytes(2):
                    pass
                check(reply[2:] == _REPLY, "a reply is wrong")
                waits.append(loop.time() - due)
    writer.close()
    return waits


def _poll(stack: str, clients: int, polls: int) -> Figures:
    async def run(port: int) -> tuple[list[float], float]:
        loop = asyncio.get_running_loop()
        start = loop.time() + 0.1
        each = (_client(port, start + _INTERVAL * number / clients, polls) for number in range(clients))
        return [wait for waits in await asyncio.gather(*each) for wait in waits], loop.time() - start

    with child(lambda pipe: asyncio.run(_serve(stack, pipe))) as gateway:
        waits, took = asyncio.run(run(gateway.receive()))
        return {
            f"{clients} clients, % answered in time": 100 * len(waits) / (clients * polls),
            f"{clients} clients, longest of those, ms": 1000 * max(waits, default=0),
            f"{clients} clients, device's requests per s": gateway.ask() / took,
        }


def slow_device(stack: str, seconds: float) -> Figures:
    polls = max(1, int(16 * seconds))
    return _poll(stack, 5, polls) | _poll(stack, 50, polls)


SUITES = [
    Suite("sharing", "clients that poll a 300 ms device once a second", slow_device, (OURS, UNSHARED, PEER))
]
