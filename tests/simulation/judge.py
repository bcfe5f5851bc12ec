"""Makes calls, and checks each outcome against what the devices really did."""

from collections import Counter

import modbus_aio as mb

from ..support.clock import now
from .world import STEADY, Plant

SINS = (
    "wrong values",
    "values from before a confirmed write",
    "doubled writes",
    "confirmed writes that never happened",
    "denied writes that happened",
)


class Judge:
    def __init__(self, max_age=None):
        self.plant = Plant()
        self.tally = Counter()
        self._max_age = max_age or 0
        self._confirmed, self._denied = [], []
        # For each unit, the last reading before its latest confirmed write.
        self._outdated = Counter()

    async def read(self, unit, address, count):
        readings_before, called_at, outdated = self.plant.readings, now(), self._outdated[unit.id]
        values = await unit.read_holding_registers(address, count)
        if address < STEADY:
            is_right = values == Plant.steady(unit.id, address, count)
        elif is_right := values[0] == unit.id << 8 | address:
            reading = values[1] << 16 | values[2]
            age = called_at - self.plant.read_at[reading]
            is_right = reading > readings_before or age < self._max_age
            self.tally["values from before a confirmed write"] += reading <= outdated
        self.tally["reads" if is_right else "wrong values"] += 1

    async def write(self, unit, address, number):
        """Writes a number that no other write has. A rightful refusal does not raise."""
        self.tally["writes"] += 1
        try:
            await unit.write_registers(address, divmod(number, 0x10000))
        except mb.ModbusError as error:
            if not error.maybe_executed:
                self._denied.append(number)
            if isinstance(error, mb.IllegalDataValue) and Plant.refuses(number):
                return
            raise
        self._confirmed.append(number)
        before = self.plant.readings_before_write.get(number, 0)
        self._outdated[unit.id] = max(self._outdated[unit.id], before)

    def check_writes(self):
        """To be called once the devices have worked through all their requests."""
        executions, tally = self.plant.executions, self.tally
        tally["doubled writes"] += sum(times > 1 for times in executions.values())
        tally["confirmed writes that never happened"] += sum(not executions[n] for n in self._confirmed)
        tally["denied writes that happened"] += sum(executions[n] for n in self._denied)
