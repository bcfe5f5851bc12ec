"""A device whose values have names."""

from typing import Any

from ..._stack.blocking_handle import refuse_blocking
from ..._stack.errors import ExceptionResponse, ModbusError, NotAvailable, own_copy
from ..._stack.master.unit import Unit
from ..._stack.pdu.fields import STANDARD_WIDTH
from ..profiles.profile import Profile, model_of
from .fetcher import REFUSALS, Fetcher, advice_for_a_profile
from .plan_decoding import Torn
from .planner import Planner
from .reading import Reading
from .writer import Writer

# How many more times a point is read if its exponent, sign or units change during the read.
_MAX_REPEATS = 3


class Instrument:
    """Reads and writes a unit's points by name, as its profile describes them."""

    def __init__(self, unit: Unit, profile: Profile) -> None:
        refuse_blocking(unit, "use blocking.Instrument(unit, profile)")
        if not isinstance(unit, Unit):
            raise TypeError(f"an instrument needs a master's unit, as in master.unit(1), not {unit!r}")
        self._profile = profile
        self._profile_model = model = model_of(profile)
        has_wide_registers = model.settings.one_address_per_value
        self._unit = unit._with_width(model.layout.width_of if has_wide_registers else STANDARD_WIDTH)
        self._planner = Planner(model)
        self._fetcher = Fetcher(self._unit, self._planner)
        self._writer = Writer(self._unit, model)

    def __repr__(self) -> str:
        return f"<Instrument {self._profile.name!r} at {self._unit!r}>"

    @property
    def unit(self) -> Unit:
        """The unit that it talks to, for requests that the profile does not cover."""
        return self._unit

    @property
    def profile(self) -> Profile:
        """The profile that it was made with."""
        return self._profile

    async def read(self, *names: str, partial: bool = False) -> dict[str, Reading]:
        """Reads the named points, or all that are readable and not hidden, in the fewest requests.

        A point that fails raises its ModbusError. With `partial` it is returned as a Reading with that
        error instead, and the others are still read.

        Two errors are returned in a Reading even without `partial`. One is that of a point which the device
        says is not available. The other, in a read of all points, is that of an unconfirmed point which the
        device turns out not to have.
        """
        readings, errors = await self._read_once(names, partial)
        for _ in range(_MAX_REPEATS):
            torn = tuple(name for name, error in errors.items() if isinstance(error, Torn))
            if not torn:
                break
            new_readings, _errors = await self._read_once(torn, partial)
            readings |= new_readings
            errors = {name: error for name in errors if (error := readings[name].error)}
        if errors and not partial:
            self._raise_first_error(readings, names)
        return readings

    async def write(self, name: str, value: Any) -> None:
        """Writes one point. A read-only point, or a value that does not fit, raises before it is sent.

        To write a part of a register, the register is read first, unless the profile sets `mask_write`.
        With `exponent_from`, the exponent is read before the write, and again after it to see that it held.
        """
        try:
            await self._writer.write(name, value)
        except ExceptionResponse as refusal:
            refusal.args = refusal.code, advice_for_a_profile(refusal, self._unit)
            raise

    async def _read_once(
        self, names: tuple[str, ...], partial: bool
    ) -> tuple[dict[str, Reading], dict[str, ModbusError]]:
        plan = self._planner.plan(names)
        return plan.decode(await self._fetcher.fetch(plan, persist=partial))

    def _raise_first_error(self, readings: dict[str, Reading], names: tuple[str, ...]) -> None:
        """Raises the first error that `read(*names)` may not return in a Reading, if there is one."""
        failed = {
            name: each.error
            for name, each in readings.items()
            if each.error and not isinstance(each.error, NotAvailable)
        }
        # A device that fails every point does not just lack a few of them.
        may_lack_points = not names and len(failed) < len(readings)
        for name, shared_error in failed.items():
            is_unconfirmed = self._profile_model.points[name].unconfirmed
            if may_lack_points and is_unconfirmed and isinstance(shared_error, REFUSALS):
                continue
            error = own_copy(shared_error)
            error.add_note(f"while reading {name!r}")
            raise error
