"""Works out when each point is due to be polled.

It does no I/O and has no clock. Times are in seconds, and count from a zero that the caller chooses.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

# Times that are closer than this count as equal, since 3 * 0.1 is not exactly 0.3 in floating point.
_SAME_MOMENT = 1e-6
# Shorter intervals are raised to this, so that dividing a time by an interval cannot overflow.
_SHORTEST_INTERVAL = 1e-9


@dataclass(slots=True, eq=False)
class _Group:
    """The points that have one interval. They are due at its multiples, so the schedule cannot drift."""

    interval: float
    # The multiple of the interval at which they are next due.
    cycle: int = 0
    # How many cycles were left out before that one.
    skipped: int = 0

    @property
    def due(self) -> float:
        return self.cycle * self.interval


class Schedule:
    """The schedule of one device. `intervals` gives each point's interval by its name.

    A point that falls due while only other points are being read is read late. A point that falls due again
    before its own cycle has ended skips that turn.
    """

    def __init__(self, intervals: Mapping[str, float]) -> None:
        groups = {each: _Group(max(each, _SHORTEST_INTERVAL)) for each in intervals.values()}
        self._groups = tuple(groups.values())
        self._group_of = {name: groups[interval] for name, interval in intervals.items()}
        # The groups that are read in the present cycle.
        self._running: tuple[_Group, ...] = ()
        self._names_of = lru_cache(maxsize=64)(self._find_names)

    @property
    def next_due(self) -> float:
        return min(group.due for group in self._groups)

    def begin_cycle(self, now: float) -> tuple[tuple[str, ...], int]:
        """Returns the names of the points that are due, and the most cycles that one of them has skipped."""
        # A timer may fire a little early, and the next points count as due all the same.
        latest = max(now, self.next_due) + _SAME_MOMENT
        self._running = tuple(group for group in self._groups if group.due <= latest)
        return self._names_of(self._running), max(group.skipped for group in self._running)

    def end_cycle(self, now: float) -> None:
        """Moves the points that have been read on to the next multiple that has not passed."""
        for group in self._running:
            group.skipped = max(0, math.ceil(now / group.interval) - group.cycle - 1)
            group.cycle += 1 + group.skipped

    def restart(self, now: float) -> None:
        """All the points have just been read. Each is next due at its first multiple after now."""
        for group in self._groups:
            group.cycle = math.floor((now + _SAME_MOMENT) / group.interval) + 1
            group.skipped = 0

    def shift(self, step: float) -> None:
        """The clock has been set forward by `step`. No wait changes by more than half its interval."""
        for group in self._groups:
            group.cycle += round(step / group.interval)

    def _find_names(self, groups: tuple[_Group, ...]) -> tuple[str, ...]:
        wanted = set(groups)
        return tuple(name for name, group in self._group_of.items() if group in wanted)
