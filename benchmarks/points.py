"""Reading named points: one register map in each library's own terms, and maps of growing size."""

import asyncio
import struct
import tempfile
import time
import tracemalloc
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from itertools import accumulate, cycle, islice
from math import isclose
from pathlib import Path
from typing import NamedTuple

import modbus_aio as mb

from . import far_side, stacks
from .harness import OURS, Figures, Suite, check
from .wire import HOST, REGISTERS, UNIT

# Home Assistant's library, with each of its two backends.
PEER, PEER_ON_TMODBUS = "pymodbus+modbus_connection", "tmodbus+modbus_connection"
_POINTS = 300

ReadAll = Callable[[], Awaitable[list[float]]]


class Kind(NamedTuple):
    type: str
    struct_code: str
    scale: float = 1

    @property
    def registers(self) -> int:
        return struct.calcsize(self.struct_code) // 2


_KINDS = (Kind("uint16", "H"), Kind("int16", "h", 0.1), Kind("uint32", "I"), Kind("float32", "f"))


def map_of(points: int) -> dict[int, Kind]:
    """By address. The kinds take turns, with no gaps."""
    kinds = list(islice(cycle(_KINDS), points))
    return dict(zip(accumulate((kind.registers for kind in kinds), initial=0), kinds, strict=False))


def as_csv(kinds: dict[int, Kind]) -> str:
    rows = (f"p{at},{at},{kind.type},{kind.scale}" for at, kind in kinds.items())
    return "\n".join(["name,address,type,scale", *rows])


def right_value(address: int, kind: Kind, rise: int = 0) -> float:
    registers = (REGISTERS[0] + rise + at for at in range(address, address + kind.registers))
    data = b"".join(each.to_bytes(2) for each in registers)
    return float(struct.unpack(f">{kind.struct_code}", data)[0] * kind.scale)


@asynccontextmanager
async def _ours(port: int, kinds: dict[int, Kind]) -> AsyncIterator[ReadAll]:
    async def read_all() -> list[float]:
        return [reading.value for reading in (await instrument.read()).values()]

    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "map.csv")).write_text(as_csv(kinds))
        profile = mb.load_profile(file)
    async with mb.open_master(f"tcp://{HOST}:{port}", timeout=stacks.TIMEOUT) as master:
        instrument = mb.Instrument(master.unit(UNIT), profile)
        yield read_all


@asynccontextmanager
async def _peers(stack: str, port: int, kinds: dict[int, Kind]) -> AsyncIterator[ReadAll]:
    from modbus_connection import ModbusTcpParams, model

    if stack == PEER:
        from modbus_connection.pymodbus import ModbusConnection
    else:
        from modbus_connection.tmodbus import ModbusConnection

    async def read_all() -> list[float]:
        await component.async_update()
        return [getattr(component, name) for name in fields]

    makers = {
        "uint16": lambda at, kind: model.integer(at, signed=False),
        "int16": lambda at, kind: model.gauge(at, kind.scale),
        "uint32": lambda at, kind: model.uint32(at),
        "float32": lambda at, kind: model.float32(at),
    }
    fields = {f"p{at}": makers[kind.type](at, kind) for at, kind in kinds.items()}
    connection = ModbusConnection(ModbusTcpParams(host=HOST, port=port), timeout=stacks.TIMEOUT)
    component = type("Device", (model.Component,), dict(fields))(connection.for_unit(UNIT))
    try:
        yield read_all
    finally:
        await connection.close()


async def _cpu_per_read(read_all: ReadAll, kinds: dict[int, Kind], seconds: float) -> float:
    """In microseconds. The first read, which works the plan out, is not timed."""
    first = await read_all()
    right = [right_value(*each) for each in kinds.items()]
    check(len(first) == len(right) and all(map(isclose, first, right)), "a point's value is wrong")
    reads, end, cpu = 0, time.monotonic() + seconds, time.process_time()
    while not reads or time.monotonic() < end:
        check(await read_all() == first, "a point's value is wrong")
        reads += 1
    return 1e6 * (time.process_time() - cpu) / reads


def against_peer(stack: str, seconds: float) -> Figures:
    async def run(port: int) -> float:
        async with _ours(port, kinds) if stack == OURS else _peers(stack, port, kinds) as read_all:
            return await _cpu_per_read(read_all, kinds, seconds)

    kinds = map_of(_POINTS)
    with far_side.server() as port:
        cpu = asyncio.run(run(port))
    return {"CPU us per read of all": cpu, "reads of all per CPU second": 1e6 / cpu}


def growth(stack: str, seconds: float) -> Figures:
    async def run(port: int, kinds: dict[int, Kind]) -> Figures:
        tracemalloc.start()
        async with _ours(port, kinds) as read_all:
            await read_all()
            memory, _ = tracemalloc.get_traced_memory()
            tracemalloc.stop()
            return {"CPU us": await _cpu_per_read(read_all, kinds, seconds), "bytes": memory}

    with far_side.server() as port:
        # Once beforehand, so that what is imported on first use does not count.
        sizes = {points: asyncio.run(run(port, map_of(points))) for points in (1, 1000, 10_000)}
    return {
        f"{points:,} points, {figure} per point": sizes[points][figure] / points
        for figure in ("CPU us", "bytes")
        for points in (1000, 10_000)
    }


SUITES = [
    Suite("points", f"reads of {_POINTS} points", against_peer, (OURS, PEER, PEER_ON_TMODBUS), PEER),
    Suite("many-points", "reads of all points, and the memory that the instrument holds", growth, (OURS,)),
]
