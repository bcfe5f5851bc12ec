"""Each stack behind the same few calls, with its default settings except for timeouts and retries."""

import asyncio
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import modbus_aio as mb

from . import floor
from .harness import FLOOR, OURS, RESYNC, UVLOOP
from .wire import HOST, REGISTERS, UNIT

Read = Callable[[int, int], Awaitable[Sequence[int]]]
Result = TypeVar("Result")

# So long that a busy machine does not fail a run.
TIMEOUT = 30


@dataclass(frozen=True)
class Calls:
    """One master's calls to the device, and the errors by which it reports that a call has failed."""

    read_registers: Read
    read_coils: Read
    write_registers: Callable[[int, list[int]], Awaitable[object]]
    errors: tuple[type[Exception], ...]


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
async def retrying_serial_master(
    stack: str, path: str, baud: int, timeout: float, retries: int
) -> AsyncIterator[Calls]:
    """A master that sends a request again at once after a timeout, up to `retries` times.

    pymodbus does that for writes as well as reads, so the others are set to do the same.
    """
    if stack.startswith(OURS):
        url = f"rtu://{path}?baud={baud}"
        options = {"resync": "loopback"} if stack == RESYNC else {}
        async with mb.open_master(
            url, timeout=timeout, retries=retries, retry_writes=True, **options
        ) as master:
            unit = master.unit(UNIT)
            yield Calls(unit.read_holding_registers, unit.read_coils, unit.write_registers, (mb.ModbusError,))
    elif stack == "pymodbus":
        from pymodbus.client import AsyncModbusSerialClient

        async with AsyncModbusSerialClient(path, baudrate=baud, timeout=timeout, retries=retries) as client:
            yield _pymodbus_calls(client)
    else:
        import tenacity
        import tmodbus
        from tmodbus.exceptions import TModbusError

        strategy = tenacity.AsyncRetrying(
            retry=tenacity.retry_if_exception_type(TimeoutError),
            stop=tenacity.stop_after_attempt(1 + retries),
        )
        async with tmodbus.create_async_rtu_client(
            path, unit_id=UNIT, baudrate=baud, timeout=timeout, response_retry_strategy=strategy
        ) as client:
            yield Calls(
                client.read_holding_registers,
                client.read_coils,
                client.write_multiple_registers,
                (TModbusError,),
            )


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


def _pymodbus_calls(client: Any) -> Calls:
    from pymodbus import ModbusException

    async def read_coils(address: int, count: int) -> Sequence[int]:
        return (await client.read_coils(address, count=count, device_id=UNIT)).bits[:count]

    async def write_registers(address: int, values: list[int]) -> None:
        await client.write_registers(address, values, device_id=UNIT)

    return Calls(_pymodbus_read(client), read_coils, write_registers, (ModbusException,))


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
