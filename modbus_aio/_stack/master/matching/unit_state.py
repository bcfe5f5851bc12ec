"""The state of one unit: which of its attempts are unanswered, and how it gets back in step.

    State          Event                                          Next state
    ------------   --------------------------------------------   -----------
    any            An attempt gets no reply.                      OUT_OF_STEP
    any            An attempt gets a bad or an ambiguous reply.   DRAINING
    any            A reply fits only the newest attempt.          IN_STEP
    not IN_STEP    A reply matches an earlier attempt.            DRAINING, or IN_STEP if no attempt is left
    DRAINING       A request is sent after the drain period.      DRAINED
    DRAINED        That request's reply comes on time.            IN_STEP

The last two rows assume that the remaining attempts were lost. There is one more assumption: if a unit is
IN_STEP, a damaged frame that looks like the awaited reply is taken to be that reply, and the state stays.
None of these assumptions is made for a request that uses `resync`.
"""

from collections import deque
from dataclasses import dataclass
from enum import Enum, auto
from math import inf

from ...framing.frame import Frame
from ...pdu.function import EXCEPTION_FLAG
from ..transaction import SentRequest, Transaction, UnansweredAttempt
from .latency import Latency, with_margin
from .repeats import LinkRepeats, ReplyHistory
from .resync import ResyncRecord, Support

# How many unanswered attempts are kept for one unit. Older ones are forgotten.
_MAX_UNANSWERED = 256
# A unit that took long over one request may take this many times as long over the next.
_SLOWDOWN_FACTOR = 1.5
# The longest drain period, in timeouts.
_LONGEST_DRAIN = 10
# The longest drain period after a reply that was on time, as a multiple of timeout plus guard time.
# Failed attempts are sent one timeout plus guard time apart, so their late replies are spaced the same way.
# The extra quarter keeps our next request from going out just before one, which would then look on time.
_LONGEST_DRAIN_AFTER_TIMELY_REPLY = 1.25
# After a lost frame, the next read gets an ambiguous reply, is sent again, and has a short drain period. That
# takes about this many times the unit's longest usual latency.
_LATENCIES_TO_GET_IN_STEP = 4


class State(Enum):
    # Every attempt has had its reply, or is known to be over.
    IN_STEP = auto()
    # Some attempts are unanswered, and the unit has not replied since. Time alone does not end this state,
    # because a stalled unit may keep a reply for any length of time.
    OUT_OF_STEP = auto()
    # Some attempts are unanswered, but the unit has replied since. If it is working through a backlog, the
    # further replies come within the drain period.
    DRAINING = auto()
    # The drain period has passed without a reply, and a request has been sent after it.
    DRAINED = auto()


class Recovery(Enum):
    """How the master gets back in step with a unit, for the sake of one request."""

    # It waits for a drain period. This is the default.
    DRAIN = auto()
    # It sends the resync request.
    RESYNC = auto()
    # It does nothing, and takes any reply that fits. The user asks for this with `guard=0`.
    NONE = auto()


@dataclass(slots=True)
class LinkFacts:
    """What is known about the link. All of its units share one of these."""

    # Whether replies carry our transaction ids. A link without them is taken to lead to a serial line.
    has_ids: bool
    repeats: LinkRepeats


class UnitState:
    """The state of one unit. Its methods are questions, which change nothing, and then events."""

    def __init__(self, link: LinkFacts) -> None:
        self.link = link
        self.state = State.IN_STEP
        # The attempts whose replies may still come, the oldest first.
        self.unanswered: deque[UnansweredAttempt] = deque(maxlen=_MAX_UNANSWERED)
        self.latency = Latency()
        self.history = ReplyHistory()
        self.resync = ResyncRecord()
        # With `resync_always`, the last attempt that was answered. Its reply may arrive a second time.
        self._repeat_source: SentRequest | None = None
        self._drain_ends_at = -inf
        # When the guard time after the latest failed attempt ends.
        self._guard_ends_at = -inf
        # Since the unit fell out of step: whether any reply has been late, and whether a drain period has
        # been followed by a slow reply.
        self.has_been_late = False
        self._was_slow_after_drain = False

    def is_reached_directly(self) -> bool:
        """Whether there is no serial line or radio link on the way, which could repeat a reply."""
        return self.latency.rules_out_serial_line and self.link.has_ids and not self.link.repeats.are_likely

    # Questions about a request that is waiting to be sent

    def is_clear(self) -> bool:
        """Whether no request to this unit has to wait, or needs a resync request before it."""
        if self.unanswered or self._repeat_source:
            return False
        return not self.link.repeats.are_likely

    def recovery_for(self, transaction: Transaction) -> Recovery:
        target = transaction.target
        if target.resync and self.resync.support is not Support.IGNORES:
            # The resync request is useless for a call whose reply looks like the resync request's reply.
            is_useful = transaction.is_resync or not target.resync.has_shape_of(transaction.request)
            if is_useful:
                return Recovery.RESYNC
        return Recovery.NONE if target.guard == 0 else Recovery.DRAIN

    def excludes_repeats_for(self, transaction: Transaction) -> bool:
        """Whether resync requests rule out that a repeat is taken for this request's reply."""
        return transaction.target.resync_always and self.recovery_for(transaction) is Recovery.RESYNC

    def needs_resync_before(self, transaction: Transaction) -> bool:
        if self.recovery_for(transaction) is not Recovery.RESYNC:
            return False
        if self.resync.support is Support.UNKNOWN and self._must_test_unit_itself(transaction):
            return False
        earlier: list[SentRequest] = [each for each in self.unanswered if each.call is not transaction.call]
        if self._repeat_source:
            earlier.append(self._repeat_source)
        # Only the function codes are compared, since all exceptions to one function have the same shape.
        # Earlier resync requests do not count, or each would call for another.
        return any(each.request.code == transaction.request.code and not each.is_resync for each in earlier)

    def ready_at(self, transaction: Transaction) -> float:
        """The earliest time at which the request may be sent."""
        recovery = self.recovery_for(transaction)
        if recovery is Recovery.NONE or self.excludes_repeats_for(transaction):
            return -inf
        ready_at = self._repeat_has_passed_at(transaction)
        if recovery is Recovery.RESYNC or self.state is State.IN_STEP:
            return ready_at
        is_conflict = any(each.conflicts_with(transaction) for each in self.unanswered)
        if is_conflict and self.state is State.DRAINING:
            ready_at = max(ready_at, self._drain_ends_at)
        if not self._waits_for_guard_time(transaction, is_conflict):
            return ready_at
        if is_conflict and self.latency.is_known:
            # Begin early, so that the unit is back in step when the guard time ends. That cannot bring a
            # wrong value, because a late reply that comes meanwhile is still found to be ambiguous. It may
            # fail a write or collide on the line, but the head start is short, so we accept that.
            head_start = _LATENCIES_TO_GET_IN_STEP * self.latency.longest_usual
            return max(ready_at, self._guard_ends_at - head_start)
        return max(ready_at, self._guard_ends_at)

    def _must_test_unit_itself(self, transaction: Transaction) -> bool:
        """Whether to send the call without a resync request, to a unit that has never answered one.

        If the call is answered, the unit is alive, and may simply ignore resync requests. This applies after
        a resync request has failed, and to the call's own retries while nothing is heard.
        """
        if not self.unanswered:
            return False
        newest = self.unanswered[-1]
        is_retry_after_silence = newest.call is transaction.call and self.state is State.OUT_OF_STEP
        return newest.is_resync or is_retry_after_silence

    def _repeat_has_passed_at(self, transaction: Transaction) -> float:
        """On a link that repeats replies, a repeat gets time to arrive while no request could take it."""
        previous = self.history.previous
        if self.link.repeats.are_likely and previous and transaction.fits(previous):
            return self.history.previous_ended_at + self.latency.longest_usual
        return -inf

    def _waits_for_guard_time(self, transaction: Transaction, is_conflict: bool) -> bool:
        if self.link.has_ids:
            # A read can be sent again if its reply is ambiguous. A write cannot, so it waits.
            return is_conflict and transaction.request.modifies
        if is_conflict:
            return True
        # On a serial line, any request could collide with the late reply, so every new call waits. A retry
        # goes at once, because the late reply would serve it as well as its own.
        is_retry = self.unanswered[-1].call is transaction.call
        return not is_retry

    # Questions about a reply

    def oldest_match(self, pdu: bytes) -> UnansweredAttempt | None:
        """The oldest unanswered attempt that the reply fits. An exact fit is preferred to a loose one."""
        exact = (each for each in self.unanswered if each.fits(pdu))
        loose = (each for each in self.unanswered if each.fits_loosely(pdu))
        return next(exact, None) or next(loose, None)

    def is_expected_repeat(self, pdu: bytes) -> bool:
        """Whether `resync_always` takes this reply for a repeat of the previous one."""
        if self._repeat_source is None or pdu != self.history.previous:
            return False
        # An exception to the function of a resync read never counts as a repeat. A busy unit sends the same
        # exception to the resync request and to the call, and dropping the second would cause a timeout. The
        # price is that a real repeat of such an exception can fail a call.
        resync = self._repeat_source.target.resync
        return not (resync and resync.read and pdu[0] == resync.read.code | EXCEPTION_FLAG)

    def is_on_time(self, waiting: Transaction, frame: Frame) -> bool:
        """Whether the frame began when the reply to the waiting request was due."""
        return self.latency.is_usual(frame.time - waiting.sent_until)

    def assumes_attempts_lost(self, waiting: Transaction, frame: Frame) -> bool:
        """Whether the frame counts as the waiting request's reply, even if it fits an unanswered attempt."""
        if self.state is not State.DRAINED:
            # Before a drain period has passed, only `guard=0` assumes that.
            return self.recovery_for(waiting) is Recovery.NONE
        # A slow reply may be an old one, so it starts a second drain period. If the reply after that period
        # is slow too, the unit has simply become slower, and the reply is accepted.
        is_slow = self.latency.is_known and not self.is_on_time(waiting, frame)
        return self._was_slow_after_drain or not is_slow

    def may_still_answer_after_damage(self, waiting: Transaction) -> bool:
        """Whether the request stays unanswered after a damaged frame that looks like its reply.

        The frame may have been the reply to an earlier attempt. And with `resync`, nothing is ever assumed.
        """
        return bool(self.unanswered) or self.recovery_for(waiting) is Recovery.RESYNC

    # Events

    def request_sent(self, transaction: Transaction, now: float) -> None:
        if transaction.request.modifies:
            self.history.forget_written(transaction.request)
        if not self.unanswered:
            return
        has_drained = self.state is State.DRAINING and now >= self._drain_ends_at
        if has_drained and self.recovery_for(transaction) is Recovery.DRAIN:
            self.state = State.DRAINED

    def attempt_got_no_reply(self, attempt: UnansweredAttempt, now: float) -> None:
        self._forget_past_trouble()
        self.unanswered.append(attempt)
        self.state = State.OUT_OF_STEP
        self._guard_ends_at = now + attempt.guard

    def attempt_got_bad_reply(self, attempt: UnansweredAttempt, now: float) -> None:
        """The frame that came may not have been the reply, which then gets the guard time to arrive."""
        self._forget_past_trouble()
        self.unanswered.append(attempt)
        self.state = State.DRAINING
        self._guard_ends_at = now + attempt.guard
        self._drain_ends_at = max(self._drain_ends_at, self._guard_ends_at)

    def attempt_got_earlier_reply(self, attempt: UnansweredAttempt, now: float) -> None:
        """The reply that came was matched to an earlier attempt, so this attempt's own may still come."""
        self.unanswered.append(attempt)
        self.state = State.DRAINING
        self._drain_ends_at = max(self._drain_ends_at, now + self._drain_period(attempt, now))

    def reply_accepted(self, waiting: Transaction, frame: Frame, now: float) -> None:
        """The frame has been delivered to the waiting call."""
        if not self.unanswered:
            self.latency.record(frame.time - waiting.sent_until)
        elif earlier := self._earlier_attempt_of(waiting, frame):
            # The frame may answer an earlier attempt of the same call. Then this one is still unanswered.
            self._start_drain_period(now, on_time=self.is_on_time(waiting, frame))
            self._end_attempts_up_to(earlier)
            self.attempt_got_earlier_reply(waiting.as_unanswered(), now)
        else:
            self.latency.record(frame.time - waiting.sent_until)
            self._return_to_step()
        self._remember_reply(waiting, frame, now)

    def late_reply_received(self, attempt: UnansweredAttempt, frame: Frame, now: float) -> None:
        """The frame, which cannot be the waiting request's reply, has been matched to `attempt`."""
        self._start_drain_period(now, on_time=False)
        self._match(attempt, frame, now)

    def ambiguous_reply_received(
        self, attempt: UnansweredAttempt, frame: Frame, now: float, *, on_time: bool
    ) -> None:
        """The frame fits the waiting request too, but has been matched to the earlier `attempt`."""
        self._start_drain_period(now, on_time=on_time)
        self._match(attempt, frame, now)
        if on_time and not self.unanswered:
            # The frame was matched to the only earlier attempt to be safe. But it was on time, so it is most
            # likely the waiting request's own reply, and there is no backlog to wait for. All that is left is
            # the short drain period that the waiting attempt gets when it ends.
            self._drain_ends_at = now

    def expected_repeat_received(self, waiting: Transaction | None) -> None:
        """A frame has been dropped as a repeat of the previous reply. It also fits `waiting`, if given.

        Two replies to resync requests can be the same, so a real one can look like a repeat. Where a resync
        request is involved, only the first copy is dropped, and the next counts as real.
        """
        requests_involved = (self._repeat_source, waiting)
        if any(request and request.is_resync for request in requests_involved):
            self._repeat_source = None

    def alias_recognised(self, alias: int) -> None:
        """The unit has turned out to answer under the unit id `alias`.

        Earlier attempts may have timed out only because their replies had that id, and were taken for another
        unit's. Those attempts have had their replies.
        """
        for attempt in [each for each in self.unanswered if alias in each.answered_by]:
            self.unanswered.remove(attempt)
        if not self.unanswered:
            self._return_to_step()

    def ids_proven(self) -> None:
        """Transaction ids identify the replies from now on, so the order of attempts no longer matters."""
        self._return_to_step()

    def _earlier_attempt_of(self, waiting: Transaction, frame: Frame) -> UnansweredAttempt | None:
        """The earlier attempt of the same call that an accepted frame may answer, if there is one."""
        if self.assumes_attempts_lost(waiting, frame):
            return None
        own_attempts = [each for each in self.unanswered if each.call is waiting.call]
        if waiting.fits(frame.pdu):
            return next((each for each in own_attempts if each.fits(frame.pdu)), None)
        return next((each for each in own_attempts if each.fits_loosely(frame.pdu)), None)

    def _match(self, attempt: UnansweredAttempt, frame: Frame, now: float) -> None:
        """Takes a frame that no call gets as the reply to `attempt`."""
        # Only reads are checked for a repeat, since equal confirmations and equal resync replies are normal.
        is_plain_read = not attempt.request.modifies and not attempt.is_resync
        # A repeat must not end the attempt, or the attempt's own reply would go to the next request.
        may_be_repeat = is_plain_read and self.history.is_surprising(attempt, frame.pdu)
        if not may_be_repeat:
            self._end_attempts_up_to(attempt)
        self._remember_reply(attempt, frame, now)

    def _remember_reply(self, answered: SentRequest, frame: Frame, now: float) -> None:
        history = self.history
        history.previous = frame.pdu
        history.previous_ended_at = now
        if not self.is_reached_directly():
            history.record(answered, frame.pdu)
        # A reply to a handle without `resync` must still clear the repeat source that another handle left.
        if answered.target.resync or self._repeat_source:
            self._note_reply_for_resync(answered, frame)

    def _note_reply_for_resync(self, answered: SentRequest, frame: Frame) -> None:
        if answered.is_resync:
            self.resync.answered(with_copy=frame.pdu == answered.pdu)
        # A handle with `resync=None` may have inherited `resync_always`, which then means nothing.
        has_both_settings = answered.target.resync is not None and answered.target.resync_always
        excludes_repeats = has_both_settings and self.resync.support is not Support.IGNORES
        self._repeat_source = answered if excludes_repeats else None

    def _end_attempts_up_to(self, attempt: UnansweredAttempt) -> None:
        """Applies the core rule: a reply ends the attempt that it matches, and all older ones."""
        while self.unanswered.popleft() is not attempt:
            pass
        if not self.unanswered:
            self.state = State.IN_STEP

    def _start_drain_period(self, now: float, *, on_time: bool) -> None:
        """A reply has come that fits an unanswered attempt, so the unit may be working through a backlog."""
        oldest = self.unanswered[0]
        drain_period = self._drain_period(oldest, now)
        if on_time:
            # The older attempts were most likely lost, however long ago they were sent.
            longest = _LONGEST_DRAIN_AFTER_TIMELY_REPLY * (oldest.timeout + oldest.guard)
            drain_period = min(drain_period, longest)
        else:
            self.has_been_late = True
        self._drain_ends_at = now + drain_period
        # The reply that the guard time was waiting for has come.
        self._guard_ends_at = -inf
        if self.state is State.DRAINED:
            self._was_slow_after_drain = True
        self.state = State.DRAINING

    def _drain_period(self, oldest: UnansweredAttempt, now: float) -> float:
        """How long to wait for the unit's next reply, if its last may have answered the attempt `oldest`."""
        age = now - oldest.sent_until
        if age < oldest.timeout:
            # No attempt is overdue, so the unit has shown that it is not slow at present.
            return max(_SLOWDOWN_FACTOR * age, with_margin(self.latency.longest_recent))
        by_age = min(_SLOWDOWN_FACTOR * age, _LONGEST_DRAIN * oldest.timeout)
        return max(oldest.timeout + oldest.guard, by_age)

    def _forget_past_trouble(self) -> None:
        """Clears the flags and times that are left from the previous trouble, if that is over.

        They are not cleared on entering IN_STEP, because `attempt_got_earlier_reply` may follow at once and
        needs them. They are cleared here, at the next failure.
        """
        if self.state is State.IN_STEP:
            self._return_to_step()

    def _return_to_step(self) -> None:
        self.unanswered.clear()
        self.state = State.IN_STEP
        self._drain_ends_at = self._guard_ends_at = -inf
        self.has_been_late = self._was_slow_after_drain = False
