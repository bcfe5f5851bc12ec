"""Drives 200 clients through a gateway onto a faulty line, with disconnects and cancellations.

It fails on a wrong value, a doubled or misreported write, or memory or descriptors that grow.
"""

import argparse
import asyncio
import gc
import logging
import os
import random
import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import modbus_aio as mb
from modbus_aio.testing import Node, VirtualLine

from .harness import status_of

CLIENTS = 200
UNITS = range(1, 33)
DEAD_UNIT = 99
# Every read has the same shape, so that only the stack's bookkeeping can tell the replies apart.
COUNT, ADDRESSES = 4, 50
LINE_SETTINGS: dict[str, Any] = {"timeout": 0.03, "guard": 1.0, "retries": 1}
FAULTS: list[dict[str, Any]] = [
    {"delay": 0.05},
    {"split": 3, "gap": 0.004},
    {"before": b"\xff\x00", "after": b"\x00"},
    {"corrupt": True},
    {"lose": True},
]
FAULT_RATE = 0.03
_MAX_WRITES = 2**20
# Bounded caches and the records of owed replies come and go by less than this.
_BLOCKS_ALLOWED = 2000


def contents(unit: int, address: int) -> list[int]:
    return [1000 * unit + address + offset for offset in range(COUNT)]


class Device(mb.Handler):
    """Each write carries a number of its own, and is counted under it."""

    def __init__(self, executions: bytearray) -> None:
        self._executions = executions

    def read_holding_registers(self, address: int, count: int) -> list[int]:
        return contents(mb.current_request().unit, address)

    def write_registers(self, address: int, values: Sequence[int]) -> None:
        self._executions[values[0] << 16 | values[1]] += 1


class Soak:
    def __init__(self, seed: int) -> None:
        self._random = random.Random(seed)
        self.executions = bytearray(_MAX_WRITES)
        # The writes that were said not to have been carried out.
        self._denied = bytearray(_MAX_WRITES)
        self._writes = 0
        self.tally = Counter({"wrong values": 0, "misreported writes": 0})

    def spoil(self, nodes: list[Node], event: mb.FrameEvent) -> None:
        if event.direction == "tx" and self._random.random() < FAULT_RATE:
            self._random.choice(nodes).inject(**self._random.choice(FAULTS))
            self.tally["faults"] += 1

    async def client(self, url: str, until: float) -> None:
        """Connects again and again, and leaves each time in the middle of a request."""
        loop, chance = asyncio.get_running_loop(), random.Random(self._random.random())
        while loop.time() < until:
            async with mb.open_master(url, timeout=30, max_in_flight=4) as master:
                self.tally["connections"] += 1
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(min(until, loop.time() + chance.uniform(0.1, 8))):
                        while True:
                            await self._request(master, chance)

    async def _request(self, master: mb.Master, chance: random.Random) -> None:
        unit = master.unit(DEAD_UNIT if chance.random() < 0.02 else chance.choice(UNITS))
        try:
            async with asyncio.timeout(chance.uniform(0, 1) if chance.random() < 0.1 else None):
                await (self._write(unit) if chance.random() < 0.3 else self._read(unit, chance))
        except mb.ModbusError:
            self.tally["errors"] += 1
        except TimeoutError:
            self.tally["cancellations"] += 1

    async def _read(self, unit: mb.Unit, chance: random.Random) -> None:
        address = chance.randrange(ADDRESSES)
        values = await unit.read_holding_registers(address, COUNT)
        self.tally["reads" if values == contents(unit.id, address) else "wrong values"] += 1

    async def _write(self, unit: mb.Unit) -> None:
        self._writes = number = self._writes + 1
        try:
            await unit.write_registers(0, divmod(number, 2**16))
        except mb.ModbusError as error:
            self._denied[number] = not error.maybe_executed
            raise
        self.tally["writes" if self.executions[number] else "misreported writes"] += 1

    def count_writes(self) -> None:
        for executions, denied in zip(self.executions[: self._writes + 1], self._denied, strict=False):
            self.tally.update({"doubled writes": executions > 1, "misreported writes": denied and executions})


async def _read_everything(master: mb.Master) -> None:
    """A master remembers the last reply to each request, up to a limit. Filling that store is no leak."""
    for unit in UNITS:
        for address in range(ADDRESSES):
            with suppress(mb.ModbusError):
                await master.unit(unit).read_holding_registers(address, COUNT)


async def soak(seconds: float, phases: int, seed: int) -> list[str]:
    """Returns what went wrong."""
    run, loop, levels = Soak(seed), asyncio.get_running_loop(), []
    async with VirtualLine(115200) as line:
        nodes = near, far = [line.node(echo=True), line.node()]
        async with (
            mb.open_slave(far.url, dict.fromkeys(UNITS, Device(run.executions))),
            mb.open_master(
                f"{near.url}&echo=true", on_frame=lambda event: run.spoil(nodes, event), **LINE_SETTINGS
            ) as master,
            mb.open_slave("tcp://:0", {each: master.unit(each) for each in (*UNITS, DEAD_UNIT)}) as gateway,
        ):
            await _read_everything(master)
            for phase in range(1, phases + 1):
                until = loop.time() + seconds / phases
                await asyncio.gather(*(run.client(gateway.url, until) for _ in range(CLIENTS)))
                async with asyncio.timeout(30):
                    while gateway.connections:
                        await asyncio.sleep(0.1)
                gc.collect()
                levels.append((sys.getallocatedblocks(), len(os.listdir("/proc/self/fd"))))
                memory = f"{levels[-1][0]:,} blocks in {status_of('self', 'VmRSS'):,} KiB"
                print(f"phase {phase}: {memory}, {levels[-1][1]} descriptors", flush=True)
            counters = master.counters
    run.count_writes()
    print(", ".join(f"{name}: {count:,}" for name, count in sorted(run.tally.items())))
    print(f"line: {counters.timeouts} timeouts, {counters.late_replies} late, {counters.crc_errors} damaged")
    verdicts = {
        **{name: run.tally[name] for name in ("wrong values", "doubled writes", "misreported writes")},
        "memory grew": levels[-1][0] > levels[0][0] + _BLOCKS_ALLOWED,
        "descriptors grew": levels[-1][1] > levels[0][1],
        "nothing got through": not (run.tally["reads"] and run.tally["writes"]),
    }
    return [name for name, failed in verdicts.items() if failed]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    logging.getLogger("modbus_aio").setLevel(logging.ERROR)
    if problems := asyncio.run(soak(options.seconds, max(2, round(options.seconds / 10)), options.seed)):
        sys.exit(f"FAILED: {', '.join(problems)}")


if __name__ == "__main__":
    main()
