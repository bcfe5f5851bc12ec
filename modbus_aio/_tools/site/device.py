"""One device's life: it is probed until it answers, and polled until it does not."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from datetime import datetime
from math import inf
from typing import Any, NoReturn

from ..._devices.instruments import Instrument, Reading, Sample, discover_sunspec
from ..._devices.profiles import Profile
from ..._stack.errors import InvalidResponse, LinkError, ModbusError, NotAvailable
from ..._stack.log import logger
from .clock import WallSchedule, wall_time
from .health import Bugs, Health, Outage
from .line import Line
from .points import faults_of, intervals_of
from .probing import Prober
from .settings import DeviceSettings
from .silence import IgnoredPoints, are_all_absent, raise_if_all_absent, read_unless_silent
from .writing import Writer

# A first sample waits for the clock's next tick if that is no further off, and is otherwise taken at once.
_WORTH_WAITING = 1.0
_STOPPING = "the site is stopping"

Deliver = Callable[["PolledDevice", Sample], Awaitable[None]]


class PolledDevice:
    """It is what `sink.Device` describes."""

    def __init__(self, settings: DeviceSettings, line: Line, deliver: Deliver) -> None:
        self.settings = self._as_written = settings
        self.profile: Profile | None = None
        self.points: Sequence[str] = ()
        self.online = False
        self._line, self._deliver = line, deliver
        self._stagger = line.stagger_of(settings)
        self._prober = Prober(settings, line)
        self._outage, self._bugs = Outage(f"device {settings.name}"), Bugs(f"device {settings.name}")
        # Held from the start of a read until its sample is taken, so that no value overtakes a newer one.
        self._sampling = asyncio.Lock()
        self._ignored = IgnoredPoints(settings.name)
        self._is_stopping = False
        # There is one only while the device is online.
        self._writer: Writer | None = None
        self._since: datetime | None = None
        self._last_sample: datetime | None = None
        self._error: str | None = None
        self._samples = self._skipped = 0
        if settings.profile:
            self._adopt(settings.profile)

    @property
    def health(self) -> Health:
        return Health(
            line=self.settings.line,
            unit=self.settings.unit,
            online=self.online,
            since=self._since,
            error=self._error,
            samples=self._samples,
            skipped=self._skipped,
            last_sample=self._last_sample,
        )

    async def run(self) -> NoReturn:
        find = self._find_first
        while True:
            try:
                await self._poll(await find())
            except Exception as error:
                await self._go_down(error)
            find = self._find_again

    def stop(self) -> None:
        """No write is made from now on."""
        self._is_stopping = True
        self._drop_writer(_STOPPING)

    async def write(self, name: str, value: Any, begin_by: float = inf) -> Reading | None:
        if name not in self.settings.writable:
            raise ValueError(f"{name} is not listed in writable")
        if not (self._writer and self.profile):
            cause = _STOPPING if self._is_stopping else f"device {self.settings.name} is down"
            raise LinkError(f"{cause}, so nothing was written")
        is_readable = name in self.profile.points and self.profile.points[name].readable
        await self._writer.write(name, value, begin_by)
        if not is_readable:
            return None
        async with self._sampling:
            if not self.online:
                return Reading(None, "", wall_time(), LinkError("the device has gone down since the write"))
            readings = await self._instrument.read(name, partial=True)
            await self._hand_over(readings)
        return readings[name]

    def _drop_writer(self, cause: str) -> None:
        if self._writer:
            self._writer.withdraw_all(cause)
        self._writer = None

    def _adopt(self, profile: Profile) -> None:
        settings = self._as_written
        if not (intervals := intervals_of(settings, profile)):
            raise InvalidResponse("it has none of the points that are to be polled")
        self.profile, self.points, self._intervals = profile, tuple(intervals), intervals
        # Or a cycle could be answered with the last one's replies.
        max_age = settings.unit_options.get("max_age")
        max_age = max_age and min(max_age, min(intervals.values()) / 2)
        self._instrument = Instrument(self._line.unit(settings, max_age=max_age), profile)
        self._without_retries = Instrument(self._line.unit(settings, max_age=max_age, retries=0), profile)
        self._ignored = IgnoredPoints(settings.name)
        self._prober.use(profile, self.points)
        if settings.deadband:
            self.settings = replace(settings, deadbands=dict.fromkeys(self.points, settings.deadband))

    async def _discover(self) -> None:
        """After each outage too, since that may have been an update which moved the models."""
        profile = await discover_sunspec(self._line.unit(self.settings), **self.settings.profile_options)
        if not self.profile or _layout(profile) != _layout(self.profile):
            self._adopt(profile)
            for key, cause in faults_of(self._as_written, profile):
                logger.warning("devices.%s.%s: %s; it is left out", self.settings.name, key, cause)

    async def _find_first(self) -> dict[str, Reading]:
        """Returns when the first sample is due, with those of its readings that it has already."""
        if not self._as_written.profile:
            await self._prober.probe_first()
            return await self._get_sunspec_ready()
        await asyncio.sleep(self._first_due() - asyncio.get_running_loop().time())
        return await self._prober.probe_first()

    async def _find_again(self) -> dict[str, Reading]:
        known = await self._prober.probe_later(avoiding=self._ignored)
        return known if self._as_written.profile else await self._get_sunspec_ready()

    async def _get_sunspec_ready(self) -> dict[str, Reading]:
        await self._discover()
        await self._rest_until(self._first_due())
        return {}

    def _first_due(self) -> float:
        now, tick = asyncio.get_running_loop().time(), WallSchedule(self._intervals).next_due
        return tick if tick <= now + _WORTH_WAITING else now

    async def _poll(self, known: dict[str, Reading]) -> NoReturn:
        """Raises the error that shows the device to have gone."""
        await self._sample(self.points, 0, known)
        schedule = WallSchedule(self._intervals)
        while True:
            await self._rest_until(schedule.next_due)
            await self._sample(*schedule.begin_cycle(), {})
            schedule.end_cycle()

    async def _rest_until(self, due: float) -> None:
        self._line.gaps.expect(self, due)
        await asyncio.sleep(due + self._stagger - asyncio.get_running_loop().time())

    async def _sample(self, names: Sequence[str], skipped: int, known: dict[str, Reading]) -> None:
        async with self._sampling:
            ignored, readings = self._ignored, dict(known)
            if usual := [name for name in names if name not in known and name not in ignored]:
                readings |= await self._read(usual)
                raise_if_all_absent(readings)
            if ignored and (due := ignored.due(name for name in names if name not in known)):
                readings |= await self._without_retries.read(*due, partial=True)
                # Their silence says nothing about the device, so some that it does answer for must tell.
                if are_all_absent(readings) and (witnesses := self._witnesses()):
                    readings |= await self._read(witnesses)
                    names = [*names, *witnesses]
                raise_if_all_absent(readings)
            if ignored or any(each.error for each in readings.values()):
                ignored.update(readings)
            if ignored or known or len(usual) < len(names):
                readings = {
                    name: readings[name] if name in readings else ignored.last_failure(name) for name in names
                }
            await self._take(readings, skipped)

    def _witnesses(self) -> list[str]:
        answered = {name: interval for name, interval in self._intervals.items() if name not in self._ignored}
        shortest = min(answered.values(), default=None)
        return [name for name, interval in answered.items() if interval == shortest]

    async def _read(self, names: Sequence[str]) -> dict[str, Reading]:
        if not self.online:
            # It has just answered a probe, so a silence is rather a matter of the address.
            return await self._instrument.read(*names, partial=True)
        return await read_unless_silent(self._instrument, names)

    async def _take(self, readings: dict[str, Reading], skipped: int) -> None:
        faults = (
            f"{name}: {each.error}"
            for name, each in readings.items()
            if each.error and not isinstance(each.error, NotAvailable)
        )
        self._error = next(faults, None)
        if not self.online:
            self._come_up()
        self._samples, self._skipped = self._samples + 1, self._skipped + skipped
        self._last_sample = await self._hand_over(readings, skipped)

    def _come_up(self) -> None:
        assert self.profile
        self.online, self._since = True, wall_time()
        if self.settings.writable and not self._is_stopping:
            self._writer = Writer(self.settings, self._line, self.profile)
        self._line.takes_the_blame(None)
        self._outage.end()

    async def _go_down(self, error: Exception) -> None:
        if not isinstance(error, ModbusError):
            self._bugs.report(error)
            error = ModbusError(f"{type(error).__name__}: {error}")
        is_news, self.online, self._error = self.online or not self._since, False, str(error)
        self._drop_writer("the device has gone down")
        self._line.gaps.forget(self)
        if not self._line.takes_the_blame(error):
            self._outage.begin(error)
        if is_news:
            self._since = time = wall_time()
            self._prober.went_down()
            self._ignored.end_pauses()
            if self.profile:
                points = self.profile.points
                async with self._sampling:
                    await self._hand_over(
                        {name: Reading(None, points[name].units, time, error) for name in self.points}
                    )

    async def _hand_over(self, readings: dict[str, Reading], skipped: int = 0) -> datetime:
        time = min([each.time for each in readings.values()])
        await self._deliver(
            self, Sample(instrument=self._instrument, time=time, readings=readings, skipped=skipped)
        )
        return time


def _layout(profile: Profile) -> list[tuple[str, int | None, str]]:
    return [(point.name, point.address, point.type) for point in profile.points.values()]
