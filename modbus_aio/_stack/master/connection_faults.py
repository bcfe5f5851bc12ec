"""Recognises two faults that need a new connection: it stops answering, or it serves only one request."""

from enum import Enum, auto
from math import inf

from ..link.endpoint import Endpoint
from ..link.observer import Observer
from .outcomes import Outcomes
from .silent_units import SilentUnits
from .transaction import Transaction

# A connection is unresponsive after this many timeouts in a row. That is one more than a call's usual
# attempts, because some devices meet a request for a missing address with silence.
_TIMEOUTS_TO_RECONNECT = 4
# The number doubles with each reconnection that brings no answer, up to this limit.
_MOST_TIMEOUTS_TO_RECONNECT = 128
# Where there are signs that the connection is sound, it takes this many times as many timeouts.
_FACTOR_IF_SOUND = 10

# A connection that closes within this many seconds of its only answer was not closed for being idle.
_CLOSED_AT_ONCE = 0.25
# How many connections must end in that way, before the other side counts as serving one request on each.
_CLOSES_TO_LEARN = 2
# How many connections pass between two trials of a used connection. The number doubles after each trial.
_FIRST_TRIAL_INTERVAL = 16
_LONGEST_TRIAL_INTERVAL = 4096


class UnresponsiveDetector:
    """Recognises a connection that stays open, but on which nothing is answered any more."""

    def __init__(
        self, endpoint: Endpoint, outcomes: Outcomes, silent_units: SilentUnits, observer: Observer
    ) -> None:
        self._is_serial_port = endpoint.medium == "serial"
        self._outcomes = outcomes
        self._misses = silent_units.misses
        self._counters = observer.units
        self._limit = _TIMEOUTS_TO_RECONNECT
        self._timeouts_in_a_row = 0
        # When the request of the first of those timeouts was sent, and when the last timeout was counted.
        self._first_sent_at = -inf
        self._last_counted_at = -inf

    def timed_out(self, transaction: Transaction, now: float) -> bool:
        """Counts a timeout, and returns whether the connection should be replaced."""
        if self._is_serial_port:
            # Opening a serial port again changes nothing on the line.
            return False
        if transaction.sent_at < self._last_counted_at:
            # Pipelined requests time out together, and tell no more than one request does.
            return False
        if self._outcomes.last_answer_at > self._last_counted_at:
            self._limit = _TIMEOUTS_TO_RECONNECT
            self._timeouts_in_a_row = 0
        if self._timeouts_in_a_row == 0:
            self._first_sent_at = transaction.sent_at
        self._timeouts_in_a_row += 1
        self._last_counted_at = now

        limit = self._limit
        if self._may_be_sound(transaction.target.unit):
            limit *= _FACTOR_IF_SOUND
        if self._timeouts_in_a_row < limit:
            return False
        self._limit = min(2 * self._limit, _MOST_TIMEOUTS_TO_RECONNECT)
        self._timeouts_in_a_row = 0
        return True

    def _may_be_sound(self, unit_that_timed_out: int) -> bool:
        """Whether the timeouts could be the fault of single units, and not of the connection."""
        if self._outcomes.last_other_frame_at >= self._first_sent_at:
            return True
        have_answered = [unit for unit, counters in self._counters.items() if counters.replies]
        if have_answered:
            return any(unit not in self._misses for unit in have_answered)
        # A scan asks many absent units, but none of them several times in a row.
        return self._misses.get(unit_that_timed_out, 0) < _TIMEOUTS_TO_RECONNECT


class Reuse(Enum):
    """Whether the other side serves further requests on a connection that has carried one."""

    # It does, as the standard asks (Messaging on TCP/IP, section 4.2.1.1).
    WORKS = auto()
    # It closes each connection after one reply, so each request waits for a new connection.
    FAILS = auto()
    # It used to close them. A read has been sent on a used connection, to see whether it still does.
    ON_TRIAL = auto()


class SingleUseDetector:
    """Learns that the other side closes each connection after one reply, and now and then checks that."""

    def __init__(self, outcomes: Outcomes) -> None:
        self._outcomes = outcomes
        self.reuse = Reuse.WORKS
        self._early_closes = 0
        self._answers_before_opening = 0
        self._connection_is_used = False
        self._trial_interval = self._connections_until_trial = _FIRST_TRIAL_INTERVAL

    @property
    def _answers_on_this_connection(self) -> int:
        return self._outcomes.answers - self._answers_before_opening

    def connection_opened(self) -> None:
        self._answers_before_opening = self._outcomes.answers
        self._connection_is_used = False
        if self.reuse is Reuse.ON_TRIAL:
            self.reuse = Reuse.FAILS

    def closed_by_other_side(self, now: float, *, had_requests: bool) -> None:
        answers = self._answers_on_this_connection
        was_soon_after_answer = now < self._outcomes.last_answer_at + _CLOSED_AT_ONCE
        if answers > 1:
            self._early_closes = 0
        elif answers == 1 and (had_requests or was_soon_after_answer):
            self._early_closes += 1
        if self._early_closes >= _CLOSES_TO_LEARN and self.reuse is Reuse.WORKS:
            self.reuse = Reuse.FAILS

    def admits(self, transaction: Transaction, *, has_requests: bool) -> bool:
        """Whether the request may be sent on the present connection, although reuse does not work."""
        if not self._connection_is_used:
            return True
        if self._answers_on_this_connection > 1:
            # The trial has succeeded.
            return True
        # A trial risks only a read, which can be sent again.
        is_fit_for_trial = not transaction.request.modifies and not has_requests
        return is_fit_for_trial and self._connections_until_trial <= 0

    def request_sent(self) -> None:
        """Notes a request that `admits` has let through."""
        if self._answers_on_this_connection > 1:
            self.reuse = Reuse.WORKS
            self._early_closes = 0
            self._trial_interval = self._connections_until_trial = _FIRST_TRIAL_INTERVAL
            return
        if self._connection_is_used:
            self.reuse = Reuse.ON_TRIAL
            self._trial_interval = min(2 * self._trial_interval, _LONGEST_TRIAL_INTERVAL)
            self._connections_until_trial = self._trial_interval
        self._connection_is_used = True
        self._connections_until_trial -= 1
