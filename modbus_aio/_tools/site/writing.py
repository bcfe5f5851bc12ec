"""Writes that are made now or never."""

import asyncio
from typing import Any

from ..._devices.instruments import Instrument
from ..._devices.profiles import Profile
from ..._stack.errors import ResponseTimeout
from .line import Line
from .settings import DeviceSettings

# Beyond this, a write may take three timeouts: another's request, the guard time after it, and its own.
_PATIENCE = 1.0


class Writer:
    """Its requests go ahead of the line's reads. They have no retries, which could outlast a lost link."""

    def __init__(self, settings: DeviceSettings, line: Line, profile: Profile) -> None:
        self._instrument = Instrument(line.unit(settings, retries=0, priority=2**30), profile)
        self._patience = _PATIENCE + 3 * settings.unit_options["timeout"]
        self._limits: set[asyncio.Timeout] = set()
        self._why_withdrawn = "the line is busy, or the device down"

    async def write(self, name: str, value: Any, begin_by: float) -> None:
        unit, limit = self._instrument.unit, asyncio.timeout(self._patience)
        sent = unit.counters.frames_sent

        def withdraw_unless_begun() -> None:
            if unit.counters.frames_sent == sent:
                _expire(limit)

        loop = asyncio.get_running_loop()
        timer = loop.call_later(min(begin_by - loop.time(), self._patience), withdraw_unless_begun)
        try:
            async with limit:
                self._limits.add(limit)
                await self._instrument.write(name, value)
        except TimeoutError:
            if not limit.expired():
                raise
            error = ResponseTimeout(f"the write of {name} was withdrawn: {self._why_withdrawn}")
            error.maybe_executed = unit.counters.frames_sent > sent
            raise error from None
        finally:
            self._limits.discard(limit)
            timer.cancel()

    def withdraw_all(self, cause: str) -> None:
        self._why_withdrawn = cause
        for limit in self._limits:
            _expire(limit)


def _expire(limit: asyncio.Timeout) -> None:
    if not limit.expired():
        limit.reschedule(0)
