"""What a unit usually does: how soon it answers, and with which bytes."""

from typing import Any

from ..._framing.frame import Frame
from ..._pdu.request import Request
from ..transaction import Transaction

_LATENCY_MARGIN = 2
_JITTER = 0.002
# With each reply, so that one slow answer is forgotten after some hundreds.
_FADING = 0.99
# Of each reply in the usual latency.
_WEIGHT = 0.125
_MAX_REQUESTS = 256
# Data with this many different bytes is seldom the same at two addresses.
_DISTINCTIVE = 4
# No exchange on a serial line is this quick, so no converter's line can be behind it.
_QUICKER_THAN_SERIAL = 0.001


class History:
    def __init__(self) -> None:
        # The last reply that was taken, or that paid a debt.
        self.last = b""
        # Whether the unit, or something on the way to it, has been seen to send a reply twice.
        self.repeats = False
        # Whether its replies bear our transaction ids, so that it may well not be on a serial line at all.
        self.has_ids = False
        self.is_known = False
        # Latencies: the last, the longest of late, and a mean on which an odd slow one has little effect.
        self._latency = self._longest = self._usual = 0.0
        # The hash of each request's last reply, and the requests whose reply was the same the time before.
        self._replies: dict[bytes, int] = {}
        self._steady: dict[bytes, Request[Any]] = {}
        self._last_write = b""

    @property
    def patience(self) -> float:
        """How long a reply that is on its way may take to begin."""
        return _LATENCY_MARGIN * self._longest + _JITTER

    @property
    def promptness(self) -> float:
        """How soon nearly every reply begins."""
        return _LATENCY_MARGIN * self._usual + _JITTER

    def is_prompt(self, waiting: Transaction, heard_at: float) -> bool:
        return not self.is_known or heard_at <= waiting.sent_until + self.promptness

    def may_be_repeat(self, asked: bytes, reply: bytes) -> bool:
        """Whether these bytes have been heard before, other than as this request's steady value."""
        if self.has_ids and self._latency < _QUICKER_THAN_SERIAL and not self.repeats:
            return False
        digest = hash(reply)
        if self._replies.get(asked) == digest:
            return asked not in self._steady and reply == self.last
        return reply == self.last or digest in self._replies.values()

    def is_unlikely_twice(self, asked: bytes, reply: bytes) -> bool:
        """Whether there is reason to doubt that this request would give the same bytes as another."""
        has_given_others = self._replies.get(asked, digest := hash(reply)) != digest
        return self.repeats or has_given_others or len(set(reply[2:])) >= _DISTINCTIVE

    def time(self, waiting: Transaction, answer: Frame) -> None:
        self._latency = latency = max(answer.time - waiting.sent_until, 0.0)
        self._longest = max(latency, self._longest * _FADING)
        if self.is_known:
            self._usual += (min(latency, self.promptness) - self._usual) * _WEIGHT
        else:
            self._usual, self.is_known = latency, True

    def record(self, waiting: Transaction, reply: bytes) -> None:
        self.last, asked, digest = reply, waiting.pdu, hash(reply)
        if self._replies.setdefault(asked, digest) != digest:
            self._replies[asked] = digest
            self._steady.pop(asked, None)
        elif asked not in self._steady:
            self._steady[asked] = waiting.request
            if len(self._replies) > _MAX_REQUESTS:
                self._forget(next(iter(self._replies)))

    def expect_change(self, write: Transaction) -> None:
        """After a write, an unchanged reply from the addresses that it reaches is no longer expected."""
        if write.pdu != self._last_write:
            self._forget(self._last_write)
            self._last_write = write.pdu
        table, _, written = write.request.reach()
        for asked, request in list(self._steady.items()):
            other, read, _ = request.reach()
            overlaps = other == table and read.start < written.stop and written.start < read.stop
            if asked != write.pdu and (overlaps or not table):
                del self._steady[asked]

    def _forget(self, asked: bytes) -> None:
        self._replies.pop(asked, None)
        self._steady.pop(asked, None)
