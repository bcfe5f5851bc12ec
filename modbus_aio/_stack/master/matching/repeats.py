"""Recognises replies that may be repeats.

Some converters and radio links deliver a reply twice. The second copy is a *repeat*, and looks like the reply
to the next request. A master that accepts it, and goes on polling without a pause, stays one reply behind.

A healthy link must not pay for this rare fault. A *surplus* reply is one that no attempt is left for,
which is the only proof of a repeat. Until a link has delivered one, the only defence is to *hold* a
surprising read reply for a moment, in case the real reply follows it.
"""

from dataclasses import dataclass
from enum import Enum, auto
from math import inf
from typing import Any

from ...pdu.function import Table
from ...pdu.request import Request
from ..transaction import SentRequest

# How many different reads of one unit are remembered.
_MAX_READS = 1024
# For how many replies a link counts as repeating, after a single surplus reply.
_REPLIES_AFTER_ONE_SURPLUS = 100
# For how many replies it counts as repeating, after two surplus replies within this many replies.
_REPLIES_AFTER_SEVERAL = 5000


class LinkRepeats:
    """Whether the link has lately delivered a surplus reply. All of its units share one of these."""

    def __init__(self) -> None:
        self.are_likely = False
        # These two count the replies on the link since it was opened, and not seconds.
        self._last_surplus_at: int | None = None
        self._likely_until = 0

    def surplus_received(self, replies_so_far: int) -> None:
        last = self._last_surplus_at
        # Several copies of one reply are a single event.
        is_recurring = last is not None and 0 < replies_so_far - last < _REPLIES_AFTER_SEVERAL
        duration = _REPLIES_AFTER_SEVERAL if is_recurring else _REPLIES_AFTER_ONE_SURPLUS
        self._likely_until = max(self._likely_until, replies_so_far + duration)
        self._last_surplus_at = replies_so_far
        self.are_likely = True

    def reply_accepted(self, replies_so_far: int) -> None:
        self.are_likely = replies_so_far < self._likely_until


class Trend(Enum):
    """How the replies to one read have behaved so far."""

    # There has been only one reply.
    NEW = auto()
    # Every reply has been the same.
    CONSTANT = auto()
    # Every reply has differed from the one before.
    LIVE = auto()
    # Some replies have changed, and some have not. This is final.
    MIXED = auto()


@dataclass(slots=True)
class _KnownRead:
    table: Table | None
    addresses: range
    # The hash of the last reply, which takes less memory than the reply.
    reply_hash: int
    trend: Trend = Trend.NEW

    def update(self, reply_hash: int) -> None:
        observed = Trend.CONSTANT if reply_hash == self.reply_hash else Trend.LIVE
        if self.trend is not observed:
            self.trend = observed if self.trend is Trend.NEW else Trend.MIXED
        self.reply_hash = reply_hash


class ReplyHistory:
    """What one unit has replied lately."""

    def __init__(self) -> None:
        # The PDU of the unit's latest reply to any request, and when that reply ended.
        self.previous = b""
        self.previous_ended_at = -inf
        # By the PDUs of their requests.
        self._reads: dict[bytes, _KnownRead] = {}

    def is_surprising(self, read: SentRequest, reply: bytes) -> bool:
        """Whether a reply to `read` is more likely than usual to be a repeat."""
        if reply != self.previous:
            return False
        known = self._reads.get(read.pdu)
        if known is None or known.reply_hash != hash(reply):
            # The reply equals that of a different request, and is not what this read gave last time.
            return True
        # Blocks of zeros give equal replies all day, but a live value should have changed.
        return known.trend is Trend.LIVE

    def changes_a_constant(self, read: SentRequest, reply: bytes) -> bool:
        """Whether this is the first change in a read whose replies have all been the same.

        A repeat of a constant goes unnoticed. This is the first sign that the master is one reply behind.
        """
        known = self._reads.get(read.pdu)
        return known is not None and known.reply_hash != hash(reply) and known.trend is Trend.CONSTANT

    def record(self, answered: SentRequest, reply: bytes) -> None:
        """Notes what a read has given. Other requests are ignored."""
        if known := self._reads.get(answered.pdu):
            known.update(hash(reply))
        elif not answered.request.modifies and not answered.is_resync:
            self._add_read(answered, reply)

    def _add_read(self, read: SentRequest, reply: bytes) -> None:
        if len(self._reads) >= _MAX_READS:
            # Forget the newest read. If the oldest went, a cycle of one read too many would forget each read
            # just before it is needed.
            self._reads.popitem()
        table, addresses, _ = read.request.reach()
        self._reads[read.pdu] = _KnownRead(table, addresses, hash(reply))

    def forget_written(self, write: Request[Any]) -> None:
        """Forgets the reads of the addresses that `write` changes, since their replies should change too."""
        table, _, written = write.reach()
        outdated = [
            request
            for request, known in self._reads.items()
            if known.table == table and _overlap(known.addresses, written)
        ]
        for request in outdated:
            del self._reads[request]


def _overlap(one: range, other: range) -> bool:
    return one.start < other.stop and other.start < one.stop
