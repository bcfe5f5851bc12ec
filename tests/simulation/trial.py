"""Several tasks share one master, while faults strike at random."""

import asyncio
import random
from collections import deque

import modbus_aio as mb

from ..support.clock import VirtualLoop
from .judge import Judge
from .world import TIMEOUT, Fault

TASKS, UNITS, ADDRESSES = 4, range(1, 5), range(16)
# Reads are shared only if they are often the same.
SHARING_TASKS, SHARED_ADDRESSES = 12, range(5, 8)
FAULT_KINDS = ("lost", "damaged", "repeated", "late")
LATEST = 8 * TIMEOUT


class RandomFaults:
    """Each exchange meets a fault with the chance `rate`, once the faults in `first` have been used up."""

    def __init__(self, chance, rate, kinds):
        self._chance, self._rate, self._kinds = chance, rate, kinds
        self.first = deque()
        self.count = 0

    def next_fault(self, begin):
        if self.first:
            return self.first.popleft()
        if self._chance.random() >= self._rate:
            return None
        self.count += 1
        kind = self._chance.choice(self._kinds)
        return Fault(kind, self._chance.uniform(0, LATEST) if kind == "late" else 0)

    def latency(self):
        return self._chance.uniform(0.008, 0.014)

    def damage(self, frame):
        damaged = bytearray(frame)
        damaged[self._chance.randrange(len(frame))] ^= 1 << self._chance.randrange(8)
        return bytes(damaged)


class Trial:
    def __init__(self, seed, calls, max_age):
        self._chance, self._left = random.Random(seed), calls
        self._max_age = max_age
        self._tasks, self._addresses = (
            (TASKS, ADDRESSES) if max_age is None else (SHARING_TASKS, SHARED_ADDRESSES)
        )
        self._judge = Judge(max_age)
        self.tally = self._judge.tally

    async def run(self, kind, rate, fault_kinds, first_repeats_are_harmless, settings):
        faults = RandomFaults(self._chance, rate, fault_kinds)
        path = kind(self._judge.plant, faults)
        settings = {"timeout": TIMEOUT, "max_age": self._max_age} | settings
        async with mb.open_master(path.url, connect=path.connect, **settings) as master:
            if first_repeats_are_harmless and "repeated" in fault_kinds:
                await _repeat_twice_while_idle(master, faults)
            await asyncio.gather(*(self._work(master) for _ in range(self._tasks)))
            await asyncio.sleep(1000 * TIMEOUT)
        self._judge.check_writes()
        self.tally["shared reads"] += master.counters.shared_reads
        self.tally["requests"] += len(path.requests)
        self.tally["faults"] += faults.count

    async def _work(self, master):
        chance = self._chance
        while self._left:
            self._left -= 1
            self.tally["calls"] += 1
            unit = master.unit(chance.choice(UNITS), retries=chance.choice((0, 2, 2)))
            try:
                async with asyncio.timeout(chance.uniform(0, TIMEOUT) if chance.random() < 0.05 else None):
                    await self._call(unit)
            except mb.ModbusError:
                self.tally["errors"] += 1
            except TimeoutError:
                self.tally["cancellations"] += 1
            if chance.random() < 0.01:
                await asyncio.sleep(chance.uniform(0, 5 * TIMEOUT))

    async def _call(self, unit):
        """Nearly all reads have one shape, so that nothing but the master's bookkeeping tells them apart."""
        chance = self._chance
        if chance.random() < 0.2:
            await self._judge.write(unit, 100 + chance.randrange(2), number=self.tally["writes"] + 1)
        else:
            await self._judge.read(unit, chance.choice(self._addresses), 4 if chance.random() < 0.1 else 3)


async def _repeat_twice_while_idle(master, faults):
    """Lets the master see that the link repeats replies. Until it has, one repeat can bring a wrong value."""
    for _ in range(2):
        faults.first.append(Fault("repeated"))
        await master.unit(1, max_age=None, resync=None).read_holding_registers(0, 1)
        await asyncio.sleep(TIMEOUT)


def simulate(
    kind,
    seed,
    calls,
    rate=0.01,
    max_age=None,
    fault_kinds=FAULT_KINDS,
    first_repeats_are_harmless=True,
    **settings,
):
    trial = Trial(seed, calls, max_age)
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        runner.run(trial.run(kind, rate, fault_kinds, first_repeats_are_harmless, settings))
    return trial.tally
