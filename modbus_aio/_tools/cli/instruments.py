"""From `--profile` to instruments. A file is loaded before the line opens, and SunSpec is asked after."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any, Self, TypeVar

import modbus_aio as mb

from . import parsing

_SUNSPEC = "sunspec"
Source = TypeVar("Source")


@dataclass(frozen=True, slots=True)
class ProfileSource:
    """What one `--profile` stands for: a loaded profile, or the settings for asking a SunSpec device."""

    # The profile, or None if each device has to be asked for its own.
    loaded: mb.Profile | None
    settings: dict[str, Any]

    @classmethod
    async def parse(cls, source: str, settings: dict[str, Any]) -> Self:
        """`settings` are those that `parsing.profile_settings` returns."""
        if source == _SUNSPEC:
            return cls(None, settings)
        return cls(await parsing.profile(source, settings), {})

    async def instrument(self, unit: mb.Unit) -> mb.Instrument:
        return mb.Instrument(unit, self.loaded or await mb.discover_sunspec(unit, **self.settings))


def can_be_paired(units: list[str] | None, profiles: Sequence[str]) -> bool:
    """Whether there is one profile for all the units, or one for each."""
    if not units or len(set(profiles)) == 1:
        return True
    return len(profiles) == len(parsing.unit_ids(units))


async def paired(
    units: list[str] | None, profiles: Sequence[str], load: Callable[[str], Awaitable[Source]]
) -> dict[int, Source]:
    """Loads the profiles, and returns each unit's. There is one for all the units, or one for each in order.

    If no units are given, different profiles go to the units 1, 2 and so on, and a single one to unit 1.
    """
    different = dict.fromkeys(profiles)
    default_units = f"1-{len(profiles)}" if len(different) > 1 else "1"
    ids = parsing.unit_ids(units or [default_units])
    if not can_be_paired(units, profiles):
        raise ValueError(
            f"there are {len(profiles)} profiles for --unit {','.join(units or ())}: "
            "give one profile, or one for each unit"
        )
    loaded = {name: await load(name) for name in different}
    return {unit: loaded[name] for unit, name in zip(ids, cycle(profiles))}
