"""Decides when a unit counts as silent, and keeps silent units from using up the link's time."""

from math import inf

from ..errors import ModbusError
from .events import Watchers
from .target import Target

# A unit is silent after this many misses in a row. A miss is a timeout, or exception 0B from a gateway.
_SILENT_AFTER = 2
# The longest pause between requests to silent units, in timeouts. They then take a fifth of the link's time.
_LONGEST_PAUSE = 4


class SilentUnits:
    """All silent units share one pause between their requests. It applies only while other units answer."""

    def __init__(self, watchers: Watchers) -> None:
        self._watchers = watchers
        # The misses in a row of each unit. A unit whose last attempt was answered has no entry.
        self.misses: dict[int, int] = {}
        self.pause_ends_at = -inf
        self._last_asked_at: dict[int, float] = {}
        # When each unit last missed a reply, and the units from which a late reply has come since then.
        self.last_missed_at: dict[int, float] = {}
        self.have_replied_late: set[int] = set()

    def is_silent(self, unit: int) -> bool:
        return self.misses.get(unit, 0) >= _SILENT_AFTER

    def last_asked_at(self, unit: int) -> float:
        """When the unit last had a turn while it was silent."""
        return self._last_asked_at.get(unit, -inf)

    def ready_at(self, target: Target, last_answer_at: float) -> float:
        """When a silent unit may be asked, if no other unit has a request waiting.

        The pause is cut short once no unit has answered for half a timeout, since the link is then idle.
        """
        return min(self.pause_ends_at, last_answer_at + target.timeout / 2)

    def silent_unit_asked(self, target: Target, now: float) -> None:
        self.pause_ends_at = max(self.pause_ends_at, now + target.timeout)
        self._last_asked_at[target.unit] = now

    def unit_missed(self, target: Target, error: ModbusError, now: float) -> None:
        misses = self.misses[target.unit] = self.misses.get(target.unit, 0) + 1
        self.last_missed_at[target.unit] = now
        self.have_replied_late.discard(target.unit)
        if self.is_silent(target.unit):
            pause = target.timeout * min(misses, _LONGEST_PAUSE)
            self.pause_ends_at = max(self.pause_ends_at, now + pause)
            self._watchers.unit_silent(target.unit, str(error))

    def unit_replied(self, unit: int) -> None:
        del self.misses[unit]
        self._watchers.unit_answering(unit)
