"""The wall clock, and a schedule that follows it."""

import asyncio
import time
from collections.abc import Mapping
from datetime import UTC, datetime

from ..._devices.schedule import Schedule


def wall_time() -> datetime:
    return datetime.fromtimestamp(time.time(), UTC)


def in_words(moment: datetime) -> str:
    """Formats a time for the log, in the local time zone."""
    return moment.astimezone().isoformat(" ", "seconds")


class WallSchedule:
    """Points are due at the multiples of their intervals since 1970. `next_due` is on the loop's clock.

    The wall clock is looked at only between cycles, so setting it can neither cut a wait short nor draw it
    out. The points then move to the nearest multiples on the clock as it has been set.
    """

    def __init__(self, intervals: Mapping[str, float]) -> None:
        self._schedule = Schedule(intervals)
        self._now = asyncio.get_running_loop().time
        # The wall clock's time minus the loop's, in seconds.
        self._offset = 0.0
        self.restart()

    @property
    def next_due(self) -> float:
        return self._schedule.next_due - self._offset

    def restart(self) -> None:
        self._follow_the_clock()
        self._schedule.restart(self._now() + self._offset)

    def begin_cycle(self) -> tuple[tuple[str, ...], int]:
        return self._schedule.begin_cycle(self._now() + self._offset)

    def end_cycle(self) -> None:
        self._schedule.end_cycle(self._now() + self._offset)
        self._follow_the_clock()

    def _follow_the_clock(self) -> None:
        before = self._offset
        self._offset = time.time() - self._now()
        self._schedule.shift(self._offset - before)
