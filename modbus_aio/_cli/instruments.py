"""From `--profile` to an instrument. A file is loaded before the line opens, and SunSpec is asked after."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import modbus_aio as mb

from . import parsing

_SUNSPEC = "sunspec"


@dataclass(frozen=True, slots=True)
class ProfileSource:
    # None if each device has to be asked for its own.
    loaded: mb.Profile | None
    settings: dict[str, Any]

    @classmethod
    async def parse(cls, source: str, settings: Iterable[str] | None, **options: str | None) -> Self:
        if source == _SUNSPEC:
            return cls(None, parsing.profile_settings(settings, **options))
        return cls(await parsing.profile(source, settings, **options), {})

    async def instrument(self, unit: mb.Unit) -> mb.Instrument:
        return mb.Instrument(unit, self.loaded or await mb.discover_sunspec(unit, **self.settings))
