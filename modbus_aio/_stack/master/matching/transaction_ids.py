"""The transaction ids in MBAP headers (Messaging on TCP/IP, sections 3.1.3 and 4.4.1.2)."""

import os
from collections.abc import Container

from ..transaction import UnansweredAttempt

# Ids run from 1 to this number. Id 0 is kept for requests that get no reply.
_LAST_ID = 0xFFFF
# How many ids may be reserved for unanswered attempts, before a new connection is needed to free them.
_MAX_UNANSWERED = 8192
# If another client's id comes this close to ours, the two may soon be equal.
_TOO_CLOSE = 256


def _random_id() -> int:
    """A starting point for our ids.

    Some converters copy each reply to all their clients, and most clients count from 1.
    """
    return int.from_bytes(os.urandom(2)) % _LAST_ID


class TransactionIds:
    """Issues the ids of one master. An id is not used again while a reply with that id may still come."""

    def __init__(self) -> None:
        # The attempts on this connection that got no reply, by their ids.
        self.unanswered: dict[int, UnansweredAttempt] = {}
        self._counter = _random_id()
        # The last id that was issued, or -1 before the first.
        self.newest = -1

    @property
    def are_exhausted(self) -> bool:
        return len(self.unanswered) >= _MAX_UNANSWERED

    def issue(self, in_flight: Container[int], now: float) -> int:
        number = self._counter % _LAST_ID + 1
        while number in in_flight or number in self.unanswered:
            number = number % _LAST_ID + 1
        if self.newest in self.unanswered:
            self.unanswered[self.newest].next_id_issued_at = now
        self._counter = self.newest = number
        return number

    def avoid(self, foreign_id: int) -> None:
        """Moves our ids elsewhere if another client's id is close to them."""
        distance = (foreign_id - self._counter) % _LAST_ID
        if min(distance, _LAST_ID - distance) <= _TOO_CLOSE:
            self._counter = _random_id()
