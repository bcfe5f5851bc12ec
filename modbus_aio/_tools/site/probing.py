"""Finds out whether a device is there, at the least cost to the other devices on its line."""

import asyncio
import random
from collections.abc import Awaitable, Callable, Container, Sequence
from contextlib import AsyncExitStack
from functools import partial

from ..._devices.instruments import Instrument, Reading
from ..._devices.profiles import Profile
from ..._stack.errors import ExceptionResponse, InvalidResponse, LinkError, NotAvailable, ResponseTimeout
from .line import Line
from .settings import DeviceSettings
from .silence import ABSENCES, raise_if_all_absent, read_unless_silent

# The pause between probes is this share of the time for which the device has been down.
_PAUSE_SHARE = 0.25
# The limits of that pause, in seconds. The last applies where a probe takes time that others could use.
_SHORTEST_PAUSE = 0.5
_LONGEST_PAUSE = 5.0
_LONGEST_PAUSE_AMONG_OTHERS = 30.0
# A probe's timeout is usually cut to fit a gap, which is the idle time between the other devices' polls.
# At this interval in seconds, a probe gets the whole timeout, in case the device is slower than any gap.
_WHOLE_TIMEOUT_EVERY = 300.0
# That is not needed if the gap lasts over this many times the device's longest latency so far.
_LATENCY_MARGIN = 2
# The addresses at which a SunSpec device may have its marker, which is two registers long.
_SUNSPEC_BASES = (40000, 0, 50000)


class Prober:
    """Sends the probes of one device. A probe is a read without retries that ends at its first timeout.

    A probe raises if nobody answers. Otherwise it returns its readings, which go into the next sample,
    because some devices clear a register when it is read.
    """

    def __init__(self, settings: DeviceSettings, line: Line) -> None:
        self._settings = settings
        self._line = line
        self._timeout: float = settings.unit_options["timeout"]
        self._unit = line.unit(settings)
        self._now = asyncio.get_running_loop().time
        # A SunSpec device has no profile and no points until it has first answered.
        self._profile: Profile | None = None
        self._names: Sequence[str] = ()
        # How many probes have gone unanswered. Some devices meet a missing address with silence, so this
        # number chooses the address of the next probe.
        self._failures = 0
        self._down_since = self._now()
        self._had_whole_timeout_at = self._now()
        # Whether the last probe failed for want of a link, and so took none of the line's time.
        self._lacks_link = False

    def use(self, profile: Profile, names: Sequence[str]) -> None:
        """Sets the points that probes may ask for."""
        self._profile = profile
        self._names = names
        self._failures = 0

    def went_down(self) -> None:
        self._down_since = self._had_whole_timeout_at = self._now()

    async def probe_first(self) -> dict[str, Reading]:
        """The probe at the start. It asks for all the points, and has the device's whole timeout."""
        async with self._line.first_contact:
            if not self._line.is_down:
                return await self._probe_in_turn()
        # Without a link the probes take none of the line's time, so they need not take turns.
        return await self._probe(self._timeout, self._read_all)

    async def probe_later(self, avoiding: Container[str]) -> dict[str, Reading]:
        """Pauses, waits for a gap on the line, and asks for one point.

        `avoiding` has the points whose requests the device has ignored before. Silence about one of those
        would prove nothing, so they are asked for only if there are no others.
        """
        await asyncio.sleep(self._pause())
        async with AsyncExitStack() as cleanup:
            async with self._line.gaps.turn(self._timeout) as timeout:
                if self._may_need_more_than(timeout):
                    timeout = self._timeout
                    self._had_whole_timeout_at = self._now()
                probe = asyncio.create_task(self._probe(timeout, partial(self._read_one, avoiding)))
                cleanup.push_async_callback(_cancel, probe)
                await self._wait_for_first_reply(probe)
            return await probe

    async def _probe_in_turn(self) -> dict[str, Reading]:
        try:
            return await self._probe(self._timeout, self._read_all)
        except ResponseTimeout:
            # The live devices have waited for a whole timeout. Let them finish their polls, or each of their
            # requests could wait behind the timeout of one more device's first probe.
            await self._line.gaps.let_cycles_end()
            raise

    def _pause(self) -> float:
        """The seconds to wait before the next probe."""
        costs_others = self._line.is_in_use and not self._lacks_link
        longest = _LONGEST_PAUSE_AMONG_OTHERS if costs_others else _LONGEST_PAUSE
        pause = _PAUSE_SHARE * (self._now() - self._down_since)
        return min(max(pause, _SHORTEST_PAUSE), longest)

    async def _wait_for_first_reply(self, probe: asyncio.Task[object]) -> None:
        """Returns when the device has replied, and raises if the probe has failed.

        The probe may go on after that: the master cannot rule out a late reply, so it pauses and asks again.
        This method returns early, so that the caller gives up its turn during that pause.
        """
        with self._line.watching_for_answer(self._unit.id) as answered:
            ends: list[asyncio.Future[object]] = [probe, answered]
            await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
        if probe.done():
            probe.result()

    def _may_need_more_than(self, timeout: float) -> bool:
        """Whether the next probe should have the device's whole timeout, and not this shorter one."""
        status = self._unit._status()
        if status.has_replied_late:
            return True
        is_known_to_be_quick = _LATENCY_MARGIN * status.longest_latency < timeout
        is_due = self._now() > self._had_whole_timeout_at + _WHOLE_TIMEOUT_EVERY
        return is_due and not is_known_to_be_quick

    async def _probe(
        self, timeout: float, read: Callable[[Instrument], Awaitable[dict[str, Reading]]]
    ) -> dict[str, Reading]:
        unit = self._line.unit(self._settings, timeout=timeout, retries=0, max_age=None)
        readings = {}
        try:
            if self._profile:
                readings = await read(Instrument(unit, self._profile))
            else:
                await unit.read_holding_registers(_SUNSPEC_BASES[self._failures % len(_SUNSPEC_BASES)], 2)
        except LinkError:
            self._lacks_link = True
            raise
        except ABSENCES:
            self._lacks_link = False
            self._failures += 1
            raise
        except (ExceptionResponse, InvalidResponse):
            pass  # A refusal or a bad reply also shows that the device is there.
        self._lacks_link = False
        return readings

    async def _read_all(self, instrument: Instrument) -> dict[str, Reading]:
        """Leaves out the points that fail, so that the first sample asks for them again, with retries."""
        readings = await read_unless_silent(instrument, self._names)
        raise_if_all_absent(readings)
        return {name: each for name, each in readings.items() if isinstance(each.error, NotAvailable | None)}

    async def _read_one(self, avoiding: Container[str], instrument: Instrument) -> dict[str, Reading]:
        names = [name for name in self._names if name not in avoiding]
        if not names:
            names = list(self._names)
        # Points that the device ignores tend to be neighbours, so going in order could fail many times in a
        # row. A random choice gets past them sooner, and the seed makes it the same in every run.
        name = random.Random(self._failures).choice(names) if self._failures else names[0]
        points = instrument.profile.points
        if points[name].address is None:
            # The point is computed from others.
            return await instrument.read(name)
        # Reading the address may clear the other points in it too, such as the other bits of an alarm word.
        place = points[name].table, points[name].address
        at_same_address = [each for each in names if (points[each].table, points[each].address) == place]
        return await instrument.read(*at_same_address)


async def _cancel(task: asyncio.Task[object]) -> None:
    task.cancel()
    await asyncio.gather(task, return_exceptions=True)
