"""Shared reads: one request on the wire answers every caller that asks the same.

A read's age counts from when its request was *first* sent, since the reply to a retry may be the first
attempt's. A write ends the sharing for its unit when it is submitted, and again when it is over, because a
read may have overtaken it in between.
"""

import asyncio
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from functools import partial
from math import inf
from typing import Any, NamedTuple

from ..errors import ModbusError, own_copy
from ..framing.frame import Frame
from ..link.observer import Observer
from ..link.timer import Clock
from ..link.unit_ids import DIRECT_UNITS
from ..pdu.catalogue import READ_CODES
from ..pdu.function import EXCEPTION_FLAG
from ..pdu.raw import RawRequest
from ..pdu.reads import Read
from ..pdu.request import Request, parse_reply
from . import messages
from .queue import FairQueue
from .target import Target
from .transaction import Transaction

# How many replies are cached for each unit.
_MAX_CACHED = 256


class Share(asyncio.Future[Any]):
    """One caller's future for a shared read."""

    def __init__(self, target: Target, request: Request[Any], client: Hashable, now: float) -> None:
        super().__init__()
        self.target = target
        self.request = request
        self.client = client
        # The latest time at which the request may be sent for this caller.
        self.send_by = now + target.send_within if target.send_within else inf
        # The read that this caller waits for, unless its reply comes from the cache.
        self.read: SharedRead | None = None
        # The same, if the read was begun for this caller and not for another.
        self.own_read: SharedRead | None = None
        # How long before the call the reply had come.
        self.age = 0.0

    def expire(self) -> None:
        """The time of `send_within` is up. Fails this caller, unless the read has been sent."""
        if self.read and self.read.attempts == 0 and not self.done():
            error = messages.overdue_error(self.target, attempts=0)
            error.unit, error.function = self.target.unit, self.request.code
            self.set_exception(error)

    def fill(self, reply: bytes) -> None:
        """Decodes the reply for this caller alone, so that no caller can change another's list."""
        if self.done():
            return
        try:
            self.set_result(parse_reply(self.request, reply))
        except Exception as error:
            self.set_exception(error)


class SharedRead(Transaction):
    """A read that several callers may wait for. It is cancelled only when the last of them has left."""

    def __init__(self, target: Target, first: Share) -> None:
        super().__init__(target, first.request, asyncio.Future(), first.client)
        # The callers' shares, in the order in which they came. The dict serves as an ordered set.
        self.shares: dict[Share, None] = {}
        self._first_sent_at = self.sent_at = inf
        self.send_by = first.send_by
        # The PDU of the reply, once the read has succeeded.
        self.reply = b""

    @property
    def first_sent_at(self) -> float:
        """When the first attempt was sent. Until then it is infinite, and so young enough for any caller."""
        return min(self._first_sent_at, self.sent_at)

    @property
    def has_failed(self) -> bool:
        return self.future.done() and not self.reply

    def prepare_next_attempt(self) -> None:
        self._first_sent_at = self.first_sent_at
        super().prepare_next_attempt()

    def succeed(self, result: Any, reply: bytes) -> None:
        super().succeed(result, reply)
        if not self.future.cancelled():
            self.reply = reply

    def admit(self, share: Share) -> None:
        share.read = self
        self.send_by = max(self.send_by, share.send_by)
        self.shares[share] = None
        share.add_done_callback(self.release)

    def release(self, share: Share) -> None:
        share.remove_done_callback(self.release)
        del self.shares[share]
        if not self.shares:
            self.future.cancel()


class _CachedReply(NamedTuple):
    pdu: bytes
    # When its request was first sent, and when the reply came.
    sent_at: float
    received_at: float


class _ReadKey(NamedTuple):
    """All that must be equal, for one caller to join the read of another."""

    pdu: bytes
    # Two handles with different register widths expect different replies to the same PDU.
    reply_start: bytes
    # With other settings, a caller would wait longer or give up sooner than it has asked to.
    target: Target
    # `(client,)` while that client has a write under way, so that it joins only its own reads, and otherwise
    # `()`. It is a tuple because None is a client too.
    writing_client: tuple[Hashable, ...]


@dataclass(slots=True)
class _Cache:
    """What may be shared of one unit."""

    # The newest read of each kind that has not finished yet.
    pending: dict[_ReadKey, SharedRead] = field(default_factory=dict)
    # By the PDUs of their requests, the oldest first.
    replies: dict[bytes, _CachedReply] = field(default_factory=dict)


def is_shareable(request: Request[Any]) -> bool:
    """Whether the request is one of the functions 1 to 4."""
    return isinstance(request, Read | RawRequest) and request.code in READ_CODES and not request.modifies


def _may_be_one_device(unit: int, other: int) -> bool:
    """Whether two unit ids may reach the same device. Over TCP, the ids 0 and 255 may stand for any unit."""
    return unit == other or unit in DIRECT_UNITS or other in DIRECT_UNITS


class Sharing:
    """Keeps the shared reads and the cached replies of one master."""

    def __init__(self, queue: FairQueue, observer: Observer, clock: Clock) -> None:
        self._queue = queue
        self._counters = observer.units
        self._clock = clock
        self.caches: defaultdict[int, _Cache] = defaultdict(_Cache)
        # For each client, how many of its writes to each unit have not finished yet.
        self._writes: defaultdict[Hashable, Counter[int]] = defaultdict(Counter)

    def read(self, target: Target, request: Request[Any], client: Hashable) -> Share:
        """Takes a cached reply, or joins a read that is under way, or else adds a new read to the queue."""
        now = self._clock()
        share = Share(target, request, client, now)
        cache = self.caches[target.unit]
        pdu = request.encode()
        # A reply is young enough if its request was sent after this time.
        oldest_allowed = now - (target.max_age or 0.0)
        # A client must see its own write, and only a read in its own lane is sure to come after that write.
        is_writing = any(_may_be_one_device(target.unit, each) for each in self._writes.get(client, ()))

        cached = None if is_writing else cache.replies.get(pdu)
        if cached and cached.sent_at > oldest_allowed and request.accepts(cached.pdu):
            self._counters[target.unit].shared_reads += 1
            share.age = now - cached.received_at
            # If the share were filled at once, a task that reads in a loop would never let another task run.
            share.get_loop().call_soon(share.fill, cached.pdu)
            return share

        key = _ReadKey(pdu, request.reply_start(), target, (client,) if is_writing else ())
        read = cache.pending.get(key)
        if read and not read.has_failed and read.first_sent_at > oldest_allowed:
            self._queue.lend_turn(read, client)
            read.admit(share)
        else:
            cache.pending[key] = share.own_read = self._add_read(target, [share], key)
        return share

    def write_submitted(self, write: Transaction) -> None:
        """A request that may change the unit has been submitted. No earlier read is shared any more."""
        unit = write.target.unit
        self._writes[write.client][unit] += 1
        write.future.add_done_callback(partial(self._write_finished, unit, write.client))
        for cache in self._caches_of(unit):
            cache.replies.clear()
            cache.pending.clear()
        if self.caches:
            self._keep_reads_ahead_of(write)

    def frame_received(self, frame: Frame) -> None:
        """Watches for confirmations, since a write may be carried out long after its call has given up."""
        if frame.pdu[0] & ~EXCEPTION_FLAG not in READ_CODES:
            self._forget_sent_reads(frame.unit)

    def forget_replies(self) -> None:
        for cache in self.caches.values():
            cache.replies.clear()

    def _add_read(self, target: Target, shares: list[Share], key: _ReadKey | None = None) -> SharedRead:
        """Queues a read for these callers. Without a key, no other caller joins it, and it is not cached."""
        read = SharedRead(target, shares[0])
        read.future.add_done_callback(partial(self._read_finished, read, key))
        for share in shares:
            read.admit(share)
        self._queue.add(read)
        return read

    def _keep_reads_ahead_of(self, write: Transaction) -> None:
        """Moves the writer's earlier reads into its own lane, where the write cannot overtake them."""
        for read in list(self._queue.waiting):
            if not isinstance(read, SharedRead) or read.client == write.client:
                continue
            if not _may_be_one_device(read.target.unit, write.target.unit):
                continue
            writers_shares = [each for each in read.shares if each.client == write.client and not each.done()]
            for share in writers_shares:
                read.release(share)
            if writers_shares:
                self._add_read(read.target, writers_shares)

    def _write_finished(self, unit: int, client: Hashable, _: object) -> None:
        # Subtracting a Counter also removes the unit when its count reaches 0.
        self._writes[client] -= Counter([unit])
        if not self._writes[client]:
            del self._writes[client]
        self._forget_sent_reads(unit)

    def _forget_sent_reads(self, unit: int) -> None:
        """The unit may have changed just now, so only the reads that are still to be sent stay shareable."""
        for cache in self._caches_of(unit):
            cache.replies.clear()
            cache.pending = {key: read for key, read in cache.pending.items() if read.attempts == 0}

    def _caches_of(self, unit: int) -> Iterator[_Cache]:
        return (cache for other, cache in self.caches.items() if _may_be_one_device(unit, other))

    def _read_finished(self, read: SharedRead, key: _ReadKey | None, future: asyncio.Future[Any]) -> None:
        """Caches the reply unless a write has come between, and gives each waiting caller the outcome."""
        cache = self.caches[read.target.unit]
        if key and cache.pending.get(key) is read:
            del cache.pending[key]
            # A forwarded read succeeds with almost any reply. Only a proper one is cached.
            if read.reply and read.request.accepts(read.reply):
                self._cache_reply(cache, read)
        if future.cancelled():
            return
        error = future.exception()
        waiting = [share for share in read.shares if not share.done()]
        self._counters[read.target.unit].shared_reads += max(len(waiting) - 1, 0)
        for share in waiting:
            if isinstance(error, ModbusError):
                share.set_exception(own_copy(error))
            elif error:
                share.set_exception(error)
            else:
                share.fill(read.reply)

    def _cache_reply(self, cache: _Cache, read: SharedRead) -> None:
        # Removing the old entry first puts the new one at the end of the dict's order.
        cache.replies.pop(read.pdu, None)
        cache.replies[read.pdu] = _CachedReply(read.reply, read.first_sent_at, self._clock())
        if len(cache.replies) > _MAX_CACHED:
            oldest = next(iter(cache.replies))
            del cache.replies[oldest]
