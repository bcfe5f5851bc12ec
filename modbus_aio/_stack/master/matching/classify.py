"""Decides what to do with a frame that comes from the unit whose reply is awaited."""

from enum import Enum, auto

from ...errors import GatewayPathUnavailable, GatewayTargetSilent
from ...framing.frame import Frame
from ...pdu.catalogue import STANDARD_CODES
from ...pdu.function import EXCEPTION_FLAG
from ..transaction import Transaction
from .unit_state import Recovery, State, UnitState

_GATEWAY_CODES = (GatewayPathUnavailable.code, GatewayTargetSilent.code)


class Action(Enum):
    """What to do with a frame. For the last three, the matcher usually waits briefly for a better frame."""

    # The frame is the reply. Deliver it to the waiting call.
    ACCEPT = auto()
    # The frame is not the reply. Go on waiting.
    DROP = auto()
    # The frame may be a repeat, or a very late reply. Hold it, and then accept it.
    HOLD = auto()
    # The frame is ambiguous. Send a read again, and fail a write.
    SEND_AGAIN = auto()
    # The frame is damaged, or fits no attempt. Fail the attempt with an error that says what is wrong.
    REJECT = auto()


def classify(unit: UnitState, waiting: Transaction, frame: Frame) -> Action:
    """Chooses the action for an undamaged frame. It changes nothing, and does not read the clock."""
    pdu = frame.pdu
    is_clear = unit.is_clear()
    if is_clear and unit.is_reached_directly():
        # No other reply is due, and none can be repeated. If the frame does not fit, the decoder says so.
        return Action.ACCEPT
    if not waiting.fits(pdu) and not _fits_only_loosely(unit, waiting, pdu):
        return _classify_misfit(unit, waiting, pdu)
    if is_from_gateway(pdu):
        # This only fails the call, and ends no earlier attempt, so it does no harm even if it is a late one.
        return Action.ACCEPT
    if not is_clear:
        if _is_ambiguous(unit, waiting, frame):
            return Action.SEND_AGAIN
        if _may_be_late_after_drain(unit, waiting, pdu):
            return Action.HOLD
    if _looks_like_repeat(unit, waiting, pdu) and _holds_possible_repeats(unit, waiting):
        return Action.HOLD
    return Action.ACCEPT


def is_from_gateway(pdu: bytes) -> bool:
    """Whether a reply is exception 0A or 0B. Those come from a gateway, and are no reply of the unit."""
    return pdu[0] >= EXCEPTION_FLAG and pdu[-1] in _GATEWAY_CODES


def _fits_only_loosely(unit: UnitState, waiting: Transaction, pdu: bytes) -> bool:
    """A loose fit to the waiting request counts only for a reply that fits no attempt exactly."""
    return waiting.fits_loosely(pdu) and not any(each.fits(pdu) for each in unit.unanswered)


def _classify_misfit(unit: UnitState, waiting: Transaction, pdu: bytes) -> Action:
    """Chooses the action for a frame that cannot be the reply to the waiting request."""
    if unit.oldest_match(pdu) or unit.is_expected_repeat(pdu):
        return Action.DROP
    if waiting.is_resync:
        # The purpose of a resync request is to let such frames go by.
        return Action.DROP
    is_vendor_frame = pdu[0] & ~EXCEPTION_FLAG not in STANDARD_CODES
    if is_vendor_frame and not unit.link.has_ids:
        # Some devices send frames of their own functions without being asked.
        return Action.DROP
    return Action.REJECT


def _is_ambiguous(unit: UnitState, waiting: Transaction, frame: Frame) -> bool:
    """Whether a frame that fits the waiting request could also be the reply to an earlier call."""
    pdu = frame.pdu
    if unit.is_expected_repeat(pdu) and unit.excludes_repeats_for(waiting):
        return True
    if unit.assumes_attempts_lost(waiting, frame):
        return False
    of_other_calls = [each for each in unit.unanswered if each.call is not waiting.call]
    if waiting.fits(pdu):
        return any(each.fits(pdu) for each in of_other_calls)
    return any(each.fits_loosely(pdu) for each in of_other_calls)


def _may_be_late_after_drain(unit: UnitState, waiting: Transaction, pdu: bytes) -> bool:
    """Whether a read's reply after a drain period may be one more late reply of a unit that was late."""
    if unit.state is not State.DRAINED or not unit.has_been_late or waiting.request.modifies:
        return False
    return unit.oldest_match(pdu) is not None


def _holds_possible_repeats(unit: UnitState, waiting: Transaction) -> bool:
    """Whether a hold could do any good for this request."""
    if waiting.is_resync or unit.excludes_repeats_for(waiting):
        return False
    return unit.recovery_for(waiting) is not Recovery.NONE


def _looks_like_repeat(unit: UnitState, waiting: Transaction, pdu: bytes) -> bool:
    history = unit.history
    if waiting.request.modifies:
        # A control loop gets the same confirmation for every write, and must not be slowed on a healthy link.
        return unit.link.repeats.are_likely and pdu == history.previous
    if pdu == history.previous:
        return history.is_surprising(waiting, pdu)
    if history.changes_a_constant(waiting, pdu):
        # The master may be one reply behind, but only if this request followed the previous reply at once.
        # In a longer pause, a leftover reply would already have arrived and been dropped.
        pause = waiting.sent_at - history.previous_ended_at
        return pause <= unit.latency.longest_usual
    return False
