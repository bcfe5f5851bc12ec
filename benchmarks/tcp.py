"""Modbus TCP on loopback."""

import asyncio
import time
from contextlib import AsyncExitStack

from . import far_side, stacks
from .harness import FLOOR, OURS, UVLOOP, Figures, Suite, child
from .wire import ADDRESSES, check_values

_EVERYONE = (OURS, UVLOOP, "pymodbus", "tmodbus", FLOOR)


async def rate(stack: str, port: int, connections: int, tasks: int, seconds: float) -> tuple[float, float]:
    """Returns the reads per second, and the CPU microseconds for each."""

    async def keep_reading(read: stacks.Read, first: int) -> int:
        done = 0
        while not done or time.monotonic() < end:
            address = (first + done) % ADDRESSES
            check_values(await read(address, 10), address, 10)
            done += 1
        return done

    async with AsyncExitStack() as opened:
        readers = [
            await opened.enter_async_context(stacks.tcp_master(stack, port, tasks))
            for _ in range(connections)
        ]
        await asyncio.gather(*(read(0, 10) for read in readers))
        began, cpu = time.monotonic(), time.process_time()
        end = began + seconds
        reads = sum(await asyncio.gather(*(keep_reading(each, n) for each in readers for n in range(tasks))))
        return reads / (time.monotonic() - began), 1e6 * (time.process_time() - cpu) / reads


def master(stack: str, seconds: float) -> Figures:
    with far_side.server() as port:
        alone, together = (stacks.run(stack, rate(stack, port, 1, tasks, seconds)) for tasks in (1, 16))
    return {
        "1 task, reads/s": alone[0],
        "1 task, CPU us per read": alone[1],
        "16 tasks, reads/s": together[0],
    }


def many_devices(stack: str, seconds: float) -> Figures:
    with far_side.server() as port:
        return {
            f"{devices} devices, reads/s": stacks.run(stack, rate(stack, port, devices, 1, seconds))[0]
            for devices in (100, 1000)
        }


def slave(stack: str, seconds: float) -> Figures:
    with child(lambda pipe: stacks.run(stack, stacks.serve_tcp(stack, pipe.send))) as process:
        port = process.receive()
        return {
            f"{clients} x {registers} registers, replies/s": far_side.load(port, clients, registers, seconds)
            for clients, registers in ((1, 10), (50, 10), (50, 125))
        }


SUITES = [
    Suite("tcp-master", "reads of 10 registers on one connection", master, _EVERYONE, "pymodbus"),
    Suite("tcp-slave", "connections x registers per read", slave, _EVERYONE, "tmodbus"),
    Suite("devices", "one process, with a connection to each", many_devices),
]
