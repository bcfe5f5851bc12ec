"""Responders: each turns the request PDUs for one unit id into reply PDUs.

A `LocalResponder` asks a handler of this program. A `ForwardingResponder` passes the request to a master,
which makes the slave a gateway. Neither knows how the PDUs are framed.
"""

import asyncio
import inspect
from abc import ABC, abstractmethod
from collections.abc import Awaitable
from typing import Any

from ..errors import (
    DeviceBusy,
    DeviceFailure,
    ExceptionResponse,
    GatewayPathUnavailable,
    GatewayTargetSilent,
    IllegalFunction,
    LinkError,
    ModbusError,
    QueueFull,
)
from ..forwarding import Route
from ..log import logger
from ..pdu.catalogue import READ_CODES, Catalogue
from ..pdu.diagnostics import Diagnostic, Diagnostics
from ..pdu.function import EXCEPTION_FLAG, MAX_PDU
from ..pdu.raw import RawRequest
from ..pdu.request import Request, exception_pdu, parse_request, refusal_for
from ..pdu.status import GetCommEventCounter, GetCommEventLog
from .access import Authorize, Client, check_access, serving
from .diagnostics import Bus, Status
from .handler import Handler, lacks_method

# Functions 8, 11 and 12. A unit's `Status` serves them in place of its handler, even when the unit is busy.
_DIAGNOSTIC_FUNCTIONS = frozenset({Diagnostics, GetCommEventCounter, GetCommEventLog})
# The first bytes of the requests that end and begin listen-only mode.
_RESTART = Diagnostics(Diagnostic.RESTART, b"").encode()
_LISTEN_ONLY = Diagnostics(Diagnostic.LISTEN_ONLY, b"").encode()
# The usual types of a handler's result. Testing for them first avoids the slow `inspect.isawaitable`.
_USUAL_RESULT_TYPES = frozenset({list, type(None)})


class Pending(ABC):
    """A request whose reply takes time, because it waits for an async handler or for another line."""

    future: asyncio.Future[Any]
    is_forwarded: bool
    # Whether to cancel the request when its client stops waiting. That does no harm to a forwarded request,
    # but a handler may be halfway through moving a valve.
    is_droppable: bool

    @abstractmethod
    def reply(self, wanted: bool) -> bytes | None:
        """The reply PDU to send, if any. It is called once, when `future` is done.

        `wanted` says whether the client is still waiting. If it is not, the result is None.
        """


# What becomes of a request: a reply PDU, a reply that is still to come, or None for no reply.
Outcome = bytes | Pending | None


class Responder(ABC):
    """Answers for one unit id."""

    # The functions that the unit knows, with its register widths.
    catalogue: Catalogue

    @abstractmethod
    def answer(self, client: Client, unit: int, pdu: bytes, busy: bool, broadcast: bool = False) -> Outcome:
        """Serves one request. It never raises: an error becomes an exception reply.

        `busy` says that the client has all the pending requests that it may have. A further one then gets
        exception 06 (Messaging on TCP/IP, section 4.4.2.2).
        """

    def _intercept_listen_only(self, client: Client, pdu: bytes) -> bool:
        """Keeps listen-only mode for each client on a socket, so that one cannot silence a unit for all.

        Returns True if the request enters that mode. It must then not reach the unit.
        """
        if pdu.startswith(_RESTART):
            client.listen_only.discard(self)
        elif client.on_socket and pdu.startswith(_LISTEN_ONLY):
            parse_request(Diagnostics, pdu)  # This raises if the request is malformed.
            client.listen_only.add(self)
            return True
        return False


def _exception_reply(error: BaseException, unit: int, pdu: bytes) -> bytes:
    """The reply to a request that raised `error`.

    Anything but a deliberate refusal is a failure of the device, which is exception 04 (Application Protocol,
    section 7).
    """
    if isinstance(error, ExceptionResponse):
        return exception_pdu(pdu[0], error.code)
    logger.error(
        "unit %d failed to serve function %d, and answers exception 04", unit, pdu[0], exc_info=error
    )
    return exception_pdu(pdu[0], DeviceFailure.code)


class LocalResponder(Responder):
    """Checks each request, has a handler carry it out, and keeps the unit's diagnostic counters.

    The first check that fails decides the exception:

        01        The unit does not have the function.
        03 or 02  The decoder refuses the request's length, quantity, value or range.
        01        The function cannot be broadcast, or the authorisation hook refuses the request.
        06        The client has too many pending requests.
        02        The handler does not have the addresses. It may also raise any other exception.
        04        The handler fails.

    The order of function, quantity, address and execution is that of each function's flow chart (Application
    Protocol, sections 6.1 to 6.21). For a well-formed request, a handler that lacks the function is found
    out only when it is called.
    """

    def __init__(self, handler: Handler, catalogue: Catalogue, bus: Bus, authorize: Authorize | None) -> None:
        self.handler = handler
        self.catalogue = catalogue
        self.status = Status(bus, handler)
        self._authorize = authorize
        self._fast_reply = handler._fast_path(catalogue)

    def answer(self, client: Client, unit: int, pdu: bytes, busy: bool, broadcast: bool = False) -> Outcome:
        status = self.status
        # Most requests are register reads from a DataStore, with no rule that could stand in their way.
        needs_checks = busy or broadcast or self._authorize or status.is_listen_only or client.listen_only
        if not needs_checks and (fast_reply := self._fast_reply(pdu)):
            status.read_served()
            return fast_reply

        status.request_received(broadcast)
        # A broadcast is never answered, not even with an exception (Serial Line, sections 2.1 and 6.1.2).
        sends_reply = not broadcast
        if status.is_listen_only or self in client.listen_only:
            # Only a restart is carried out, and nothing is answered (Application Protocol, section 6.8.1).
            if not pdu.startswith(_RESTART):
                status.request_ignored()
                return None
            sends_reply = False
        try:
            try:
                request = self.catalogue[pdu[0]].decode(pdu)
            except Exception as error:
                raise self._decoding_refusal(pdu[0], error) from None
            # Only a write may be broadcast (Serial Line, section 2.1).
            if broadcast and not (request.modifies and request.broadcastable):
                raise IllegalFunction
            if self._authorize:
                check_access(self._authorize, client.request_info(unit, request))
            if busy and type(request) not in _DIAGNOSTIC_FUNCTIONS:
                raise DeviceBusy
            reply = self._execute(client, unit, pdu, request, sends_reply)
            if not isinstance(reply, bytes):
                return reply
            if not request.expects_reply:
                sends_reply = False
        except (Exception, asyncio.CancelledError) as error:
            # Nothing here awaits, so a CancelledError is the handler's own failure, and no cancellation.
            reply = _exception_reply(error, unit, pdu)
        status.request_finished(reply, sends_reply)
        return reply if sends_reply else None

    def _execute(
        self, client: Client, unit: int, pdu: bytes, request: Request[Any], sends_reply: bool
    ) -> bytes | Pending:
        token = serving.set((client, unit, request))
        try:
            if type(request) not in _DIAGNOSTIC_FUNCTIONS:
                result = self.handler._carry_out(request)
            elif self._intercept_listen_only(client, pdu):
                result = b""
            else:
                result = request.execute(self.status)
            if type(result) not in _USUAL_RESULT_TYPES and inspect.isawaitable(result):
                # The task is made while `serving` is set, so `current_request()` works inside it.
                return _PendingHandler(self.status, unit, pdu, request, result, sends_reply)
        finally:
            serving.reset(token)
        return _encode_reply(request, result)

    def _decoding_refusal(self, code: int, error: Exception) -> Exception:
        """The exception for a request that could not be decoded.

        A function that the unit lacks gives 01, whatever else is wrong (Serial Line, section 6.1.2).
        """
        function = self.catalogue.get(code)
        if not function or lacks_method(self.handler, function.method):
            return IllegalFunction()
        return refusal_for(error)


def _encode_reply(request: Request[Any], result: Any) -> bytes:
    """Encodes a handler's result. The PDU is checked, because a vendor's function is the user's code."""
    reply = request.encode_reply(result)
    if type(reply) is not bytes or not 0 < len(reply) <= MAX_PDU or reply[0] != request.code:
        raise ValueError(
            f"encode_reply() must return bytes, at most {MAX_PDU}, that begin with the function code"
        )
    return reply


class _PendingHandler(Pending):
    """A request on which an async handler is working."""

    is_forwarded = False
    is_droppable = False

    def __init__(
        self,
        status: Status,
        unit: int,
        pdu: bytes,
        request: Request[Any],
        work: Awaitable[Any],
        sends_reply: bool,
    ) -> None:
        self.future = asyncio.ensure_future(work)
        self._status = status
        self._unit = unit
        self._pdu = pdu
        self._request = request
        self._sends_reply = sends_reply
        status.running_requests += 1

    def reply(self, wanted: bool) -> bytes | None:
        self._status.running_requests -= 1
        is_sent = wanted and self._sends_reply
        try:
            reply = _encode_reply(self._request, self.future.result())
        except asyncio.CancelledError as error:
            # A closing session cancels handlers whose replies cannot be sent. That is no error to log.
            reply = _exception_reply(error if is_sent else DeviceFailure(), self._unit, self._pdu)
        except Exception as error:
            reply = _exception_reply(error, self._unit, self._pdu)
        self._status.request_finished(reply, is_sent)
        return reply if is_sent else None


class ForwardingResponder(Responder):
    """Passes PDUs to a master as they are. They are decoded only for the authorisation hook."""

    def __init__(self, route: Route, catalogue: Catalogue, authorize: Authorize | None) -> None:
        self._route = route
        self._authorize = authorize
        self.catalogue = Catalogue(catalogue | route._catalogue)

    def answer(self, client: Client, unit: int, pdu: bytes, busy: bool, broadcast: bool = False) -> Outcome:
        sends_reply = not (broadcast or self._route._is_broadcast)
        if sends_reply and self in client.listen_only:
            # Only a restart is passed on, and nothing is answered (Application Protocol, section 6.8.1).
            if not pdu.startswith(_RESTART):
                return None
            sends_reply = False
        try:
            # Function codes are 1 to 127 (Application Protocol, section 4.1).
            if not 0 < pdu[0] < EXCEPTION_FLAG:
                raise IllegalFunction
            if self._authorize:
                check_access(self._authorize, client.request_info(unit, self._parse(pdu)))
            if pdu[0] == Diagnostics.code and self._intercept_listen_only(client, pdu):
                return None
            if busy:
                raise DeviceBusy
            try:
                return _PendingForward(self._route._forward(pdu, client), pdu[0], sends_reply)
            except ValueError:
                # The master will not send this PDU, as with a read that is to be broadcast.
                raise IllegalFunction from None
        except Exception as error:
            reply = _exception_reply(error, unit, pdu)
        return reply if sends_reply else None

    def _parse(self, pdu: bytes) -> Request[Any]:
        """Decodes a request for the authorisation hook. One with an unknown function stays raw.

        A malformed request is refused here, since the hook could not be told which addresses it reaches.
        """
        try:
            return parse_request(self.catalogue[pdu[0]], pdu)
        except (KeyError, IllegalFunction, NotImplementedError):
            return RawRequest(pdu, self.catalogue)


class _PendingForward(Pending):
    """A request that a master has queued or sent."""

    is_forwarded = True

    def __init__(self, future: asyncio.Future[Any], function: int, sends_reply: bool) -> None:
        self.future = future
        self._function = function
        self._sends_reply = sends_reply
        # The sender of a broadcast waits for no reply, so its leaving is no reason to drop the request.
        self.is_droppable = sends_reply

    def reply(self, wanted: bool) -> bytes | None:
        if self.future.cancelled():
            return None
        try:
            reply: bytes | None = self.future.result()
        except ModbusError as error:
            reply = exception_pdu(self._function, self._exception_code(error))
        return reply if wanted and self._sends_reply else None

    def _exception_code(self, error: ModbusError) -> int:
        """The exception that tells the client of the master's error.

        A gateway answers 0A if it has no path to the device, and 0B if the device does not respond
        (Messaging on TCP/IP, section 4.4.2.5, and Application Protocol, section 7).
        """
        if isinstance(error, ExceptionResponse):
            return error.code
        if isinstance(error, QueueFull):
            return DeviceBusy.code
        if isinstance(error, LinkError):
            # 0A would tell the client that its write did not get through.
            may_have_written = error.maybe_executed and self._function not in READ_CODES
            return GatewayTargetSilent.code if may_have_written else GatewayPathUnavailable.code
        return GatewayTargetSilent.code
