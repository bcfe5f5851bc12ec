"""What runs inside Windows' Python. Each program asserts for itself, and fails on anything that is logged."""

import asyncio
import logging
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import modbus_aio as mb
from modbus_aio import blocking

READ = bytes.fromhex("0001 0000 0006 11 03 0000 0001")
REPLY = bytes.fromhex("0001 0000 0005 11 03 02 0007")
logged = []


def units(unit=17):
    return {unit: mb.DataStore(holding_registers={0: [7] * 200})}


async def exchange(url, unit=17):
    async with mb.open_master(url, timeout=5, retries=0) as master:
        for start in range(5):
            values = list(range(start, start + 100))
            await master.unit(unit).write_registers(100, values)
            assert await master.unit(unit).read_holding_registers(100, 100) == values
        assert isinstance(
            await failure(master.unit(unit).read_holding_registers(500, 1)), mb.IllegalDataAddress
        )


async def failure(awaitable):
    try:
        await awaitable
    except mb.ModbusError as error:
        return error
    raise AssertionError("it did not fail")


async def master(url):
    await exchange(url)


async def blocking_master(url):
    """Inside a running loop, as in a notebook."""
    with blocking.open_master(url, timeout=5) as master, ThreadPoolExecutor(4) as pool:
        unit, addresses = master.unit(17), range(100, 120)
        list(pool.map(unit.write_register, addresses, addresses))
        assert unit.read_holding_registers(100, 20) == list(addresses)
    assert threading.enumerate() == [threading.main_thread()]


def interrupted_call(url, address):
    """Unit 1 answers for that address only after the interrupt."""
    with blocking.open_master(url, timeout=60) as master:
        try:
            master.unit(1).read_holding_registers(int(address), 1)
        except KeyboardInterrupt:
            print("interrupted", flush=True)
            print(*master.unit(17).read_holding_registers(0, 1))
    assert threading.enumerate() == [threading.main_thread()]


async def slave(url):
    """Serves until its input ends."""
    roles = set()
    async with mb.open_slave(url, units(5), authorize=lambda request: not roles.add(request.role)) as served:
        print(served.url, flush=True)
        await asyncio.to_thread(sys.stdin.read)
    print(*roles)


async def surroundings():
    from serial import Serial, SerialException

    for number in range(1, 33):
        try:
            Serial(f"COM{number}").close()
        except SerialException:
            continue
        print(f"COM{number}")
    print(*(name for _, name in socket.if_nameindex()))


async def udp_slave_after_a_reset():
    """Windows tells of a closed port at the next receive. Wine does not, so the error is injected."""
    proactor, errors = asyncio.get_running_loop()._proactor, [OSError(0, "reset", None, 10054)]
    receive = proactor.recvfrom

    def recvfrom(*args):
        if errors:
            raise errors.pop()
        return receive(*args)

    proactor.recvfrom = recvfrom
    async with mb.open_slave("udp://:0", units()) as served:
        with socket.socket(type=socket.SOCK_DGRAM) as client:
            client.settimeout(5)
            client.sendto(READ * 100, served.address)
            client.sendto(READ, served.address)
            assert await asyncio.to_thread(client.recv, 100) == REPLY
    assert not errors


async def slave_after_failed_accepts():
    proactor = asyncio.get_running_loop()._proactor
    accept, errors = proactor.accept, [OSError(0, "", None, 10024), OSError(0, "", None, 64)]

    def failing(listener):
        if errors:
            raise errors.pop()
        return accept(listener)

    proactor.accept = failing
    async with mb.open_slave("tcp://:0", units()) as served:
        await exchange(served.url)
    assert not errors
    assert "cannot accept a connection" in logged.pop()


async def closing_with_clients():
    for turns in range(8):
        async with mb.open_slave("tcp://:0", units()) as served:
            clients = [socket.create_connection(served.address, 5) for _ in range(3)]
            for _ in range(turns):
                await asyncio.sleep(0)
        assert served.connections == 0
        for client in clients:
            client.close()
    async with mb.open_slave("tcp://:0", units()) as served:
        connected = await mb.open_master(served.url, timeout=5)
        assert await connected.unit(17).read_holding_registers(0, 1) == [7]
    await connected.close()


async def main(name, *arguments):
    assert isinstance(asyncio.get_running_loop(), asyncio.ProactorEventLoop)
    handler = logging.Handler()
    handler.emit = lambda record: logged.append(handler.format(record))
    logging.getLogger().addHandler(handler)
    await globals()[name](*arguments)
    assert asyncio.all_tasks() == {asyncio.current_task()}


if __name__ == "__main__":
    try:
        if sys.argv[1] == "interrupted_call":  # asyncio.run would take the Ctrl-C for itself.
            interrupted_call(*sys.argv[2:])
        else:
            asyncio.run(main(*sys.argv[1:]))
    finally:
        print(*logged, sep="\n", end="", file=sys.stderr)
