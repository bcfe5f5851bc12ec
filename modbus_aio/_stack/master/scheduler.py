"""Decides which waiting request is sent next."""

from math import inf

from .matching import ReplyMatcher
from .outcomes import Outcomes
from .queue import FairQueue
from .silent_units import SilentUnits
from .transaction import Transaction


class Scheduler:
    """Follows the order of the queue, but passes over requests that must wait for their units."""

    def __init__(
        self, queue: FairQueue, matcher: ReplyMatcher, silent_units: SilentUnits, outcomes: Outcomes
    ) -> None:
        self._queue = queue
        self._matcher = matcher
        self._silent_units = silent_units
        self._outcomes = outcomes

    def next_request(self, now: float) -> Transaction | None:
        """The request whose turn it is, or None if none may be sent yet. Its caller may have cancelled it."""
        if len(self._queue.waiting) == 1:
            # This is the usual case on a serial line, and there is no order to follow.
            (only,) = self._queue.waiting
            return only if self._ready_at(only) <= now or only.future.done() else None
        silent_unit_is_ready = False
        for transaction in self._queue.heads():
            if transaction.future.done():
                return transaction
            if self._ready_at(transaction) > now:
                continue
            if not self._silent_units.is_silent(transaction.target.unit):
                return transaction
            silent_unit_is_ready = True
            if now >= self._silent_units.pause_ends_at:
                break
            # During the pause, a silent unit is asked only if no other unit has a request that is ready.
        return self._next_for_silent_unit(now) if silent_unit_is_ready else None

    def next_ready_at(self) -> float:
        """When the first of the waiting requests may be sent."""
        return min(map(self._ready_at, self._queue.heads()), default=inf)

    def _ready_at(self, transaction: Transaction) -> float:
        ready_at = max(transaction.not_before, self._matcher.ready_at(transaction))
        if self._silent_units.misses and self._silent_units.is_silent(transaction.target.unit):
            released_at = self._silent_units.ready_at(transaction.target, self._outcomes.last_answer_at)
            return max(ready_at, released_at)
        return ready_at

    def _next_for_silent_unit(self, now: float) -> Transaction:
        """Silent units take turns, whatever their priorities. One dead unit must not shut out the rest."""
        silent_units = self._silent_units
        ready = [
            each
            for each in self._queue.heads()
            if silent_units.is_silent(each.target.unit) and self._ready_at(each) <= now
        ]
        return min(ready, key=lambda each: silent_units.last_asked_at(each.target.unit))
