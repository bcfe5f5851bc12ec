"""Which request a reply belongs to, and which replies are still owed."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import inf

from .._framing.frame import Frame
from .._link.route import BROADCAST, RESERVED_UNITS
from .._pdu.catalogue import STANDARD_CODES, Catalogue
from .._pdu.function import EXCEPTION_FLAG
from .transaction import Transaction

# Id 0 is kept for requests that get no reply.
_LAST_ID = 0xFFFF
_MAX_OWED_IDS = 8192


@dataclass(frozen=True, slots=True)
class Late:
    """A reply to a request that has been given up."""

    unit: int
    sent_until: float


class Ledger(ABC):
    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.in_flight: dict[int, Transaction] = {}
        self._last_id = 0

    @abstractmethod
    def enter(self, transaction: Transaction) -> None:
        """Gives the request its id, as it is sent."""

    @abstractmethod
    def match(self, frame: Frame) -> Transaction | Late | None: ...

    @abstractmethod
    def settle(self, transaction: Transaction, now: float) -> None:
        """The request has had its reply."""

    @abstractmethod
    def write_off(self, transaction: Transaction, now: float) -> None:
        """The request is given up, and its reply may still come."""

    @property
    def expects_frames(self) -> bool:
        """Whether bytes that have been heard may be part of a reply that we must not lose track of."""
        return bool(self.in_flight)

    def ready_at(self, transaction: Transaction) -> float:
        """When a reply to this request could no longer be confused with one that is owed."""
        return -inf


class IdLedger(Ledger):
    """For MBAP: the transaction id alone decides, and one that is still owed is never used again."""

    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self.owed: dict[int, Late] = {}

    @property
    def exhausted(self) -> bool:
        """Whether it takes a new connection to get the owed ids back."""
        return len(self.owed) >= _MAX_OWED_IDS

    @property
    def expects_frames(self) -> bool:
        return bool(self.in_flight or self.owed)

    def enter(self, transaction: Transaction) -> None:
        number = self._last_id % _LAST_ID + 1
        while number in self.in_flight or number in self.owed:
            number = number % _LAST_ID + 1
        self._last_id = transaction.id = number
        self.in_flight[number] = transaction

    def match(self, frame: Frame) -> Transaction | Late | None:
        return self.in_flight.get(frame.transaction) or self.owed.pop(frame.transaction, None)

    def settle(self, transaction: Transaction, now: float) -> None:
        del self.in_flight[transaction.id]

    def write_off(self, transaction: Transaction, now: float) -> None:
        del self.in_flight[transaction.id]
        self.owed[transaction.id] = Late(transaction.target.unit, transaction.sent_until)


@dataclass(slots=True)
class _Debt:
    transaction: Transaction
    # When each unanswered attempt left the wire, oldest first.
    attempts: list[float]
    until: float


class TurnLedger(Ledger):
    """For serial framing, where a reply names only its unit and function.

    A unit that owes a reply is asked nothing else until that is seen or the guard time is over. The same
    request may be sent again, since either reply answers it, but then the other is owed.
    """

    def __init__(self, catalogue: Catalogue) -> None:
        super().__init__(capacity=1)
        self._catalogue = catalogue
        # A debt outlives its guard time, to recognise a reply of another shape than the one awaited.
        self._debts: dict[int, _Debt] = {}
        self.current: Transaction | None = None

    def awaited_from(self, unit: int) -> list[Transaction]:
        """The requests that a frame from this unit may answer."""
        current, debt = self.current, self._debts.get(unit)
        is_asked = current and (unit == current.target.unit or "any_reply_unit" in current.target.quirks)
        awaited = [current] if current and is_asked else []
        return [*awaited, debt.transaction] if debt and debt.transaction is not current else awaited

    def reply_sizes(self, unit: int, head: bytes) -> list[int]:
        current = self.current
        if current and unit == current.target.unit and head[0] == current.pdu[0] and unit not in self._debts:
            size = current.request._reply_size(head)
            return [] if size is None else [size]
        awaited = self.awaited_from(unit)
        if not awaited and (unit == BROADCAST or unit in RESERVED_UNITS):
            return []
        sizes = [each.request._reply_size(head) for each in awaited if each.pdu[0] == head[0]]
        return [size for size in sizes or [self._catalogue.reply_size(head)] if size is not None]

    def may_be_owed(self, damaged: Frame) -> bool:
        """Whether this may be an earlier request's reply. Its unit id may be what is damaged."""
        code = damaged.pdu[0] & ~EXCEPTION_FLAG
        return any(
            debt.transaction.pdu[0] == code and (unit == damaged.unit or damaged.time < debt.until)
            for unit, debt in self._debts.items()
            if debt.transaction is not self.current
        )

    def ready_at(self, transaction: Transaction) -> float:
        debt = self._debts.get(transaction.target.unit)
        return debt.until if debt and debt.transaction is not transaction else -inf

    def enter(self, transaction: Transaction) -> None:
        self._last_id = transaction.id = self._last_id % _LAST_ID + 1
        self.current = self.in_flight[transaction.id] = transaction

    def match(self, frame: Frame) -> Transaction | Late | None:
        current, debt = self.current, self._debts.get(frame.unit)
        is_ours = current is not None and frame.unit == current.target.unit
        if current and is_ours and current.could_be_answered_by(frame.pdu):
            return current
        if debt and debt.transaction.could_be_answered_by(frame.pdu):
            sent_until = debt.attempts.pop(0)
            if not debt.attempts:
                del self._debts[frame.unit]
            return Late(frame.unit, sent_until)
        if current is None:
            return None
        code = frame.pdu[0] & ~EXCEPTION_FLAG
        if is_ours:
            return current if code == current.pdu[0] or code in STANDARD_CODES else None
        return current if "any_reply_unit" in current.target.quirks and code == current.pdu[0] else None

    def settle(self, transaction: Transaction, now: float) -> None:
        del self.in_flight[transaction.id]
        target, self.current = transaction.target, None
        if debt := self._debts.get(target.unit):
            if debt.transaction is transaction:
                # This may be the reply to an earlier attempt, and the unit only now begins on the last.
                debt.until = now + (target.guard_time and target.timeout + target.guard_time)
            else:
                del self._debts[target.unit]

    def write_off(self, transaction: Transaction, now: float) -> None:
        del self.in_flight[transaction.id]
        target, self.current = transaction.target, None
        debt = self._debts.get(target.unit)
        earlier = debt.attempts if debt and debt.transaction is transaction else []
        self._debts[target.unit] = _Debt(
            transaction, [*earlier, transaction.sent_until], now + target.guard_time
        )
