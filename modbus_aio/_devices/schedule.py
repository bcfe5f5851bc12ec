"""When each of some named things is due. No I/O and no clock: times count from a zero of the caller's."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

# 3 * 0.1 and 0.3 are the same moment.
_SAME_MOMENT = 1e-6
_SHORTEST_INTERVAL = 1e-9


@dataclass(slots=True, eq=False)
class _Beat:
    """The points with one interval are due at its multiples, so the schedule cannot drift."""

    interval: float
    cycle: int = 0
    skipped: int = 0

    @property
    def due(self) -> float:
        return self.cycle * self.interval


class Schedule:
    """Points that fall due while others are read are only late. Those that overrun themselves skip cycles."""

    def __init__(self, intervals: Mapping[str, float]) -> None:
        beats = {each: _Beat(max(each, _SHORTEST_INTERVAL)) for each in intervals.values()}
        self._beats, self._running = tuple(beats.values()), tuple[_Beat, ...]()
        self._beat_of = {name: beats[interval] for name, interval in intervals.items()}
        self._names_of = lru_cache(maxsize=64)(self._find_names)

    @property
    def next_due(self) -> float:
        return min(beat.due for beat in self._beats)

    def begin_cycle(self, now: float) -> tuple[tuple[str, ...], int]:
        """All the points that are due by now, and the most cycles that one of them has skipped."""
        latest = max(now, self.next_due) + _SAME_MOMENT
        self._running = tuple(beat for beat in self._beats if beat.due <= latest)
        return self._names_of(self._running), max(beat.skipped for beat in self._running)

    def end_cycle(self, now: float) -> None:
        for beat in self._running:
            beat.skipped = max(0, math.ceil(now / beat.interval) - beat.cycle - 1)
            beat.cycle += 1 + beat.skipped

    def restart(self, now: float) -> None:
        """All the points have just been read. Each is next due at its first multiple after now."""
        for beat in self._beats:
            beat.cycle, beat.skipped = math.floor((now + _SAME_MOMENT) / beat.interval) + 1, 0

    def shift(self, step: float) -> None:
        """The clock has been set. No point comes more than half its interval sooner or later for that."""
        for beat in self._beats:
            beat.cycle += round(step / beat.interval)

    def _find_names(self, beats: tuple[_Beat, ...]) -> tuple[str, ...]:
        wanted = set(beats)
        return tuple(name for name, beat in self._beat_of.items() if beat in wanted)
