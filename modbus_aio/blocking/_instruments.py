"""The blocking forms of `Instrument` and `discover_sunspec`."""

from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any, Concatenate

from .._devices import instruments as async_instruments
from .._devices.profiles import Profile
from .._stack.master import unit as async_unit
from ._bridge import Bridge
from ._handle import Arguments, Handle, Result, described_as, parts_of, waiting
from ._master import Unit


def _parts_of_unit(unit: object, caller: str) -> tuple[async_unit.Unit, Bridge]:
    """As `parts_of`, but raises TypeError for all but a blocking unit. `caller` is named in the message."""
    if isinstance(unit, Unit):
        return parts_of(unit)
    if isinstance(unit, async_unit.Unit):
        raise TypeError(
            f"blocking.{caller} needs a blocking unit, and {unit!r} is an async one: "
            f"use modbus_aio.{caller}, or open the master with blocking.open_master"
        )
    raise TypeError(f"blocking.{caller} needs a blocking master's unit, as in master.unit(1), not {unit!r}")


class Instrument(Handle[async_instruments.Instrument], like=async_instruments.Instrument):
    """Reads and writes a blocking unit's points by name, as its profile describes them."""

    def __init__(self, unit: Unit, profile: Profile) -> None:
        inner, bridge = _parts_of_unit(unit, "Instrument")
        super().__init__(bridge.call(partial(async_instruments.Instrument, inner, profile)), bridge)

    @property
    def unit(self) -> Unit:
        return Unit(self._inner.unit, self._bridge)

    @property
    def profile(self) -> Profile:
        return self._inner.profile

    read = waiting(async_instruments.Instrument.read)
    write = waiting(async_instruments.Instrument.write)


def _waiting_on_unit(
    original: Callable[Concatenate[async_unit.Unit, Arguments], Coroutine[Any, Any, Result]],
) -> Callable[Concatenate[Unit, Arguments], Result]:
    """The blocking form of an async function whose first argument is a unit."""

    def wait(unit: Unit, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        inner, bridge = _parts_of_unit(unit, original.__name__)
        return bridge.wait_for(partial(original, inner, *args, **kwargs))

    return described_as(original, wait, {"unit": Unit})


discover_sunspec = _waiting_on_unit(async_instruments.discover_sunspec)
