"""Serial lines: how much of the wire we use, and what that costs."""

import asyncio
import os
import select
import statistics
import time
from contextlib import AsyncExitStack
from functools import partial
from multiprocessing.connection import Connection

import modbus_aio as mb

from . import far_side, stacks
from .device import Observed, paced_devices, terminal
from .harness import FLOOR, OURS, UVLOOP, Figures, Suite, check, child
from .wire import ADDRESSES, UNIT, character, check_values, rtu_reply, rtu_request, t35

_COUNT = 10
_FAST = 115200
_LEAST_POLLS = 5


async def _poll(stack: str, paths: list[str], baud: int, seconds: float) -> float:
    """Returns the CPU microseconds per exchange."""

    async def keep_reading(read: stacks.Read) -> int:
        done = 0
        while done < _LEAST_POLLS or time.monotonic() < end:
            check_values(await read(done % ADDRESSES, _COUNT), done % ADDRESSES, _COUNT)
            done += 1
        return done

    async with AsyncExitStack() as opened:
        readers = [
            await opened.enter_async_context(stacks.serial_master(stack, each, baud)) for each in paths
        ]
        await asyncio.gather(*(read(0, _COUNT) for read in readers))
        end, began = time.monotonic() + seconds, time.process_time()
        exchanges = sum(await asyncio.gather(*map(keep_reading, readers)))
        return 1e6 * (time.process_time() - began) / exchanges


def _short_silences(stack: str, lines: list[Observed], baud: int) -> float:
    silences = [silence for line in lines for silence in line.silences]
    check(not stack.startswith(OURS) or min(silences) >= t35(baud), f"a silence of {min(silences):.6f} s")
    return 100 * sum(silence < t35(baud) for silence in silences) / len(silences)


def master(stack: str, seconds: float) -> Figures:
    figures = {}
    for baud in (_FAST, 19200):
        with paced_devices(baud) as (paths, device):
            cpu = stacks.run(stack, _poll(stack, paths, baud, seconds))
            lines = device.ask()
        figures[f"{baud} baud, % of the wire's limit"] = lines[0].share
        figures[f"{baud} baud, % silences under t3.5"] = _short_silences(stack, lines, baud)
        figures[f"{baud} baud, CPU us per read"] = cpu
    return figures


def many_lines(stack: str, seconds: float) -> Figures:
    figures = {}
    for number in (6, 60):
        with paced_devices(19200, number, spin=False) as (paths, device):
            cpu = stacks.run(stack, _poll(stack, paths, 19200, seconds))
            lines = device.ask()
        _short_silences(stack, lines, 19200)
        figures[f"{number} lines, % of the wire's limit"] = statistics.mean(line.share for line in lines)
        figures[f"{number} lines, CPU us per read"] = cpu
    return figures


def slave(stack: str, seconds: float) -> Figures:
    async def serve(path: str, pipe: Connection) -> None:
        async with mb.open_slave(f"rtu://{path}?baud={_FAST}", stacks.our_store()) as served:
            pipe.send("open")
            await served.serve_forever()

    delays = []
    with terminal() as (fd, path), child(lambda pipe: stacks.run(stack, serve(path, pipe))) as process:
        process.receive()
        for number in range(int(seconds * 150)):
            request, expected = (frame(number % ADDRESSES, _COUNT) for frame in (rtu_request, rtu_reply))
            time.sleep(len(expected) * character(_FAST) + t35(_FAST))
            sent = time.monotonic()
            os.write(fd, request)
            check(select.select([fd], [], [], stacks.TIMEOUT)[0], "the slave did not answer")
            delays.append(time.monotonic() - sent - t35(_FAST))
            check(os.read(fd, 256) == expected, "the slave's reply is wrong")
    check(min(delays) >= 0, "the slave answered within t3.5")
    return {"us beyond t3.5": 1e6 * statistics.median(delays)}


def gateway(stack: str, seconds: float) -> Figures:
    async def forward(path: str, pipe: Connection) -> None:
        async with (
            mb.open_master(f"rtu://{path}?baud={_FAST}", timeout=stacks.TIMEOUT) as line,
            mb.open_slave("tcp://:0", {UNIT: line.unit(UNIT)}) as served,
        ):
            pipe.send(served.address)
            await served.serve_forever()

    def run(path: str, pipe: Connection) -> None:
        stacks.run(stack, forward(path, pipe))

    figures = {}
    for clients in (1, 20, 200):
        with paced_devices(_FAST) as (paths, device), child(partial(run, paths[0])) as process:
            far_side.load(process.receive()[1], clients, _COUNT, seconds)
            lines = device.ask()
        _short_silences(stack, lines, _FAST)
        figures[f"{clients} clients, % of the wire's limit"] = lines[0].share
    return figures


SUITES = [
    Suite(
        "rtu-master", "reads of 10 registers", master, (OURS, UVLOOP, "pymodbus", "tmodbus", FLOOR), "tmodbus"
    ),
    Suite("rtu-slave", "the reply's delay at 115200 baud", slave),
    Suite("gateway", "TCP clients onto a line at 115200 baud", gateway),
    Suite("lines", "masters at 19200 baud on one loop", many_lines),
]
