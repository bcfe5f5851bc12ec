"""One request, from the queue to its outcome."""

import asyncio
from collections.abc import Hashable
from math import inf
from typing import Any, Self

from .._errors import ModbusError
from .._framing.frame import Frame
from .._pdu.function import EXCEPTION_FLAG
from .._pdu.raw import RawRequest
from .._pdu.request import Confirmed, Request, parse_reply
from .._pdu.sizes import exception_size
from .._quirks import LOOSE_CONFIRMATION
from .target import Target

_MAX_EVIDENCE = 8


class Asked:
    """A request that has been sent, and the replies that may be its own."""

    __slots__ = ("call", "pdu", "request", "sent_until", "target")

    target: Target
    request: Request[Any]
    pdu: bytes
    # The same for all attempts at one call. None until an attempt has become a debt.
    call: object
    # When it left the wire.
    sent_until: float

    def fits(self, pdu: bytes, loosely: bool = False) -> bool:
        """Whether a PDU that starts so may be the reply. `loosely`, whether it would be taken as that."""
        request = self.request
        if pdu[0] != request.code:
            return pdu[0] == request.code | EXCEPTION_FLAG
        return request.could_be_answer(pdu) or (loosely and self._takes_any_reply)

    def reply_size(self, head: bytes) -> int | None:
        """The length of a reply that starts so, if it is to this function and its length is known."""
        if head[0] == self.request.code:
            return self.request.size_of_reply(head)
        return exception_size(head) if head[0] == self.request.code | EXCEPTION_FLAG else None

    @property
    def _takes_any_reply(self) -> bool:
        is_loose = isinstance(self.request, Confirmed) and LOOSE_CONFIRMATION in self.target.quirks
        return is_loose or isinstance(self.request, RawRequest)


class Transaction(Asked):
    __slots__ = (
        "client", "deadline", "failures", "future", "heard", "id", "maybe_executed",
        "not_before", "noticed", "sent_at", "suspected",
    )  # fmt: skip

    # Set on sending: the transaction id, when the request was written, and when its reply must have begun.
    id: int
    sent_at: float
    deadline: float
    # When the deadline was found to have passed, if it has.
    noticed: float

    def __init__(
        self, target: Target, request: Request[Any], future: "asyncio.Future[Any]", client: Hashable
    ) -> None:
        self.target, self.request, self.future, self.client = target, request, future, client
        self.pdu = request.encode()
        self.call, self.failures, self.not_before, self.noticed = None, 0, -inf, inf
        # Whether an attempt that failed may have been carried out.
        self.maybe_executed = False
        # A reply that was refused as a possible repeat, and is believed if asking again brings it too.
        self.suspected = b""
        # What came instead of the reply, each with a description.
        self.heard: tuple[tuple[str, Frame], ...] = ()

    def anew(self) -> Self:
        """Ready for another attempt."""
        self.heard, self.noticed = (), inf
        return self

    def as_debt(self, given_up_at: float | None = None) -> "Debt":
        """`given_up_at` is when a gateway said that it had stopped waiting for the unit."""
        self.call = self.call or object()
        return Debt(self, given_up_at)

    def note(self, what: str, frame: Frame) -> None:
        if sum(earlier == what for earlier, _ in self.heard) < _MAX_EVIDENCE and len(self.heard) < 64:
            self.heard += ((what, frame),)

    def take_reply(self, pdu: bytes) -> None:
        """Raises if it is an exception, or no good reply."""
        result = parse_reply(self.request, pdu)
        if not self.future.done():
            self.future.set_result(result)

    def succeed(self, result: Any) -> None:
        if not self.future.done():
            self.future.set_result(result)

    def fail(self, error: ModbusError, received: bytes = b"") -> None:
        if not self.future.done():
            error.unit, error.function = self.target.unit, self.pdu[0]
            error.received, error.maybe_executed = received, self.maybe_executed
            self.future.set_exception(error)


class Debt(Asked):
    """An attempt whose reply may still come. It does not keep its caller's future alive."""

    __slots__ = ("answered_by", "guard", "relayed", "start", "timeout")

    def __init__(self, attempt: Transaction, given_up_at: float | None) -> None:
        self.target, self.request, self.call = attempt.target, attempt.request, attempt.call
        self.pdu = attempt.pdu
        self.sent_until, self.start = attempt.sent_until, attempt.request.reply_start()
        self.timeout, self.guard = attempt.target.timeout, attempt.target.guard_time
        # The other units from which a fitting reply was heard meanwhile.
        self.answered_by = tuple(
            frame.unit for _, frame in attempt.heard if not frame.fault and self.fits(frame.pdu)
        )
        self.relayed = given_up_at is not None
        if given_up_at is not None:
            # The gateway's timeout is the measure of its line, and ours may be far longer.
            waited = max(given_up_at - self.sent_until, 0.0)
            self.timeout, self.guard = waited, self.guard * waited / self.timeout

    def rivals(self, transaction: Transaction) -> bool:
        """Whether its reply could be mistaken for another call's."""
        other = transaction.request.reply_start()
        return self.call is not transaction.call and (
            self.start.startswith(other) or other.startswith(self.start)
        )
