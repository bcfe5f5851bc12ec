"""One call, from the queue to its outcome, and what is remembered of its unanswered attempts."""

import asyncio
from collections.abc import Hashable
from math import inf
from typing import Any

from ..errors import ModbusError
from ..framing.frame import Frame
from ..pdu.function import EXCEPTION_FLAG
from ..pdu.request import Confirmed, Request
from ..pdu.sizes import exception_size
from ..quirks import LOOSE_CONFIRMATION
from .target import Target

# How many frames are kept for the message of a timeout: of one description, and in all.
_MAX_NOTES_ALIKE = 8
_MAX_NOTES = 64


class SentRequest:
    """A request that has been sent, and the replies that fit it."""

    target: Target
    request: Request[Any]
    pdu: bytes
    # A token that all the attempts of one call share. It is None until an attempt has gone unanswered.
    call: object
    # When the last byte of the request left the wire.
    sent_until: float
    # Whether the master made this request itself, to get back in step with the unit.
    is_resync: bool

    def fits(self, pdu: bytes) -> bool:
        """Whether a PDU that begins with these bytes has the shape of this request's reply."""
        request = self.request
        if pdu[0] == request.code:
            return request.could_be_answer(pdu)
        return pdu[0] == request.code | EXCEPTION_FLAG

    def fits_loosely(self, pdu: bytes) -> bool:
        """Whether the PDU would be accepted as the reply. Some requests take any reply to their function."""
        if self.fits(pdu):
            return True
        if pdu[0] != self.request.code:
            return False
        if isinstance(self.request, Confirmed):
            return LOOSE_CONFIRMATION in self.target.quirks
        return self.request.takes_any_reply

    def reply_size(self, head: bytes) -> int | None:
        """The length of a reply that begins with `head`, if it is to this function and that is known."""
        if head[0] == self.request.code:
            return self.request.size_of_reply(head)
        if head[0] == self.request.code | EXCEPTION_FLAG:
            return exception_size(head)
        return None


class Transaction(SentRequest):
    """One call. The same object stands for each of its attempts in turn."""

    # A call begins with the values below. They are defaults of the class, which makes each call cheaper.
    is_resync = False
    call: object = None
    # How often the request has been sent, and how long those attempts took in all.
    attempts = 0
    wire_time = 0.0
    # How many of its retries the call has used up.
    failures = 0
    # The earliest and the latest time at which the request may be sent.
    not_before = -inf
    send_by = inf
    # Whether an attempt that failed may have been carried out.
    maybe_executed = False
    # What was heard instead of the present attempt's reply: each frame, with a description.
    heard: tuple[tuple[str, Frame], ...] = ()
    # When the dispatcher found that the attempt's deadline had passed. A stalled loop finds that late.
    deadline_noticed_at = inf

    # These three are set for each attempt.
    # The MBAP transaction id.
    id: int
    # When the request was written.
    sent_at: float
    # When the reply must have begun.
    deadline: float

    def __init__(
        self, target: Target, request: Request[Any], future: "asyncio.Future[Any]", client: Hashable
    ) -> None:
        self.target = target
        self.request = request
        self.pdu = request.encode()
        self.future = future
        # The gateway's client that asked, or None for the program itself.
        self.client = client

    @property
    def is_bound_by_send_within(self) -> bool:
        """Whether the next attempt must be sent by `send_by`. A read sent in time may be retried later."""
        return self.attempts == 0 or self.request.modifies

    def is_overdue(self, now: float) -> bool:
        return now > self.send_by and self.is_bound_by_send_within

    def prepare_next_attempt(self) -> None:
        self.heard = ()
        self.deadline_noticed_at = inf

    def move_deadline(self, deadline: float) -> None:
        self.deadline = deadline
        self.deadline_noticed_at = inf

    def as_unanswered(self) -> "UnansweredAttempt":
        if self.call is None:
            self.call = object()
        return UnansweredAttempt(self)

    def as_given_up_by_gateway(self, given_up_at: float) -> "UnansweredAttempt":
        """The attempt, with its times scaled to the gateway's own timeout. Ours may be far longer."""
        attempt = self.as_unanswered()
        gateway_timeout = max(given_up_at - self.sent_until, 0.0)
        attempt.guard *= gateway_timeout / attempt.timeout
        attempt.timeout = gateway_timeout
        return attempt

    def note(self, description: str, frame: Frame) -> None:
        """Keeps a frame that was heard instead of the reply, for the message of a timeout."""
        alike = [earlier for earlier, _ in self.heard if earlier == description]
        if len(alike) < _MAX_NOTES_ALIKE and len(self.heard) < _MAX_NOTES:
            self.heard += ((description, frame),)

    def succeed(self, result: Any, reply: bytes) -> None:
        """Gives the caller `result`, which was decoded from the PDU `reply`."""
        if not self.future.done():
            self.future.set_result(result)

    def fail(self, error: ModbusError, received: bytes = b"") -> None:
        if not self.future.done():
            error.unit, error.function = self.target.unit, self.pdu[0]
            error.received, error.maybe_executed = received, self.maybe_executed
            self.future.set_exception(error)

    def crash(self, bug: Exception) -> None:
        """Gives the caller an exception that is not about Modbus."""
        if not self.future.done():
            self.future.set_exception(bug)


class UnansweredAttempt(SentRequest):
    """An attempt whose reply may still come. It does not keep its caller's future alive."""

    def __init__(self, attempt: Transaction) -> None:
        self.target = attempt.target
        self.request = attempt.request
        self.pdu = attempt.pdu
        self.call = attempt.call
        self.sent_until = attempt.sent_until
        self.is_resync = attempt.is_resync
        self.timeout = attempt.target.timeout
        self.guard = attempt.target.guard_time
        # With MBAP, when the request after this one was sent.
        self.next_id_issued_at = inf
        # The unit ids from which a fitting reply was heard while this attempt waited.
        self.answered_by = [
            frame.unit for _, frame in attempt.heard if not frame.fault and self.fits(frame.pdu)
        ]

    def conflicts_with(self, transaction: Transaction) -> bool:
        """Whether this attempt's reply could be mistaken for the normal reply to another call."""
        return self.call is not transaction.call and self.request.has_reply_like(transaction.request)
