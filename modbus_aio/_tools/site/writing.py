"""Writes a point promptly or not at all. A write that is carried out late could move equipment unawares."""

import asyncio
from typing import Any

from ..._devices.instruments import Instrument
from ..._devices.profiles import Profile
from ..._stack.errors import ResponseTimeout
from .line import Line
from .settings import DeviceSettings

# A write may take three timeouts in all: for another device's request, for the guard time after that, and
# for its own request. It gets this many seconds on top.
_TIMEOUTS_FOR_WRITE = 3
_EXTRA_TIME = 1.0
# The priority of a write, which puts it ahead of all the line's reads.
_PRIORITY = 2**30


class Writer:
    """Writes the points of one device while it is online.

    Its requests have no retries, because those could wait for a lost link and be sent long afterwards.
    """

    def __init__(self, settings: DeviceSettings, line: Line, profile: Profile) -> None:
        self._profile = profile
        self._time_limit = _EXTRA_TIME + _TIMEOUTS_FOR_WRITE * settings.unit_options["timeout"]
        self._unit = line.unit(settings, retries=0, priority=_PRIORITY)
        # The time limit of each write that is under way. A write is withdrawn by making its limit expire.
        self._limits: set[asyncio.Timeout] = set()
        self._why_withdrawn = "the line is busy, or the device down"

    async def write(self, name: str, value: Any, begin_by: float) -> None:
        """Raises ResponseTimeout if the first request has not been sent by the loop's time `begin_by`."""
        loop = asyncio.get_running_loop()
        begin_within = min(begin_by - loop.time(), self._time_limit)
        unit, calls = self._unit._sending_within(self._time_limit)._with_call_group(begin_within)
        limit = asyncio.timeout(self._time_limit)

        def withdraw_unless_begun() -> None:
            if not calls.has_begun:
                _expire(limit)

        # The master sends no first request after the deadline. This timer also ends the waiting at that time,
        # whether the write is waiting for the line or for another write to the same unit.
        timer = loop.call_later(begin_within, withdraw_unless_begun)
        try:
            async with limit:
                self._limits.add(limit)
                await Instrument(unit, self._profile).write(name, value)
        except TimeoutError:
            if not limit.expired() and not calls.is_overdue:
                raise
            error = ResponseTimeout(f"the write of {name} was withdrawn: {self._why_withdrawn}")
            error.maybe_executed = calls.has_sent_write
            raise error from None
        finally:
            self._limits.discard(limit)
            timer.cancel()

    def withdraw_all(self, cause: str) -> None:
        """Fails the writes that are under way, with `cause` in their errors."""
        self._why_withdrawn = cause
        for limit in self._limits:
            _expire(limit)


def _expire(limit: asyncio.Timeout) -> None:
    if not limit.expired():
        limit.reschedule(0)
