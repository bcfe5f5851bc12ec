"""Decides which waiting request is sent next, and which failed ones are tried again."""

from asyncio import Future
from math import inf
from typing import Any

from .._errors import ModbusError, QueueFull, ResponseTimeout
from .backoff import Backoff
from .ledger import Ledger
from .queue import FairQueue
from .transaction import Transaction


class Scheduler:
    """The fair queue, less the requests that must wait for an owed reply or a silent unit's pause."""

    def __init__(self, limit: int) -> None:
        self._queue = FairQueue(limit)
        self.waiting = self._queue.members
        self.backoff = Backoff()
        # The requests whose callers are watched, since one that gives up frees a place.
        self._by_future: dict[Future[Any], Transaction] = {}

    def add(self, transaction: Transaction) -> None:
        queue = self._queue
        queue.push(transaction)
        self._by_future[transaction.future] = transaction
        transaction.future.add_done_callback(self._withdraw)
        if len(self.waiting) > queue.limit:
            self.fail(
                queue.least_deserving(transaction),
                QueueFull(
                    f"{queue.limit} requests are already waiting (poll less often, or raise max_queue)"
                ),
            )

    def next(self, ledger: Ledger, now: float) -> Transaction | float:
        """The request whose turn it is. If none may go yet, the time to ask again."""
        backoff, again, fallback = self.backoff, inf, None
        for transaction in self._queue.heads():
            if transaction.future.done():
                return transaction
            ready_at = ledger.ready_at(transaction)
            if backoff.misses and backoff.is_silent(transaction.target.unit):
                ready_at = max(ready_at, backoff.released_at(transaction.target))
                if ready_at <= now < backoff.until:
                    fallback = fallback or transaction
                    continue
                if ready_at <= now:
                    return self._longest_unasked(transaction, ledger, now)
            if ready_at <= now:
                return transaction
            again = min(again, ready_at)
        return self._longest_unasked(fallback, ledger, now) if fallback else again

    def _longest_unasked(self, first: Transaction, ledger: Ledger, now: float) -> Transaction:
        """Silent units share one slot, in turns. By priority, a dead one would keep it for ever."""
        backoff = self.backoff
        others = [
            each
            for each in self._queue.heads()
            if backoff.is_silent(each.target.unit) and ledger.ready_at(each) <= now
        ]
        return min([first, *others], key=lambda each: backoff.last_asked.get(each.target.unit, -inf))

    def take(self, transaction: Transaction) -> None:
        self._queue.remove(transaction, had_turn=not transaction.future.done())
        if transaction.future.remove_done_callback(self._withdraw):
            del self._by_future[transaction.future]

    def fail(self, transaction: Transaction, error: ModbusError, received: bytes = b"") -> None:
        self._queue.remove(transaction)
        transaction.fail(error, received)

    def retry_or_fail(self, transaction: Transaction, error: ModbusError, received: bytes = b"") -> bool:
        """Returns whether the request is tried again. A retry goes to the back of its lane."""
        target = transaction.target
        transaction.failures += 1
        harmless = target.retry_writes or not (transaction.request.modifies and transaction.maybe_executed)
        if transaction.future.done() or transaction.failures > target.retries or not harmless:
            self.fail(transaction, error, received)
            return False
        if transaction not in self.waiting:
            transaction.heard, transaction.damaged, transaction.noticed = (), None, inf
            self.add(transaction)
        return True

    def shed_forwarded(self, unit: int) -> None:
        """A gateway's clients would give up long before each had its own turn at a silent unit."""
        if self.backoff.is_silent(unit):
            for waiting in list(self.waiting):
                if waiting.target.unit == unit and waiting.client is not None:
                    self.fail(waiting, ResponseTimeout("not sent: the unit is silent"))

    def _withdraw(self, future: "Future[Any]") -> None:
        self._queue.remove(self._by_future.pop(future))
