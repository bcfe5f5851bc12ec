"""A device whose values have names."""

from typing import Any

from .._master.unit import Unit
from .._pdu.fields import STANDARD_WIDTH
from .._profiles.profile import Profile, model_of
from .decoder import decode_readings
from .fetcher import REFUSALS, Fetcher
from .planner import Planner
from .reading import Reading
from .writer import Writer


class Instrument:
    """Reads and writes a unit's points by name, as its profile describes them."""

    def __init__(self, unit: Unit, profile: Profile) -> None:
        if not isinstance(unit, Unit):
            raise TypeError(f"an instrument needs a master's unit, as in master.unit(1), not {unit!r}")
        self._profile = profile
        self._profile_model = model = model_of(profile)
        wide = model.settings.one_address_per_value
        self._unit = unit._with_width(model.layout.width_of if wide else STANDARD_WIDTH)
        self._planner = Planner(model)
        self._fetcher = Fetcher(self._unit, self._planner)
        self._writer = Writer(self._unit, model)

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
        points = self._profile_model.points_to_read(names)
        fetched = await self._fetcher.fetch(self._planner.plan(points), persist=partial)
        readings = decode_readings(self._profile_model, points, fetched)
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
        await self._writer.write(name, value)
