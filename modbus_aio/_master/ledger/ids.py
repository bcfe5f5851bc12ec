"""MBAP transaction ids."""

import os
from collections.abc import Container
from math import inf

from ..transaction import Debt

# Id 0 is kept for requests that get no reply.
_LAST_ID = 0xFFFF
_MAX_OWED = 8192
# Another client's id that comes this close to ours may soon be ours.
_TOO_CLOSE = 256


def _random_id() -> int:
    """A converter may copy each reply to all its clients, and most of those count from 1."""
    return int.from_bytes(os.urandom(2)) % _LAST_ID


class TransactionIds:
    """An id whose reply may still come is never used again."""

    def __init__(self) -> None:
        self.owed: dict[int, Debt] = {}
        self._count = _random_id()
        self.newest = self._previous = -1
        self._newest_at = -inf

    @property
    def exhausted(self) -> bool:
        """Whether it takes a new connection to get the owed ids back."""
        return len(self.owed) >= _MAX_OWED

    def issue(self, in_flight: Container[int], now: float) -> int:
        number = self._count % _LAST_ID + 1
        while number in in_flight or number in self.owed:
            number = number % _LAST_ID + 1
        self._previous, self._newest_at = self.newest, now
        self._count = self.newest = number
        return number

    def avoid(self, foreign: int) -> None:
        if (foreign - self._count + _TOO_CLOSE) % _LAST_ID < 2 * _TOO_CLOSE:
            self._count = _random_id()

    def was_overtaken(self, number: int, by: float) -> bool:
        """Whether a newer id had been sent by that time."""
        return number != self.newest and (number != self._previous or self._newest_at <= by)
