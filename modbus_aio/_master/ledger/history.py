"""Which replies a unit has given, so that one that comes again can be recognised."""

from collections import deque
from dataclasses import dataclass
from math import inf

from ..._framing.frame import Frame
from ..._pdu.function import Table
from ..transaction import Asked, Transaction

_MAX_REQUESTS, _MAX_WRITES = 1024, 16
# Data with this many different bytes is seldom the same at two addresses.
_DISTINCTIVE = 4
# For so many replies after a fault, an old reply may still turn up out of order.
_AFTERMATH = 1024


@dataclass(slots=True)
class _Habit:
    """Of one request: how many writes the unit had had by its last reply, and how its replies went."""

    writes: int
    has_changed: bool = False
    has_stayed: bool = False


class History:
    def __init__(self) -> None:
        # The last reply that was taken or paid a debt, and the request that it went to.
        self.last = self.last_asked = b""
        self.heard_at = -inf
        # The hash of each request's last reply.
        self._replies: dict[bytes, int] = {}
        self._habits: dict[bytes, _Habit] = {}
        self._writes: deque[tuple[Table | None, range]] = deque(maxlen=_MAX_WRITES)
        self._write_count, self._last_write = 0, b""
        # Whether one request has had the same bytes twice running, so that a repeat may have slipped in.
        self._has_run = False
        # Replies since the last fault, and whether that fault brought a late or surplus one.
        self._since_fault: float = inf
        self._needs_checks = False

    def may_be_repeat(self, waiting: Transaction, reply: bytes) -> bool:
        """Whether these bytes have been heard before, other than as this request's steady value."""
        digest = hash(reply)
        if self._replies.get(waiting.pdu) == digest:
            return reply == self.last and not self.is_steady(waiting)
        is_telling = self._since_fault < _AFTERMATH or is_distinctive(reply)
        return reply == self.last or (is_telling and digest in self._replies.values())

    def may_be_behind(self, waiting: Transaction, reply: bytes, patience: float) -> bool:
        """Whether it is time to make sure that no further reply is on its way.

        A master that has been fooled would stay one reply behind for as long as it asks without a pause.
        So it looks when a constant first changes, after a run of one request, and at doubling intervals
        after a late or surplus reply.
        """
        if waiting.sent_at > self.heard_at + patience or self._replies.get(waiting.pdu) == hash(reply):
            return False
        habit = self._habits.get(waiting.pdu)
        if habit and habit.has_stayed and not habit.has_changed and self.is_steady(waiting):
            return True
        is_due = self._needs_checks and int(self._since_fault).bit_count() == 1
        return is_due or (self._has_run and waiting.pdu != self.last_asked)

    def record(self, waiting: Transaction, frame: Frame) -> None:
        asked, reply, digest = waiting.pdu, frame.pdu, hash(frame.pdu)
        self._has_run = asked == self.last_asked and (self._has_run or reply == self.last)
        self.last, self.last_asked, self.heard_at = reply, asked, frame.time
        self._since_fault += 1
        if habit := self._habits.get(asked):
            habit.writes = self._write_count
            if self._replies[asked] == digest:
                habit.has_stayed = True
            else:
                habit.has_changed, self._replies[asked] = True, digest
            return
        if len(self._habits) >= _MAX_REQUESTS:
            # The newest goes. If the oldest did, a cycle that is a little too long would lose them all.
            self._forget(next(reversed(self._habits)))
        self._habits[asked], self._replies[asked] = _Habit(self._write_count), digest

    def record_fault(self, *, surplus: bool) -> None:
        self._since_fault = 0
        self._needs_checks = surplus

    def record_write(self, write: Transaction) -> None:
        if write.pdu != self._last_write:
            # Writes of ever new values would crowd the reads out.
            self._forget(self._last_write)
            self._last_write = write.pdu
        table, _, written = write.request.reach()
        self._writes.append((table, written))
        self._write_count += 1

    def is_steady(self, asked: Asked) -> bool:
        """Whether the request can be expected to give what it gave last time."""
        habit = self._habits.get(asked.pdu) or _Habit(self._write_count)
        if habit.has_changed and not habit.has_stayed:
            return False
        since = self._write_count - habit.writes
        if not since or asked.request.modifies:
            return True
        table, read, _ = asked.request.reach()
        return since <= _MAX_WRITES and not any(
            other is None or (other == table and read.start < written.stop and written.start < read.stop)
            for other, written in list(self._writes)[-since:]
        )

    def _forget(self, asked: bytes) -> None:
        self._replies.pop(asked, None)
        self._habits.pop(asked, None)


def is_distinctive(reply: bytes) -> bool:
    return len(set(reply[2:])) >= _DISTINCTIVE
