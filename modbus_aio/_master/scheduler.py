"""Decides which waiting request is sent next."""

from math import inf

from .ledger import Ledger
from .queue import FairQueue
from .transaction import Transaction


class Scheduler:
    """The fair queue, less the requests that must wait for their unit's quiet or a silent unit's pause."""

    def __init__(self, queue: FairQueue, ledger: Ledger) -> None:
        self._queue, self._ledger, self._backoff = queue, ledger, ledger.backoff

    def next(self, now: float) -> Transaction | float:
        """The request whose turn it is. If none may go yet, the time to ask again."""
        ledger, backoff, again, fallback = self._ledger, self._backoff, inf, None
        for transaction in self._queue.heads():
            if transaction.future.done():
                return transaction
            ready_at = ledger.ready_at(transaction)
            if ledger.troubled and ledger.is_silent(transaction.target.unit):
                ready_at = max(ready_at, backoff.released_at(transaction.target, ledger.last_answer))
                if ready_at <= now < backoff.until:
                    fallback = fallback or transaction
                    continue
                if ready_at <= now:
                    return self._longest_unasked(transaction, now)
            if ready_at <= now:
                return transaction
            again = min(again, ready_at)
        return self._longest_unasked(fallback, now) if fallback else again

    def take(self, transaction: Transaction, now: float) -> None:
        """The request leaves the queue to be sent."""
        self._queue.take(transaction)
        if self._ledger.troubled and self._ledger.is_silent(transaction.target.unit):
            self._backoff.asked(transaction.target, now)

    def _longest_unasked(self, first: Transaction, now: float) -> Transaction:
        """Silent units share one slot, in turns. By priority, a dead one would keep it for ever."""
        ledger, last_asked = self._ledger, self._backoff.last_asked
        others = [
            each
            for each in self._queue.heads()
            if ledger.is_silent(each.target.unit) and ledger.ready_at(each) <= now
        ]
        return min([first, *others], key=lambda each: last_asked.get(each.target.unit, -inf))
