"""When a connection that is still open must be replaced: it is deaf, single-use, or the program asks."""

import asyncio
from math import inf

from .._errors import LinkError
from .ledger import Ledger
from .transaction import Transaction

# One more than a call's usual attempts, since some devices meet a single bad address with silence.
_DEAF_AFTER = 4
_LONGEST_DEAFNESS = 128
# Where the connection may well be sound, it takes this many times as long.
_BENEFIT_OF_DOUBT = 10

# A connection that closes this soon after its only answer was not closed for being idle.
_CLOSED_AT_ONCE = 0.25
_CLOSES_TO_LEARN = 2
_FIRST_TRIAL, _RAREST_TRIAL = 16, 4096


class Deafness:
    """Counts timeouts in a row. Each renewal that brings no answer doubles how many it takes."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._limit = _DEAF_AFTER
        self._unanswered = 0
        # When the first of those timeouts' requests was sent, and when the last was counted.
        self._began = self._counted_at = -inf

    def timed_out(self, transaction: Transaction, now: float) -> bool:
        """Returns whether the connection is to be renewed."""
        ledger = self._ledger
        if transaction.sent_at < self._counted_at:
            # Pipelined requests time out together, and tell no more than one does.
            return False
        if ledger.last_answer > self._counted_at:
            self._limit, self._unanswered = _DEAF_AFTER, 0
        if not self._unanswered:
            self._began = transaction.sent_at
        self._counted_at, self._unanswered = now, self._unanswered + 1
        is_unheard = ledger.last_heard < self._began
        is_deaf = is_unheard and ledger.all_units_miss(transaction.target.unit, _DEAF_AFTER)
        if self._unanswered < self._limit * (1 if is_deaf else _BENEFIT_OF_DOUBT):
            return False
        self._limit, self._unanswered = min(2 * self._limit, _LONGEST_DEAFNESS), 0
        return True


class SingleUse:
    """Learns that the other side closes each connection after one reply, and now and then checks that."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.is_learnt = False
        self._closes = self._answers_before = 0
        self._is_used = False
        # Fresh connections until a read is risked on a used one, and whether that is now being done.
        self._until_trial = self._between_trials = _FIRST_TRIAL
        self.on_trial = False

    def opened(self) -> None:
        self._answers_before, self._is_used, self.on_trial = self._ledger.answers, False, False

    def lost(self, now: float, in_flight: bool) -> None:
        """The other side has closed the connection."""
        answers = self._ledger.answers - self._answers_before
        if answers == 1 and (in_flight or now < self._ledger.last_answer + _CLOSED_AT_ONCE):
            self._closes += 1
            self.is_learnt |= self._closes >= _CLOSES_TO_LEARN
        elif answers > 1:
            self._closes = 0

    def admits(self, transaction: Transaction) -> bool:
        """Once it is learnt: whether the request may go on this connection."""
        if self._ledger.answers - self._answers_before > 1:
            self.is_learnt = self.on_trial = False
            self._closes, self._until_trial, self._between_trials = 0, _FIRST_TRIAL, _FIRST_TRIAL
            return True
        is_trial_due = self._until_trial <= 0 and not (transaction.request.modifies or self._ledger.in_flight)
        return not self._is_used or is_trial_due

    def sent(self) -> None:
        """Once it is learnt: a request has gone on this connection."""
        if self._is_used:
            self._between_trials = min(2 * self._between_trials, _RAREST_TRIAL)
            self._until_trial, self.on_trial = self._between_trials, True
        self._is_used, self._until_trial = True, self._until_trial - 1


class Reconnection:
    """The calls of `reconnect` that wait for the next attempt to open the link."""

    def __init__(self) -> None:
        self._callers: list[asyncio.Future[None]] = []

    def ask(self) -> asyncio.Future[None]:
        self._callers.append(asyncio.Future())
        return self._callers[-1]

    def end(self, error: LinkError | None = None) -> None:
        callers, self._callers = self._callers, []
        for caller in callers:
            if caller.done():
                continue
            if error:
                caller.set_exception(LinkError(*error.args))
            else:
                caller.set_result(None)
