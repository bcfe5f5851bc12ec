"""The attempts in flight, and each way in which an attempt can end."""

from collections import defaultdict
from enum import Enum, auto

from ...errors import Acknowledge, ExceptionResponse, GatewayTargetSilent, InvalidResponse, ModbusError
from ...framing.frame import Frame
from ...link.endpoint import Endpoint
from ...link.timer import Clock
from ...pdu.request import WrongConfirmation, parse_reply
from ...quirks import LOOSE_CONFIRMATION
from .. import messages
from ..outcomes import Outcomes
from ..transaction import Transaction, UnansweredAttempt
from .classify import is_from_gateway
from .repeats import LinkRepeats
from .resync import ResyncTransaction, Support
from .transaction_ids import TransactionIds
from .unit_state import LinkFacts, Recovery, UnitState


class Mode(Enum):
    """What identifies the request that a reply answers."""

    # The order of the unit's replies. Either the frames have no transaction id, or a quirk says to ignore it.
    ORDER = auto()
    # The reply must have the right transaction id. The order counts too, because a converter may be putting
    # the newest id on old replies.
    ID_AND_ORDER = auto()
    # The transaction id alone. Either requests are pipelined, or a late reply has come back with its own id.
    ID = auto()


class Attempts:
    """Keeps the attempts in flight. When one ends, this updates its unit's state, and tells `Outcomes`."""

    def __init__(self, endpoint: Endpoint, outcomes: Outcomes, clock: Clock, max_in_flight: int) -> None:
        self._endpoint = endpoint
        self._outcomes = outcomes
        self._clock = clock
        self._is_mbap = endpoint.framing == "mbap"
        self.link = link = LinkFacts(has_ids=self._is_mbap, repeats=LinkRepeats())
        self.units: defaultdict[int, UnitState] = defaultdict(lambda: UnitState(link))
        self.ids = TransactionIds()
        # False if every request is sent with the transaction id 0.
        self.sends_ids = self._is_mbap
        self.max_in_flight = max_in_flight
        # The requests in flight, by their transaction ids. In Mode.ORDER, the only one has the key 0.
        self.in_flight: dict[int, Transaction] = {}
        # Why a new connection is needed to follow the stream of frames again. It is usually empty.
        self.desync_reason = ""
        if not self._is_mbap:
            self.set_mode(Mode.ORDER)
        elif max_in_flight > 1:
            self.set_mode(Mode.ID)
        else:
            self.set_mode(Mode.ID_AND_ORDER)

    def set_mode(self, mode: Mode) -> None:
        self.mode = mode
        self.link.has_ids = mode is not Mode.ORDER
        # These two follow from the mode. They are kept ready, because every request and frame needs them.
        self.uses_order = mode is not Mode.ID
        # A transaction id ANDed with the mask gives the key in `in_flight`.
        self.id_mask = 0 if mode is Mode.ORDER else 0xFFFF
        if mode is Mode.ORDER:
            self.max_in_flight = 1
        if mode is Mode.ID:
            for unit in self.units.values():
                unit.ids_proven()

    @property
    def expects_frames(self) -> bool:
        """Whether a reply may be arriving that the framer must not lose track of."""
        return bool(self.in_flight or self.ids.unanswered)

    def begin(self, transaction: Transaction, now: float) -> None:
        """Gives a request that is being sent its transaction id, and waits for its reply from now on."""
        transaction.id = number = self.ids.issue(self.in_flight, now) if self.sends_ids else 0
        self.in_flight[number & self.id_mask] = transaction
        if self.uses_order:
            self.units[transaction.target.unit].request_sent(transaction, now)

    # Attempts that get a reply

    def accept(self, waiting: Transaction, frame: Frame) -> None:
        """Decodes the frame as the reply to the waiting request, and gives the caller the outcome."""
        try:
            result = parse_reply(waiting.request, frame.pdu)
        except ExceptionResponse as refusal:
            self._accept_exception(waiting, frame, refusal.with_traceback(None))
        except InvalidResponse as error:
            is_wrong_confirmation = isinstance(error.__cause__, WrongConfirmation)
            if is_wrong_confirmation and LOOSE_CONFIRMATION in waiting.target.quirks:
                self._end_with_reply(waiting, frame)
                waiting.succeed(None, frame.pdu)
            else:
                self._reject_invalid(waiting, frame, error)
        except Exception as bug:
            # A fault in the decoder of a vendor's function is for its caller to see.
            self._end_with_reply(waiting, frame)
            waiting.crash(bug)
        else:
            self._end_with_reply(waiting, frame)
            waiting.succeed(result, frame.pdu)

    def _accept_exception(self, waiting: Transaction, frame: Frame, refusal: ExceptionResponse) -> None:
        if is_from_gateway(frame.pdu):
            self._accept_from_gateway(waiting, frame, refusal)
            return
        self._end_with_reply(waiting, frame)
        if isinstance(refusal, Acknowledge) and self.uses_order:
            # Some devices follow "still working" with the reply itself. So the attempt counts as unanswered
            # again, as it does after a bad reply.
            self.units[waiting.target.unit].attempt_got_bad_reply(waiting.as_unanswered(), self._clock())
        if not waiting.is_resync:
            self._outcomes.refused(waiting, refusal, frame)

    def _accept_from_gateway(self, waiting: Transaction, frame: Frame, refusal: ExceptionResponse) -> None:
        """A gateway's exception ends no earlier attempt, since it does not come from the unit."""
        unit = self.units[waiting.target.unit]
        self._take_out_of_flight(waiting)
        # After exception 0B, the unit may still answer, and the gateway pass that on as its next reply.
        # Exception 0A says that a request was not passed on. If the exception could be for an earlier
        # attempt, this request may have gone through all the same.
        may_have_reached_unit = isinstance(refusal, GatewayTargetSilent) or unit.oldest_match(frame.pdu)
        if may_have_reached_unit:
            waiting.maybe_executed = True
        # A resync request is recorded as unanswered even after 0A. `UnitState._must_test_unit_itself` looks
        # for that record. Without it, resync requests would be sent for ever.
        if self.uses_order and (may_have_reached_unit or waiting.is_resync):
            unit.attempt_got_no_reply(waiting.as_given_up_by_gateway(frame.time), self._clock())
        self._outcomes.frame_heard(frame)
        if not waiting.is_resync:
            self._outcomes.refused(waiting, refusal, frame)
        elif call := self._resync_failed(waiting):
            self._outcomes.resync_refused_by_gateway(call, refusal, frame)

    def send_again(self, waiting: Transaction, frame: Frame) -> None:
        """Ends an attempt whose only reply was ambiguous."""
        unit = self.units[waiting.target.unit]
        unit.attempt_got_earlier_reply(self._leave_unanswered(waiting), self._clock())
        self._outcomes.unit_replied(waiting.target.unit, frame)
        if not waiting.is_resync:
            uses_resync = unit.recovery_for(waiting) is Recovery.RESYNC
            self._outcomes.ambiguous_reply(waiting, frame, uses_resync=uses_resync)

    # Attempts that fail

    def reject_damaged(self, waiting: Transaction, frame: Frame) -> None:
        """Fails an attempt whose reply has a bad checksum."""
        if len(frame.pdu) == len(waiting.pdu):
            # The frame may be our own echo, from an adapter that is not known to echo.
            self._end_but_keep_unanswered(waiting)
        else:
            self._end_with_bad_reply(waiting)
        self._fail(waiting, messages.damaged_reply_error(frame, self._endpoint), frame.raw)

    def _reject_invalid(self, waiting: Transaction, frame: Frame, error: InvalidResponse) -> None:
        """Fails an attempt whose reply has a good checksum, but does not answer the request."""
        expected_size = waiting.reply_size(frame.pdu)
        has_wrong_mbap_length = self._is_mbap and expected_size not in (None, len(frame.pdu))
        if has_wrong_mbap_length:
            error = messages.wrong_length_error(error)
            self.desync_reason = "an MBAP length field did not match its reply"
        if has_wrong_mbap_length or not self.uses_order:
            self._end_with_bad_reply(waiting)
        else:
            # The frame may be the reply to another master, and ours may still come.
            self._end_but_keep_unanswered(waiting)
        self._outcomes.frame_heard(frame)
        self._fail(waiting, error, frame.raw)

    def bad_header_received(self, frame: Frame) -> None:
        """After a bad MBAP header, a stream has lost its place. A bad datagram affects only itself."""
        stream_is_lost = self._endpoint.medium != "udp" and self.expects_frames
        for waiting in list(self.in_flight.values()):
            if waiting.id == frame.transaction:
                self._end_with_bad_reply(waiting)
                self._fail(waiting, messages.header_error(frame), frame.raw)
            elif stream_is_lost:
                self._end_without_reply(waiting)
                self._fail(waiting, messages.header_error(frame), frame.raw)
            else:
                waiting.note(messages.NOISE, frame)
        if stream_is_lost:
            self.desync_reason = "the stream of MBAP frames lost its place"

    def time_out(self, waiting: Transaction) -> None:
        self._end_without_reply(waiting)
        if not waiting.is_resync:
            self._outcomes.timed_out(waiting)
        elif call := self._resync_failed(waiting):
            self._outcomes.resync_timed_out(waiting, call)

    def link_lost(self) -> list[Transaction]:
        """Ends the attempts in flight, and returns those that belong to calls.

        The units' unanswered attempts stay, because a converter may give an old reply to a new connection.
        """
        interrupted = list(self.in_flight.values())
        for waiting in interrupted:
            self._end_without_reply(waiting)
            if waiting.is_resync:
                self._resync_failed(waiting)
        self.ids.unanswered.clear()
        self.desync_reason = ""
        return [each for each in interrupted if not each.is_resync]

    def _fail(self, waiting: Transaction, error: ModbusError, received: bytes) -> None:
        if not waiting.is_resync:
            self._outcomes.attempt_failed(waiting, error, received)
        elif call := self._resync_failed(waiting):
            self._outcomes.retry_or_fail(call, messages.resync_error(error), received)

    def _resync_failed(self, resync: Transaction) -> Transaction | None:
        """Returns the call that the resync request was for, if the failure costs that call an attempt.

        It does so if the unit is known to answer resync requests. Otherwise the call is sent next without
        one, and spends no retry.
        """
        assert isinstance(resync, ResyncTransaction)
        record = self.units[resync.target.unit].resync
        record.failed()
        return resync.for_call if record.support is Support.ANSWERS else None

    # Taking an attempt out of flight

    def _end_with_reply(self, waiting: Transaction, frame: Frame) -> None:
        """The unit has answered the request, with a value or an exception."""
        del self.in_flight[waiting.id & self.id_mask]
        now = self._clock()
        self._outcomes.answered(waiting, frame, now)
        if self.uses_order:
            self.units[waiting.target.unit].reply_accepted(waiting, frame, now)
            if self.link.repeats.are_likely:
                self.link.repeats.reply_accepted(self._outcomes.answers)

    def _end_without_reply(self, waiting: Transaction) -> None:
        attempt = self._leave_unanswered(waiting)
        if self.uses_order:
            self.units[waiting.target.unit].attempt_got_no_reply(attempt, self._clock())

    def _end_but_keep_unanswered(self, waiting: Transaction) -> None:
        """A bad frame has come, which may not have been the reply. So the reply may still come."""
        attempt = self._leave_unanswered(waiting)
        if self.uses_order:
            self.units[waiting.target.unit].attempt_got_bad_reply(attempt, self._clock())

    def _end_with_bad_reply(self, waiting: Transaction) -> None:
        """A bad frame has come that looks like the reply. Usually no further reply is expected."""
        if self.uses_order and self.units[waiting.target.unit].may_still_answer_after_damage(waiting):
            self._end_but_keep_unanswered(waiting)
        else:
            self._take_out_of_flight(waiting)

    def _leave_unanswered(self, waiting: Transaction) -> UnansweredAttempt:
        """Ends an attempt whose reply may still come, and keeps its transaction id out of use."""
        self._take_out_of_flight(waiting)
        attempt = waiting.as_unanswered()
        if self.link.has_ids:
            self.ids.unanswered[waiting.id] = attempt
            if self.ids.are_exhausted:
                self.desync_reason = "too many transaction ids are still unanswered"
        return attempt

    def _take_out_of_flight(self, waiting: Transaction) -> None:
        del self.in_flight[waiting.id & self.id_mask]
        self._outcomes.attempt_ended(waiting, self._clock())
