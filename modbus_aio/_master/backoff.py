"""Keeps units that do not answer from using up the line's time."""

from math import inf

from .target import Target

# At this pause, in timeouts, all the silent units together get a fifth of a busy line.
_LONGEST_PAUSE = 4


class Backoff:
    """Silent units share one pause between their requests. It binds only while the others use the line."""

    def __init__(self) -> None:
        # When each silent unit last had its turn.
        self.last_asked: dict[int, float] = {}
        self.until = -inf

    def released_at(self, target: Target, last_answer: float) -> float:
        """When a silent unit may be asked, if no other is waiting."""
        return min(self.until, last_answer + target.timeout / 2)

    def asked(self, target: Target, now: float) -> None:
        self.until = max(self.until, now + target.timeout)
        self.last_asked[target.unit] = now

    def missed(self, target: Target, misses: int, now: float) -> None:
        self.until = max(self.until, now + target.timeout * min(misses, _LONGEST_PAUSE))
