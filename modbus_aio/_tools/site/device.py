"""One device of a site. It is probed until it answers, and then polled until it stops answering.

State     Event                                        Next state
-------   ------------------------------------------   ----------
untried   The first probe and the first sample work.   online
untried   Nobody answers.                              down
online    A cycle gets no answer at all.               down
down      A probe and the sample after it work.        online
"""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from datetime import datetime
from math import inf
from typing import Any, NoReturn

from ..._devices.instruments import Instrument, Reading, Sample, discover_sunspec
from ..._devices.profiles import Profile
from ..._stack.errors import InvalidResponse, LinkError, ModbusError, NotAvailable
from ..._stack.hints import compose
from ..._stack.log import logger
from .clock import WallSchedule, wall_time
from .file.hint_rendering import error_text
from .health import Bugs, Health, Outage
from .line import Line
from .points import faults_of, intervals_of
from .probing import Prober
from .settings import DeviceSettings
from .silence import IgnoredPoints, are_all_absent, raise_if_all_absent, read_unless_silent
from .writing import Writer

# A first sample waits for the next multiple of its interval, if that is at most this many seconds off.
# Otherwise it is taken at once.
_WORTH_WAITING = 1.0
_STOPPING = "the site is stopping"

Deliver = Callable[["PolledDevice", Sample], Awaitable[None]]


class PolledDevice:
    """Polls one device, and carries out its writes. The sinks know it as `sink.Device`."""

    def __init__(self, settings: DeviceSettings, line: Line, deliver: Deliver) -> None:
        # `settings` gets a deadband for each point once the profile is known. `_as_written` never changes.
        self.settings = settings
        self._as_written = settings
        self.profile: Profile | None = None
        self.points: Sequence[str] = ()
        self.online = False
        self._line = line
        self._deliver = deliver
        self._stagger = line.stagger_of(settings)
        self._prober = Prober(settings, line)
        self._outage = Outage(f"device {settings.name}")
        self._bugs = Bugs(f"device {settings.name}")
        # This is held from the start of a read until its sample is delivered, to keep samples in order.
        self._sampling = asyncio.Lock()
        self._ignored = IgnoredPoints(settings.name)
        self._is_stopping = False
        # The device has a writer only while it is online.
        self._writer: Writer | None = None
        # The rest is for `health`.
        self._since: datetime | None = None
        self._last_sample: datetime | None = None
        self._error: str | None = None
        self._samples = 0
        self._skipped = 0
        if settings.profile:
            self._use_profile(settings.profile)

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
                probed = await find()
                await self._poll(probed)
            except Exception as error:
                await self._go_down(error)
            find = self._find_again

    def stop(self) -> None:
        """Withdraws the writes that are under way, and refuses further ones."""
        self._is_stopping = True
        self._drop_writer(_STOPPING)

    async def write(self, name: str, value: Any, begin_by: float = inf) -> Reading | None:
        """See `sink.Device.write`."""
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

    # Finding the device

    def _use_profile(self, profile: Profile) -> None:
        settings = self._as_written
        intervals = intervals_of(settings, profile)
        if not intervals:
            raise InvalidResponse("it has none of the points that are to be polled")
        self.profile = profile
        self.points = tuple(intervals)
        self._intervals = intervals
        max_age = settings.unit_options.get("max_age")
        if max_age:
            # With a longer `max_age`, a cycle could be answered with the previous cycle's replies.
            max_age = min(max_age, min(intervals.values()) / 2)
        self._instrument = Instrument(self._line.unit(settings, max_age=max_age), profile)
        self._without_retries = Instrument(self._line.unit(settings, max_age=max_age, retries=0), profile)
        self._ignored = IgnoredPoints(settings.name)
        self._prober.use(profile, self.points)
        if settings.deadband:
            self.settings = replace(settings, deadbands=dict.fromkeys(self.points, settings.deadband))

    @property
    def _is_sunspec(self) -> bool:
        return not self._as_written.profile

    async def _find_first(self) -> dict[str, Reading]:
        """Returns when the first sample is due, with the readings that the probe has got for it."""
        if self._is_sunspec:
            await self._prober.probe_first()
            await self._prepare_sunspec()
            return {}
        await asyncio.sleep(self._first_due() - asyncio.get_running_loop().time())
        return await self._prober.probe_first()

    async def _find_again(self) -> dict[str, Reading]:
        """As `_find_first`, for a device that is down."""
        probed = await self._prober.probe_later(avoiding=self._ignored)
        if self._is_sunspec:
            await self._prepare_sunspec()
            # The probe's readings are dropped, since their addresses may now hold other points.
            return {}
        return probed

    async def _prepare_sunspec(self) -> None:
        """Asks the device for its models, and waits until its first sample is due.

        This is done after each outage too, because that may have been an update which moved the models.
        """
        profile = await discover_sunspec(self._line.unit(self.settings), **self.settings.profile_options)
        if not self.profile or _layout(profile) != _layout(self.profile):
            self._use_profile(profile)
            for key, cause in faults_of(self._as_written, profile):
                logger.warning("devices.%s.%s: %s; it is left out", self.settings.name, key, cause)
        await self._rest_until(self._first_due())

    def _first_due(self) -> float:
        now = asyncio.get_running_loop().time()
        next_multiple = WallSchedule(self._intervals).next_due
        return next_multiple if next_multiple <= now + _WORTH_WAITING else now

    # Polling

    async def _poll(self, probed: dict[str, Reading]) -> NoReturn:
        """Takes samples until the device stops answering, and raises the error that shows that."""
        await self._sample(self.points, skipped=0, probed=probed)
        schedule = WallSchedule(self._intervals)
        while True:
            await self._rest_until(schedule.next_due)
            names, skipped = schedule.begin_cycle()
            await self._sample(names, skipped, probed={})
            schedule.end_cycle()

    async def _rest_until(self, due: float) -> None:
        self._line.gaps.expect(self, due)
        await asyncio.sleep(due + self._stagger - asyncio.get_running_loop().time())

    async def _sample(self, names: Sequence[str], skipped: int, probed: dict[str, Reading]) -> None:
        """Reads the named points, except those that a probe has just read, and delivers the sample."""
        async with self._sampling:
            if probed or self._ignored:
                readings = await self._read_in_groups(names, probed)
            else:
                readings = await self._read(names)
                raise_if_all_absent(readings)
                if any(each.error for each in readings.values()):
                    self._ignored.update(readings)
            await self._record(readings, skipped)

    async def _read_in_groups(self, names: Sequence[str], probed: dict[str, Reading]) -> dict[str, Reading]:
        """Reads the ordinary points, and then those ignored points whose pause is over."""
        ignored = self._ignored
        readings = dict(probed)
        unread = [name for name in names if name not in probed]
        if ordinary := [name for name in unread if name not in ignored]:
            readings |= await self._read(ordinary)
            raise_if_all_absent(readings)
        if due := ignored.due(unread):
            readings |= await self._without_retries.read(*due, partial=True)
            # Ignored points get no reply from a live device either, so others must show whether it is there.
            if are_all_absent(readings) and (others := self._most_frequent_ordinary_points()):
                readings |= await self._read(others)
                names = [*names, *others]
            raise_if_all_absent(readings)
        ignored.update(readings)
        return {name: readings[name] if name in readings else ignored.last_failure(name) for name in names}

    def _most_frequent_ordinary_points(self) -> list[str]:
        """Of the points that are not ignored, those with the shortest interval."""
        ordinary = {name: interval for name, interval in self._intervals.items() if name not in self._ignored}
        shortest = min(ordinary.values(), default=None)
        return [name for name, interval in ordinary.items() if interval == shortest]

    async def _read(self, names: Sequence[str]) -> dict[str, Reading]:
        if self.online:
            return await read_unless_silent(self._instrument, names)
        # The device has just answered a probe, so a timeout more likely means an address that it ignores.
        return await self._instrument.read(*names, partial=True)

    async def _record(self, readings: dict[str, Reading], skipped: int) -> None:
        """Notes a cycle that the device has answered, and delivers its sample."""
        faults = (
            compose(f"{name}: ", error_text(each.error))
            for name, each in readings.items()
            if each.error and not isinstance(each.error, NotAvailable)
        )
        self._error = next(faults, None)
        if not self.online:
            self._come_up()
        self._samples += 1
        self._skipped += skipped
        self._last_sample = await self._hand_over(readings, skipped)

    async def _hand_over(self, readings: dict[str, Reading], skipped: int = 0) -> datetime:
        """Delivers the readings as a sample, and returns that sample's time."""
        time = min([each.time for each in readings.values()])
        sample = Sample(instrument=self._instrument, time=time, readings=readings, skipped=skipped)
        await self._deliver(self, sample)
        return time

    # Changes of state

    def _come_up(self) -> None:
        assert self.profile
        self.online = True
        self._since = wall_time()
        if self.settings.writable and not self._is_stopping:
            self._writer = Writer(self.settings, self._line, self.profile)
        self._line.device_answered()
        self._outage.end()

    async def _go_down(self, error: Exception) -> None:
        """This is called after each failed probe too, when the device is down already."""
        if not isinstance(error, ModbusError):
            self._bugs.report(error)
            error = ModbusError(f"{type(error).__name__}: {error}")
        was_down = not self.online and self._since is not None
        self.online = False
        self._error = error_text(error)
        self._drop_writer("the device has gone down")
        self._line.gaps.forget(self)
        self._line.device_failed(error)
        if not self._line.is_down:
            # An outage of the line is logged once, and not again for each of its devices.
            self._outage.begin(self._error)
        if was_down:
            return
        self._since = wall_time()
        self._prober.went_down()
        self._ignored.end_pauses()
        if self.profile:
            # The sinks get one sample in which every point has failed.
            points = self.profile.points
            failures = {name: Reading(None, points[name].units, self._since, error) for name in self.points}
            async with self._sampling:
                await self._hand_over(failures)


def _layout(profile: Profile) -> list[tuple[str, int | None, str]]:
    return [(point.name, point.address, point.type) for point in profile.points.values()]
