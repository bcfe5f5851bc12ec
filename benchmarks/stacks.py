"""Each stack behind the same few calls, with its default settings."""

import asyncio
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Sequence
from contextlib import asynccontextmanager
from typing import Any, TypeVar

import modbus_aio as mb

from . import floor
from .harness import FLOOR, OURS, UVLOOP
from .wire import HOST, REGISTERS, UNIT

Read = Callable[[int, int], Awaitable[Sequence[int]]]
Result = TypeVar("Result")

# So long that a busy machine does not fail a run.
TIMEOUT = 30


def run(stack: str, work: Coroutine[Any, Any, Result]) -> Result:
    if stack != UVLOOP:
        return asyncio.run(work)
    import uvloop

    return uvloop.run(work)


@asynccontextmanager
async def serial_master(stack: str, path: str, baud: int) -> AsyncIterator[Read]:
    if stack.startswith(OURS):
        async with mb.open_master(f"rtu://{path}?baud={baud}", timeout=TIMEOUT) as master:
            yield master.unit(UNIT).read_holding_registers
    elif stack == "pymodbus":
        from pymodbus.client import AsyncModbusSerialClient

        async with AsyncModbusSerialClient(path, baudrate=baud, timeout=TIMEOUT) as client:
            yield _pymodbus_read(client)
    elif stack == "tmodbus":
        import tmodbus

        async with tmodbus.create_async_rtu_client(
            path, unit_id=UNIT, baudrate=baud, timeout=TIMEOUT
        ) as client:
            yield client.read_holding_registers
    else:
        with floor.SerialMaster(path, baud) as bare:
            yield bare.read


@asynccontextmanager
async def tcp_master(stack: str, port: int, in_flight: int = 1) -> AsyncIterator[Read]:
    if stack.startswith(OURS):
        async with mb.open_master(f"tcp://{HOST}:{port}", timeout=TIMEOUT, max_in_flight=in_flight) as master:
            yield master.unit(UNIT).read_holding_registers
    elif stack == "pymodbus":
        from pymodbus.client import AsyncModbusTcpClient

        async with AsyncModbusTcpClient(HOST, port=port, timeout=TIMEOUT) as client:
            yield _pymodbus_read(client)
    elif stack == "tmodbus":
        import tmodbus

        async with tmodbus.create_async_tcp_client(HOST, port, unit_id=UNIT, timeout=TIMEOUT) as client:
            yield client.read_holding_registers
    else:
        transport, bare = await asyncio.get_running_loop().create_connection(floor.TcpMaster, HOST, port)
        yield bare.read
        transport.close()


def _pymodbus_read(client: Any) -> Read:
    async def read(address: int, count: int) -> Sequence[int]:
        return (await client.read_holding_registers(address, count=count, device_id=UNIT)).registers

    return read


def our_store() -> dict[int, mb.Handler]:
    return {UNIT: mb.DataStore(holding_registers={0: REGISTERS})}


async def serve_tcp(stack: str, listening: Callable[[int], object]) -> None:
    """Serves until the process ends. Tells `listening` the port."""
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    if stack.startswith(OURS):
        await mb.open_slave(f"tcp://{HOST}:{port}", our_store())
    elif stack == FLOOR:
        await asyncio.get_running_loop().create_server(floor.TcpSlave, HOST, port)
    elif stack == "pymodbus":
        from pymodbus.server import ModbusTcpServer
        from pymodbus.simulator import DataType, SimData, SimDevice

        device = SimDevice(UNIT, [SimData(0, values=REGISTERS, datatype=DataType.REGISTERS)])
        await ModbusTcpServer(device, address=(HOST, port)).serve_forever(background=True)
    else:
        from tmodbus.pdu import ReadHoldingRegistersPDU
        from tmodbus.server import AsyncTcpServer, ModbusRequestRouter

        async def read(unit_id: int, request: Any) -> list[int]:
            return REGISTERS[request.start_address : request.start_address + request.quantity]

        router = ModbusRequestRouter()
        router.register(ReadHoldingRegistersPDU, unit_id=UNIT)(read)
        await AsyncTcpServer(HOST, router, port=port).start()
    listening(port)
    await asyncio.Event().wait()
