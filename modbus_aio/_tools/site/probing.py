"""Finds out whether a device is there, at the least cost to its neighbours."""

import asyncio
import random
from collections.abc import Awaitable, Callable, Container, Sequence
from contextlib import AsyncExitStack
from functools import partial

from ..._devices.instruments import Instrument, Reading
from ..._devices.profiles import Profile
from ..._stack.errors import ExceptionResponse, InvalidResponse, LinkError, NotAvailable
from .line import Line
from .settings import DeviceSettings
from .silence import ABSENCES, raise_if_all_absent, read_unless_silent

# The pause between probes is this share of the time for which the device has been down, within limits.
_PAUSE_SHARE = 0.25
_SHORTEST_PAUSE, _LONGEST_PAUSE, _LONGEST_PAUSE_AMONG_OTHERS = 0.5, 5.0, 30.0
# A device may need longer than any gap lasts, so now and then it gets its whole timeout.
_WHOLE_TIMEOUT_EVERY = 300.0
_LOOKS_PER_TIMEOUT = 10
# Where a SunSpec device's marker may be.
_SUNSPEC_BASES = (40000, 0, 50000)


class Prober:
    """A probe ends at its first silence, and has no retries. It raises if it finds nobody.

    Since reading may clear a register, it returns the readings that it gets.
    """

    def __init__(self, settings: DeviceSettings, line: Line) -> None:
        self._settings, self._line = settings, line
        self._timeout: float = settings.unit_options["timeout"]
        self._unit = line.unit(settings)
        self._now = asyncio.get_running_loop().time
        self._profile: Profile | None = None
        self._names: Sequence[str] = ()
        # Some devices meet a missing address with silence, so each failure moves on to another.
        self._failures = 0
        self._down_since = self._had_whole_timeout = self._now()
        self._late_replies = 0
        self._lacks_link = False

    def use(self, profile: Profile, names: Sequence[str]) -> None:
        self._profile, self._names, self._failures = profile, names, 0

    def went_down(self) -> None:
        self._late_replies = self._unit.counters.late_replies
        self._down_since = self._had_whole_timeout = self._now()

    async def probe_first(self) -> dict[str, Reading]:
        """Nothing is known of the device yet, so it gets its whole timeout. This asks for all points."""
        async with self._line.first_contact:
            if not self._line.is_down:
                return await self._probe(self._timeout, self._read_all)
        return await self._probe(self._timeout, self._read_all)

    async def probe_later(self, avoiding: Container[str]) -> dict[str, Reading]:
        costs_others = self._line.is_in_use and not self._lacks_link
        longest = _LONGEST_PAUSE_AMONG_OTHERS if costs_others else _LONGEST_PAUSE
        await asyncio.sleep(
            min(max(_PAUSE_SHARE * (self._now() - self._down_since), _SHORTEST_PAUSE), longest)
        )
        async with AsyncExitStack() as until_the_end:
            async with self._line.gaps.turn(self._timeout) as timeout:
                if self._may_need_more_than(timeout):
                    timeout, self._had_whole_timeout = self._timeout, self._now()
                probe = asyncio.create_task(self._probe(timeout, partial(self._read_one, avoiding)))
                until_the_end.push_async_callback(_end, probe)
                await self._until_heard(probe, timeout)
            return await probe

    async def _until_heard(self, probe: asyncio.Task[object], timeout: float) -> None:
        """After a first sign of life, the master takes a while to be sure, and leaves the line free."""
        heard = self._unit.counters.frames_received
        while not probe.done() and self._unit.counters.frames_received == heard:
            await asyncio.wait([probe], timeout=timeout / _LOOKS_PER_TIMEOUT)
        if probe.done():
            probe.result()

    def _may_need_more_than(self, timeout: float) -> bool:
        counters = self._unit.counters
        has_been_late, self._late_replies = counters.late_replies > self._late_replies, counters.late_replies
        is_known_to_be_quick = counters.replies and 2 * counters.latency_max < timeout
        is_due = self._now() > self._had_whole_timeout + _WHOLE_TIMEOUT_EVERY
        return has_been_late or (is_due and not is_known_to_be_quick)

    async def _probe(
        self, timeout: float, read: Callable[[Instrument], Awaitable[dict[str, Reading]]]
    ) -> dict[str, Reading]:
        unit, readings = self._line.unit(self._settings, timeout=timeout, retries=0, max_age=None), {}
        try:
            if self._profile:
                readings = await read(Instrument(unit, self._profile))
            else:
                await unit.read_holding_registers(_SUNSPEC_BASES[self._failures % len(_SUNSPEC_BASES)], 2)
        except ABSENCES as error:
            self._lacks_link = isinstance(error, LinkError)
            self._failures += not self._lacks_link
            raise
        except (ExceptionResponse, InvalidResponse):
            pass  # Somebody is there.
        self._lacks_link = False
        return readings

    async def _read_all(self, instrument: Instrument) -> dict[str, Reading]:
        readings = await read_unless_silent(instrument, self._names, self._timeout, retries=0)
        raise_if_all_absent(readings)
        return {name: each for name, each in readings.items() if isinstance(each.error, NotAvailable | None)}

    async def _read_one(self, avoiding: Container[str], instrument: Instrument) -> dict[str, Reading]:
        names = [name for name in self._names if name not in avoiding] or self._names
        name = random.Random(self._failures).choice(names) if self._failures else names[0]
        points = instrument.profile.points
        if points[name].address is None:
            return await instrument.read(name)
        # The read would clear those too, such as the other bits in a word of alarms.
        place = points[name].table, points[name].address
        return await instrument.read(
            *(each for each in names if (points[each].table, points[each].address) == place)
        )


async def _end(task: asyncio.Task[object]) -> None:
    task.cancel()
    await asyncio.gather(task, return_exceptions=True)
