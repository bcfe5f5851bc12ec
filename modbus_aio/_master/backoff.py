"""Keeps units that do not answer from using up the line's time."""

from math import inf

from .transaction import Target

_SILENT_AFTER = 2
# At this pause, in timeouts, all the silent units together get a fifth of a busy line.
_LONGEST_PAUSE = 4


class Backoff:
    """Silent units share one pause between their requests. It binds only while the others use the line."""

    def __init__(self) -> None:
        # Timeouts in a row, by unit.
        self.misses: dict[int, int] = {}
        # When each silent unit last had its turn.
        self.last_asked: dict[int, float] = {}
        self.last_answer = -inf
        self.until = -inf

    def is_silent(self, unit: int) -> bool:
        return self.misses.get(unit, 0) >= _SILENT_AFTER

    def released_at(self, target: Target) -> float:
        """When a silent unit may be asked, if no other is waiting."""
        return min(self.until, self.last_answer + target.timeout / 2)

    def asked(self, target: Target, now: float) -> None:
        if self.is_silent(target.unit):
            self.until = max(self.until, now + target.timeout)
            self.last_asked[target.unit] = now

    def missed(self, target: Target, now: float) -> None:
        self.misses[target.unit] = misses = self.misses.get(target.unit, 0) + 1
        if misses >= _SILENT_AFTER:
            self.until = max(self.until, now + target.timeout * min(misses, _LONGEST_PAUSE))
