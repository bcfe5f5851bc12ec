"""A device whose values have names."""

import asyncio
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from .._errors import ModbusError
from .._master.unit import Unit
from .._pdu.fields import STANDARD_WIDTH, unpack_registers
from .fetch import REFUSALS, Fetched, Fetcher, read_span
from .layout import Span
from .planner import Planner
from .profile import Point, Profile, check_profile
from .reading import Interpreter, Reading


class Instrument:
    """Reads and writes a unit's points by name, as its profile describes them."""

    def __init__(self, unit: Unit, profile: Profile) -> None:
        if not isinstance(unit, Unit):
            raise TypeError(f"an instrument needs a master's unit, as in master.unit(1), not {unit!r}")
        self._profile = check_profile(profile)
        wide = profile._settings.one_address_per_value
        self._unit = unit._with_width(profile._layout.width_of if wide else STANDARD_WIDTH)
        self._planner = Planner(profile)
        self._fetcher = Fetcher(self._unit, self._planner)
        self._writing = asyncio.Lock()

    def __repr__(self) -> str:
        return f"<Instrument {self._profile.name!r} at {self._unit!r}>"

    @property
    def unit(self) -> Unit:
        return self._unit

    @property
    def profile(self) -> Profile:
        return self._profile

    async def read(self, *names: str, partial: bool = False) -> dict[str, Reading]:
        """Reads the named points, or all that are readable and not hidden, in the fewest requests.

        A point that fails raises its ModbusError. With `partial` it is returned as a Reading with that
        error instead, and the others are still read. So is, in a read of all, an unconfirmed point that the
        device turns out not to have.
        """
        points = self._readable(names)
        fetched = await self._fetcher.fetch(self._planner.plan(points), persist=partial)
        readings = _interpret(self._profile, points, fetched)
        for point in () if partial else points:
            error = readings[point.name].error
            excused = isinstance(error, REFUSALS) and point.unconfirmed and not names
            if error and not (excused and any(not each.error for each in readings.values())):
                error.add_note(f"while reading {point.name!r}")
                raise error
        return readings

    async def write(self, name: str, value: Any) -> None:
        """Writes one point. A read-only point, or a value that does not fit, raises before anything is sent.

        To write a part of a register, the register is read first, unless the profile sets `mask_write`.
        """
        storage, packed = self._profile._packed(name, value)
        span = storage.span
        blank = bytes(span.count * span.width)
        async with self._writing:
            if storage.fills_span and not self._profile._shares_padding(name):
                await self._write_span(span, storage.over(blank, packed))
            elif self._profile._settings.mask_write and len(blank) == STANDARD_WIDTH:
                others = storage.over(b"\xff\xff", bytes(len(packed)))
                ours = storage.over(blank, packed)
                await self._unit.mask_write_register(
                    span.address, int.from_bytes(others), int.from_bytes(ours)
                )
            else:
                await self._write_span(span, storage.over(await read_span(self._unit, span), packed))

    def _readable(self, names: Sequence[str]) -> tuple[Point, ...]:
        if not names:
            return tuple(each for each in self._profile.points.values() if each.readable and not each.hidden)
        points = tuple(map(self._profile._point, names))
        for point in points:
            if not point.readable:
                raise ValueError(f"{point.name} is write-only")
        return points

    async def _write_span(self, span: Span, data: bytes) -> None:
        unit, values = self._unit, unpack_registers(data, span.width)
        singly = len(values) == 1 and not self._profile._settings.write_multiple
        if span.table == "coils":
            bit = bool(values[0])
            await (unit.write_coil(span.address, bit) if singly else unit.write_coils(span.address, [bit]))
        elif singly:
            await unit.write_register(span.address, values[0])
        else:
            await unit.write_registers(span.address, values)


def _interpret(profile: Profile, points: tuple[Point, ...], fetched: Fetched) -> dict[str, Reading]:
    times: list[datetime] = []

    def bytes_of(span: Span) -> bytes:
        outcome, time = fetched[span]
        times.append(time)
        if isinstance(outcome, ModbusError):
            # Many points may share the error, and each would lengthen its traceback.
            raise outcome.with_traceback(None)
        return outcome

    interpreter, readings = Interpreter(profile, bytes_of), {}
    for point in points:
        times.clear()
        try:
            value, units = interpreter.value(point), interpreter.units(point)
        except ModbusError as error:
            readings[point.name] = Reading(None, point.units, times[-1], error.with_traceback(None))
        else:
            readings[point.name] = Reading(value, units, times[0])
    return readings
