"""Finds the unit and the request that each frame concerns, and carries out what `classify` decides."""

from math import inf
from typing import NamedTuple

from ...framing.frame import Fault, Frame
from ...link.endpoint import Endpoint
from ...link.timer import Clock
from ...link.unit_ids import DIRECT_UNITS
from ...pdu.function import EXCEPTION_FLAG
from ...quirks import ANY_REPLY_UNIT, SWAPPED_CRC
from .. import messages
from ..outcomes import Outcomes
from ..transaction import SentRequest, Transaction, UnansweredAttempt
from .attempts import Attempts, Mode
from .classify import Action, classify, is_from_gateway
from .latency import with_margin
from .resync import ResyncTransaction
from .unit_state import Recovery, UnitState

# Further frames may extend a hold, but only until this many timeouts after the request.
_LONGEST_HOLD = 2
# The round trip between the master and a converter is taken to last at least this share of the timeout.
_CROSSING_SHARE = 0.1


class HeldFrame(NamedTuple):
    """A frame whose action takes effect at the waiting request's deadline, unless a better frame follows."""

    action: Action
    frame: Frame


class ReplyMatcher:
    """Matches each received frame to the request that it answers.

    It has no timer. When it holds a frame, it moves the waiting request's deadline, and the dispatcher calls
    `deadline_passed` at that time.
    """

    def __init__(self, endpoint: Endpoint, outcomes: Outcomes, clock: Clock, max_in_flight: int) -> None:
        self._outcomes = outcomes
        self._clock = clock
        self._is_mbap = endpoint.framing == "mbap"
        self.attempts = attempts = Attempts(endpoint, outcomes, clock, max_in_flight)
        self._in_flight = attempts.in_flight
        self._units = attempts.units
        self._ids = attempts.ids
        self._link = attempts.link
        self._may_come_to_trust_ids = True
        # No frame is held in Mode.ID, so a held frame always belongs to the only request in flight.
        self.held: HeldFrame | None = None

    # Settings of one unit that change the whole link

    def ignore_ids(self) -> None:
        """Matches replies by their order alone from now on. No reply may be outstanding under an id."""
        self.attempts.set_mode(Mode.ORDER)

    def never_trust_ids_alone(self) -> None:
        """Keeps to the order of replies, unless requests are pipelined. The guarantee of `resync` needs that.

        A gateway that gives every reply the right id may still pass on a unit's late reply as the next one.
        """
        self._may_come_to_trust_ids = False
        if self.attempts.mode is Mode.ID and self.attempts.max_in_flight == 1:
            self.attempts.set_mode(Mode.ID_AND_ORDER)

    # Questions from the dispatcher, the scheduler and the framer

    @property
    def expects_ids(self) -> bool:
        """Whether replies may still come that only their transaction ids would tell apart."""
        return self._link.has_ids and self.attempts.expects_frames

    def is_clear_for(self, unit: int) -> bool:
        """Whether no request to the unit has to wait, or needs a resync request before it."""
        return not self.attempts.uses_order or self._units[unit].is_clear()

    def ready_at(self, call: Transaction) -> float:
        """The earliest time at which the request may be sent."""
        unit = call.target.unit
        return -inf if self.is_clear_for(unit) else self._units[unit].ready_at(call)

    def resync_before(self, call: Transaction) -> ResyncTransaction | None:
        """The resync request that must be sent before the call, if one must."""
        target = call.target
        if not target.resync or target.broadcast or self.is_clear_for(target.unit):
            return None
        unit = self._units[target.unit]
        if unit.needs_resync_before(call):
            return ResyncTransaction(call, unit.resync)
        if target.resync.has_shape_of(call.request):
            self._outcomes.resync_has_same_shape(target)
        return None

    def awaits_resync_reply(self, frame: Frame) -> bool:
        """Whether the frame fits a resync request that is in flight."""
        waiting = self._waiting_for(frame.transaction)
        return waiting is not None and waiting.is_resync and waiting.fits(frame.pdu)

    def has_unanswered(self, unit: int) -> bool:
        return unit in self._units and bool(self._units[unit].unanswered)

    def has_sent(self, transaction_id: int) -> bool:
        """Whether a reply with this transaction id may still come."""
        waiting = self._waiting_for(transaction_id)
        if waiting and waiting.id == transaction_id:
            return True
        return transaction_id in self._ids.unanswered

    def candidates(self, unit: int, transaction_id: int = 0) -> list[SentRequest]:
        """The attempts that a frame with this unit and transaction id may answer, the one in flight first."""
        waiting = self._waiting_for(transaction_id)
        with_same_id = self._ids.unanswered.get(transaction_id)
        found: list[SentRequest] = []
        if waiting and self._may_answer_as(unit, waiting):
            found.append(waiting)
        if with_same_id:
            found.append(with_same_id)
        id_is_plausible = not self._link.has_ids or waiting is not None or with_same_id is not None
        if id_is_plausible and self.has_unanswered(unit):
            found += self._units[unit].unanswered
        return found

    def _waiting_for(self, transaction_id: int) -> Transaction | None:
        """The request in flight with this transaction id. If ids are not used, any id finds the only one."""
        return self._in_flight.get(transaction_id & self.attempts.id_mask)

    def broadcast_sent(self, transaction: Transaction) -> None:
        for unit in self._units.values():
            unit.history.forget_written(transaction.request)

    # Undamaged frames

    def frame_received(self, frame: Frame) -> None:
        attempts = self.attempts
        waiting = self._in_flight.get(frame.transaction & attempts.id_mask)
        if waiting is None or (frame.unit != waiting.target.unit and not self._is_from_alias(frame, waiting)):
            self._drop(frame)
        elif attempts.uses_order:
            self._match_by_order(waiting, frame)
        else:
            attempts.accept(waiting, frame)

    def _may_answer_as(self, unit: int, asked: SentRequest) -> bool:
        """Whether the reply to a request may carry the unit id `unit`."""
        target = asked.target
        if unit == target.unit or ANY_REPLY_UNIT in target.quirks:
            return True
        # A client ignores the unit id of a directly connected server (Messaging on TCP/IP, section 4.4.1.3).
        return self._is_mbap and (unit in DIRECT_UNITS or target.unit in DIRECT_UNITS)

    def _is_from_unit_of(self, attempt: SentRequest, frame: Frame) -> bool:
        return frame.unit == attempt.target.unit or self._is_from_alias(frame, attempt)

    def _is_from_alias(self, frame: Frame, asked: SentRequest) -> bool:
        """Whether the unit that was asked has answered under another unit id."""
        if not self._may_answer_as(frame.unit, asked):
            return False
        if frame.unit in self._units and self._units[frame.unit].oldest_match(frame.pdu):
            # This is rather a late reply from the unit that really has the id.
            return False
        if self._link.has_ids:
            return True
        # With no transaction id to go by, at least the function code must be the right one.
        return _have_same_function(frame.pdu, asked.pdu)

    def _match_by_order(self, waiting: Transaction, frame: Frame) -> None:
        unit = self._units[waiting.target.unit]
        if frame.unit != waiting.target.unit:
            unit.alias_recognised(frame.unit)
        if unit.resync.has_just_failed:
            self._check_for_ignored_resync(unit, waiting, frame)
        action = classify(unit, waiting, frame)
        if self.held and action is not Action.DROP:
            # Discarding the held frame may change the unit's state, and with it the action.
            self._discard_held_frame(unit)
            action = classify(unit, waiting, frame)

        if action is Action.ACCEPT:
            self.attempts.accept(waiting, frame)
        elif action is Action.DROP:
            self._drop_from(unit, frame)
        elif action is Action.SEND_AGAIN:
            self._ambiguous_reply_received(unit, waiting, frame)
        else:
            self._hold(waiting, HeldFrame(action, frame))

    def _check_for_ignored_resync(self, unit: UnitState, waiting: Transaction, frame: Frame) -> None:
        """Looks at the first frame after a failed resync request, for a sign that the unit ignored it."""
        if waiting.is_resync or is_from_gateway(frame.pdu) or not waiting.fits(frame.pdu):
            return
        on_time = unit.is_on_time(waiting, frame) or not unit.latency.is_known
        if unit.resync.other_request_answered(on_time=on_time):
            self._outcomes.resync_ignored(waiting.target)

    def _ambiguous_reply_received(self, unit: UnitState, waiting: Transaction, frame: Frame) -> None:
        on_time = unit.is_on_time(waiting, frame)
        if unit.is_expected_repeat(frame.pdu) and unit.excludes_repeats_for(waiting):
            unit.expected_repeat_received(waiting)
        elif attempt := unit.oldest_match(frame.pdu):
            if not on_time:
                self._report_late(attempt, frame)
            unit.ambiguous_reply_received(attempt, frame, self._clock(), on_time=on_time)
        # Ask again at once only for an on-time read that uses drain periods. Hold the frame in every other
        # case, since a write or a read with `resync` may get no second attempt.
        is_default_read = not waiting.request.modifies and unit.recovery_for(waiting) is Recovery.DRAIN
        if on_time and is_default_read:
            # This is almost certainly the read's own reply, so there is no point in waiting for another. The
            # next attempt may get the same bytes. Recording them keeps those from looking like a repeat.
            unit.history.record(waiting, frame.pdu)
            self.attempts.send_again(waiting, frame)
        else:
            self._hold(waiting, HeldFrame(Action.SEND_AGAIN, frame))

    # Holding a frame

    def _hold(self, waiting: Transaction, held: HeldFrame) -> None:
        """Waits for a further frame. If the held one is not the reply, the real one should soon follow."""
        latency = self._units[waiting.target.unit].latency
        if latency.is_known:
            hold_time = latency.longest_usual
        else:
            hold_time = with_margin(max(held.frame.time - waiting.sent_until, 0.0))
        latest = waiting.sent_until + _LONGEST_HOLD * waiting.target.timeout
        self.held = held
        waiting.move_deadline(min(self._clock() + hold_time, latest))

    def _discard_held_frame(self, unit: UnitState) -> None:
        """A further frame has come for the waiting request, so the one that is held was not its reply."""
        assert self.held
        (action, frame), self.held = self.held, None
        # An ambiguous frame has been matched to an earlier attempt already, and damage has been counted.
        if action is not Action.SEND_AGAIN and not frame.fault:
            self._drop_from(unit, frame)

    def release_held_frame(self) -> None:
        """Carries out the action for the frame that is held, since no better frame can follow any more."""
        if not self.held:
            return
        (action, frame), self.held = self.held, None
        (waiting,) = self._in_flight.values()
        if action is Action.SEND_AGAIN:
            self.attempts.send_again(waiting, frame)
        elif frame.fault is Fault.CHECKSUM:
            self.attempts.reject_damaged(waiting, frame)
        else:
            # A frame that does not fit fails in the decoder, which says what is wrong with it.
            self.attempts.accept(waiting, frame)

    def deadline_passed(self, waiting: Transaction, unfinished: bytes) -> bool:
        """Ends the attempt, and returns whether it timed out. `unfinished` is any part of a frame."""
        if self.held:
            self.release_held_frame()
            return False
        if unfinished:
            waiting.note(messages.NOISE, Frame(unfinished, self._clock(), fault=Fault.TRUNCATED))
        self.attempts.time_out(waiting)
        return True

    # Frames that are not for the waiting request

    def _drop(self, frame: Frame) -> None:
        """Deals with a frame that has another unit id or transaction id than any request in flight."""
        with_same_id = self._ids.unanswered.get(frame.transaction)
        if with_same_id and self._is_from_unit_of(with_same_id, frame):
            del self._ids.unanswered[frame.transaction]
            if self._proves_ids(with_same_id, frame):
                self.attempts.set_mode(Mode.ID)
            self._end_attempts_answered_by(self._units[with_same_id.target.unit], frame)
            self._report_late(with_same_id, frame)
        elif self._has_foreign_id(frame):
            self._ids.avoid(frame.transaction)
            self._outcomes.stray_frame(frame, self._in_flight.values(), has_foreign_id=True)
        elif frame.unit in self._units:
            self._drop_from(self._units[frame.unit], frame)
        else:
            self._report_stray(frame)

    def _has_foreign_id(self, frame: Frame) -> bool:
        """Whether the frame is the reply to another client of the converter, going by its transaction id."""
        if not self._link.has_ids or frame.transaction in self._ids.unanswered:
            return False
        # A converter that relabels replies puts our newest id on them, even after that request has ended.
        return frame.transaction != self._ids.newest

    def _drop_from(self, unit: UnitState, frame: Frame) -> None:
        """Deals with a frame from one of our units, which is not the reply to a request in flight."""
        if unit.is_expected_repeat(frame.pdu):
            unit.expected_repeat_received(None)
            self._report_stray(frame)
        elif attempt := self._end_attempts_answered_by(unit, frame):
            self._report_late(attempt, frame)
        else:
            self._report_stray(frame)
            # Only the function is compared. If a repeat was taken for the last reply, this frame is the real
            # reply, and its bytes may differ.
            if _have_same_function(frame.pdu, unit.history.previous):
                self._link.repeats.surplus_received(self._outcomes.answers)

    def _end_attempts_answered_by(self, unit: UnitState, frame: Frame) -> UnansweredAttempt | None:
        """Applies the core rule to a late frame. Returns the attempt that it matches, if there is one."""
        attempt = unit.oldest_match(frame.pdu)
        if attempt and not is_from_gateway(frame.pdu):
            unit.late_reply_received(attempt, frame, self._clock())
        return attempt

    def _proves_ids(self, attempt: UnansweredAttempt, frame: Frame) -> bool:
        """Whether a late reply, which has its own attempt's id, shows that the other side keeps ids apart.

        A converter that relabels replies would have used the next id, if the next request had already
        reached it.
        """
        if not self._may_come_to_trust_ids:
            return False
        if self.held:
            # The held frame was judged by the rules of order, and the mode must not change before it is used.
            return False
        if is_from_gateway(frame.pdu) or not attempt.fits(frame.pdu):
            return False
        latency = self._units[attempt.target.unit].latency
        crossing_time = max(latency.longest_usual, _CROSSING_SHARE * attempt.timeout)
        return attempt.next_id_issued_at <= frame.time - crossing_time

    def _report_late(self, attempt: UnansweredAttempt, frame: Frame) -> None:
        self._outcomes.late_reply(attempt, frame, self._in_flight.values())
        if self.held:
            # A converter is working through a backlog, and the real reply may be further down in it.
            (waiting,) = self._in_flight.values()
            self._hold(waiting, self.held)

    def _report_stray(self, frame: Frame) -> None:
        self._outcomes.stray_frame(frame, self._in_flight.values(), has_foreign_id=False)
        if not self._link.has_ids:
            self._outcomes.warn_of_second_master(frame)

    # Damaged frames

    def damage_received(self, frame: Frame, *, awaits_echo: bool) -> None:
        if frame.fault is Fault.STRAY:
            self.note(messages.NOISE, frame)
        elif self._is_mbap:
            self.attempts.bad_header_received(frame)
            if not self._in_flight:
                # The bad header has ended the attempt that any held frame was for.
                self.held = None
        elif frame.fault is Fault.SWAPPED_CRC and self._accepts_swapped_crc(frame.unit):
            self._outcomes.swapped_crc_accepted(frame)
            self.frame_received(frame)
        elif waiting := self._waiting_for(frame.transaction):
            # While our echo is outstanding, the damaged frame is more likely to be the echo.
            if not awaits_echo and _is_damaged_reply(waiting, frame):
                self._damaged_reply_received(waiting, frame)
            else:
                waiting.note(messages.NOISE, frame)

    def note(self, description: str, frame: Frame) -> None:
        """Keeps what was heard, for the error message of any request in flight that times out."""
        for transaction in self._in_flight.values():
            transaction.note(description, frame)

    def _accepts_swapped_crc(self, unit: int) -> bool:
        return any(SWAPPED_CRC in each.target.quirks for each in self.candidates(unit))

    def _damaged_reply_received(self, waiting: Transaction, frame: Frame) -> None:
        unit = self._units[waiting.target.unit]
        if self.held:
            self._discard_held_frame(unit)
        if frame.fault is Fault.SWAPPED_CRC:
            # Noise does not swap a CRC's bytes. The unit has sent this frame, so no better one will follow.
            self.attempts.reject_damaged(waiting, frame)
            return
        # This is nearly always the reply. If it is not, the real reply must not be left for the next request.
        # So wait until the reply was due, and only then fail the attempt.
        self.held = HeldFrame(Action.REJECT, frame)
        if unit.latency.is_known:
            waiting.move_deadline(min(waiting.deadline, waiting.sent_until + unit.latency.longest_usual))


def _have_same_function(reply: bytes, other: bytes) -> bool:
    return bool(other) and reply[0] & ~EXCEPTION_FLAG == other[0] & ~EXCEPTION_FLAG


def _is_damaged_reply(waiting: Transaction, frame: Frame) -> bool:
    """Whether a damaged serial frame has the unit id, the function and the length of the awaited reply."""
    if frame.unit != waiting.target.unit or not _have_same_function(waiting.pdu, frame.pdu):
        return False
    if frame.fault is Fault.SWAPPED_CRC:
        return True
    return frame.fault is Fault.CHECKSUM and len(frame.pdu) == waiting.reply_size(frame.pdu)
