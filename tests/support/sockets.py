import asyncio
from contextlib import asynccontextmanager, suppress

from .wire import healthy_reply, mbap


async def read_mbap(reader):
    """(transaction, unit, PDU)"""
    async with asyncio.timeout(20):
        header = await reader.readexactly(7)
        return (
            int.from_bytes(header[:2]),
            header[6],
            await reader.readexactly(int.from_bytes(header[4:6]) - 1),
        )


def good_mbap(request):
    transaction, unit, pdu = request
    return mbap(transaction, unit, healthy_reply(unit, pdu))


async def serve_healthily(reader, writer):
    while True:
        writer.write(good_mbap(await read_mbap(reader)))


async def hang_up(writer):
    writer.close()
    with suppress(OSError):
        await writer.wait_closed()


@asynccontextmanager
async def scripted_server(*scripts, port=0):
    """One script for each connection, and a healthy device after them. Yields the port."""
    tasks = []

    async def serve(reader, writer):
        script = scripts[len(tasks)] if len(tasks) < len(scripts) else serve_healthily
        tasks.append(asyncio.current_task())
        with suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
            await script(reader, writer)
        await hang_up(writer)

    server = await asyncio.start_server(serve, "127.0.0.1", port)
    try:
        yield server.sockets[0].getsockname()[1]
    finally:
        # Connections that the kernel has accepted reach `serve` first.
        await asyncio.sleep(0.01)
        server.close()
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


@asynccontextmanager
async def client_of(slave, **options):
    reader, writer = await asyncio.open_connection(*slave.address, **options)
    try:
        yield reader, writer
    finally:
        writer.transport.abort()
        await hang_up(writer)


async def is_closed_by_peer(reader):
    async with asyncio.timeout(20):
        try:
            return await reader.read() == b""
        except ConnectionError:
            return True
