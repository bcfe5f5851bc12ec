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

_MAX_KEPT = 256  # replies for each unit


class Share(asyncio.Future[Any]):
    """One caller's part in a read."""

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
        """Each caller decodes for itself, so none can change another's list."""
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
        # In the order in which they came.
        self.shares: dict[Share, None] = {}
        self._first_sent_at = self.sent_at = inf
        self.send_by = first.send_by
        self.reply = b""

    @property
    def first_sent_at(self) -> float:
        """Infinite until it has been sent."""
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


class _Kept(NamedTuple):
    reply: bytes
    sent_at: float
    heard_at: float


@dataclass(slots=True)
class _Cache:
    """What may be shared of one unit."""

    # The newest read of each kind that is not over yet.
    pending: dict[Hashable, SharedRead] = field(default_factory=dict)
    # By their requests' PDUs, the oldest first.
    kept: dict[bytes, _Kept] = field(default_factory=dict)


def is_shareable(request: Request[Any]) -> bool:
    return isinstance(request, Read | RawRequest) and request.code in READ_CODES and not request.modifies


def _may_be_one_device(unit: int, other: int) -> bool:
    """0 is the broadcast address, and over TCP both it and 255 may stand for any unit."""
    return unit == other or unit in DIRECT_UNITS or other in DIRECT_UNITS


def _is_fresh(sent_at: float, max_age: float, now: float) -> bool:
    return now - sent_at < max_age


class Sharing:
    def __init__(self, queue: FairQueue, observer: Observer, clock: Clock) -> None:
        self._queue, self._counters, self._clock = queue, observer.units, clock
        self.caches: defaultdict[int, _Cache] = defaultdict(_Cache)
        # For each client, how many of its writes to each unit are not over yet.
        self._writes: defaultdict[Hashable, Counter[int]] = defaultdict(Counter)

    def read(self, target: Target, request: Request[Any], client: Hashable) -> Share:
        """Takes a kept reply, or joins a read, or else adds a new one to the queue."""
        cache, pdu, now = self.caches[target.unit], request.encode(), self._clock()
        max_age = target.max_age or 0.0
        share = Share(target, request, client, now)
        # Only a read in the client's own lane is sure to stay behind the client's write.
        is_writing = any(_may_be_one_device(target.unit, each) for each in self._writes.get(client, ()))
        kept = None if is_writing else cache.kept.get(pdu)
        if kept and _is_fresh(kept.sent_at, max_age, now) and request.accepts(kept.reply):
            self._counters[target.unit].shared_reads += 1
            share.age = now - kept.heard_at
            # Not at once, or a task that reads in a loop would never let another run.
            share.get_loop().call_soon(share.fill, kept.reply)
            return share
        # With other settings, a caller would wait longer or give up sooner than it has asked to.
        kind = pdu, request.reply_start(), target, (client,) if is_writing else ()
        read = cache.pending.get(kind)
        if read and not read.has_failed and _is_fresh(read.first_sent_at, max_age, now):
            self._queue.lend_turn(read, client)
            read.admit(share)
        else:
            cache.pending[kind] = share.own_read = self._add_read(target, [share], kind)
        return share

    def write_submitted(self, write: Transaction) -> None:
        """Any request that may change the unit has been submitted."""
        unit = write.target.unit
        self._writes[write.client][unit] += 1
        write.future.add_done_callback(partial(self._write_over, unit, write.client))
        for cache in self._caches_of(unit):
            cache.kept.clear()
            cache.pending.clear()
        if self.caches:
            self._keep_reads_ahead_of(write)

    def frame_received(self, frame: Frame) -> None:
        """A write that was cancelled or timed out may be carried out, and confirmed, long after."""
        if frame.pdu[0] & ~EXCEPTION_FLAG not in READ_CODES:
            self._forget_sent(frame.unit)

    def forget_replies(self) -> None:
        for cache in self.caches.values():
            cache.kept.clear()

    def _add_read(self, target: Target, shares: list[Share], kind: Hashable = None) -> SharedRead:
        read = SharedRead(target, shares[0])
        read.future.add_done_callback(partial(self._read_over, read, kind))
        for share in shares:
            read.admit(share)
        self._queue.add(read)
        return read

    def _keep_reads_ahead_of(self, write: Transaction) -> None:
        """The writer's earlier reads leave other clients' lanes, where the write could overtake them."""
        for read in list(self._queue.waiting):
            if not isinstance(read, SharedRead) or read.client == write.client:
                continue
            if _may_be_one_device(read.target.unit, write.target.unit):
                own = [each for each in read.shares if each.client == write.client and not each.done()]
                for share in own:
                    read.release(share)
                if own:
                    self._add_read(read.target, own)

    def _write_over(self, unit: int, client: Hashable, _: object) -> None:
        self._writes[client] -= Counter([unit])
        if not self._writes[client]:
            del self._writes[client]
        self._forget_sent(unit)

    def _forget_sent(self, unit: int) -> None:
        for cache in self._caches_of(unit):
            cache.kept.clear()
            cache.pending = {kind: read for kind, read in cache.pending.items() if read.first_sent_at == inf}

    def _caches_of(self, unit: int) -> Iterator[_Cache]:
        return (cache for other, cache in self.caches.items() if _may_be_one_device(unit, other))

    def _read_over(self, read: SharedRead, kind: Hashable, future: asyncio.Future[Any]) -> None:
        cache = self.caches[read.target.unit]
        if cache.pending.get(kind) is read:
            del cache.pending[kind]
            if read.reply and read.request.accepts(read.reply):
                self._keep(cache.kept, read)
        if future.cancelled():
            return
        error = future.exception()
        waiting = [share for share in read.shares if not share.done()]
        self._counters[read.target.unit].shared_reads += max(len(waiting) - 1, 0)
        for share in waiting:
            if error:
                share.set_exception(own_copy(error) if isinstance(error, ModbusError) else error)
            else:
                share.fill(read.reply)

    def _keep(self, kept: dict[bytes, _Kept], read: SharedRead) -> None:
        kept.pop(read.pdu, None)
        kept[read.pdu] = _Kept(read.reply, read.first_sent_at, self._clock())
        if len(kept) > _MAX_KEPT:
            del kept[next(iter(kept))]
