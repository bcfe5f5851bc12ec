"""Several tasks share one master, and every outcome is checked against what the devices really did."""

import asyncio
import random
from collections import Counter

import modbus_aio as mb

from ..support.clock import VirtualLoop, now
from .world import STEADY, TIMEOUT, Plant

TASKS, UNITS, ADDRESSES = 4, range(1, 5), range(16)
# Reads are shared only if they are often the same.
SHARING_TASKS, SHARED_ADDRESSES = 12, range(5, 8)
SINS = (
    "wrong values",
    "values from before a confirmed write",
    "doubled writes",
    "confirmed writes that never happened",
    "denied writes that happened",
)


class Trial:
    def __init__(self, seed, calls, max_age):
        self._chance, self._left = random.Random(seed), calls
        self._plant, self._confirmed, self._denied = Plant(), [], []
        self._max_age = max_age
        self._tasks, self._addresses = (
            (TASKS, ADDRESSES) if max_age is None else (SHARING_TASKS, SHARED_ADDRESSES)
        )
        # For each unit, the last reading before its latest confirmed write.
        self._outdated = Counter()
        self.tally = Counter()

    async def run(self, kind, rate, **settings):
        path = kind(self._plant, self._chance, rate)
        settings |= {"timeout": TIMEOUT, "max_age": self._max_age}
        async with mb.open_master(path.url, connect=path.connect, **settings) as master:
            await asyncio.gather(*(self._work(master) for _ in range(self._tasks)))
            await asyncio.sleep(1000 * TIMEOUT)
        executions, tally = self._plant.executions, self.tally
        tally["doubled writes"] += sum(times > 1 for times in executions.values())
        tally["confirmed writes that never happened"] += sum(not executions[n] for n in self._confirmed)
        tally["denied writes that happened"] += sum(executions[n] for n in self._denied)
        tally["shared reads"] += master.counters.shared_reads
        tally["requests"] += path.requests
        tally["faults"] += path.faults.total() - path.faults[None]

    async def _work(self, master):
        chance = self._chance
        while self._left:
            self._left -= 1
            self.tally["calls"] += 1
            unit = master.unit(chance.choice(UNITS), retries=chance.choice((0, 2, 2)))
            try:
                async with asyncio.timeout(chance.uniform(0, TIMEOUT) if chance.random() < 0.05 else None):
                    await (self._write(unit) if chance.random() < 0.2 else self._read(unit))
            except mb.ModbusError:
                self.tally["errors"] += 1
            except TimeoutError:
                self.tally["cancellations"] += 1
            if chance.random() < 0.01:
                await asyncio.sleep(chance.uniform(0, 5 * TIMEOUT))

    async def _read(self, unit):
        """Nearly all reads have one shape, so that nothing but the master's bookkeeping tells them apart."""
        address, count = self._chance.choice(self._addresses), 4 if self._chance.random() < 0.1 else 3
        readings_before, called_at, outdated = self._plant.readings, now(), self._outdated[unit.id]
        values = await unit.read_holding_registers(address, count)
        if address < STEADY:
            is_right = values == Plant.steady(unit.id, address, count)
        elif is_right := values[0] == unit.id << 8 | address:
            reading = values[1] << 16 | values[2]
            age = called_at - self._plant.read_at[reading]
            is_right = reading > readings_before or age < (self._max_age or 0)
            self.tally["values from before a confirmed write"] += reading <= outdated
        self.tally["reads" if is_right else "wrong values"] += 1

    async def _write(self, unit):
        self.tally["writes"] += 1
        number = self.tally["writes"]
        try:
            await unit.write_registers(100 + self._chance.randrange(2), divmod(number, 0x10000))
        except mb.ModbusError as error:
            if not error.maybe_executed:
                self._denied.append(number)
            if isinstance(error, mb.IllegalDataValue) and Plant.refuses(number):
                return
            raise
        self._confirmed.append(number)
        before = self._plant.readings_before_write.get(number, 0)
        self._outdated[unit.id] = max(self._outdated[unit.id], before)


def simulate(kind, seed, calls, rate=0.01, max_age=None, **settings):
    trial = Trial(seed, calls, max_age)
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        runner.run(trial.run(kind, rate, **settings))
    return trial.tally
