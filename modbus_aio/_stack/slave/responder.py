"""What answers for one unit id: a handler of our own, or a route to another line."""

import asyncio
import inspect
from abc import ABC, abstractmethod
from collections.abc import Awaitable
from functools import partial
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
from .handler import Handler, lacks

_ABOUT_THE_LINE = frozenset({Diagnostics, GetCommEventCounter, GetCommEventLog})
_RESTART = Diagnostics(Diagnostic.RESTART, b"").encode()
_LISTEN_ONLY = Diagnostics(Diagnostic.LISTEN_ONLY, b"").encode()
_PLAIN_RESULTS = frozenset({list, type(None)})


class Pending(ABC):
    """A request whose answer takes time."""

    future: asyncio.Future[Any]
    forwarded: bool
    # A forwarded request can be dropped without harm. A handler may be halfway through moving a valve.
    droppable: bool

    @abstractmethod
    def reply(self, wanted: bool) -> bytes | None:
        """The reply PDU, once `future` is done. If it is not `wanted`, it will not be sent."""


# A reply PDU, one that is still to come, or silence.
Outcome = bytes | Pending | None


class Responder(ABC):
    catalogue: Catalogue

    @abstractmethod
    def answer(self, client: Client, unit: int, pdu: bytes, busy: bool, broadcast: bool = False) -> Outcome:
        """Never raises. `busy` says that the client has all the pending requests that it may have."""

    def _keeps_to_itself(self, client: Client, pdu: bytes) -> bool:
        """Follows a client into and out of listen-only mode. True for a request that must not reach the unit.

        Among many clients, one must not silence a unit for the others.
        """
        if pdu.startswith(_RESTART):
            client.muted.discard(self)
        elif client.on_socket and pdu.startswith(_LISTEN_ONLY):
            parse_request(Diagnostics, pdu)
            client.muted.add(self)
            return True
        return False


def _refusal(error: BaseException, unit: int, pdu: bytes) -> bytes:
    if isinstance(error, ExceptionResponse):
        return exception_pdu(pdu[0], error.code)
    logger.error(
        "unit %d failed to serve function %d, and answers exception 04", unit, pdu[0], exc_info=error
    )
    return exception_pdu(pdu[0], DeviceFailure.code)


class LocalResponder(Responder):
    def __init__(self, handler: Handler, catalogue: Catalogue, bus: Bus, authorize: Authorize | None) -> None:
        self.handler, self.catalogue, self._authorize = handler, catalogue, authorize
        self.status = Status(bus, handler)
        self._stored_reply = handler._shortcut(self.catalogue)

    def answer(self, client: Client, unit: int, pdu: bytes, busy: bool, broadcast: bool = False) -> Outcome:
        status = self.status
        is_plain = not (busy or broadcast or self._authorize or status.listening_only or client.muted)
        if is_plain and (stored := self._stored_reply(pdu)):
            status.served_at_once()
            return stored
        status.received(broadcast)
        answered = not broadcast
        if status.listening_only or self in client.muted:
            if not pdu.startswith(_RESTART):
                status.finished(None, sent=False)
                return None
            answered = False
        try:
            try:
                request = self.catalogue[pdu[0]].decode(pdu)
            except Exception as error:
                raise self._malformed(pdu[0], error) from None
            if broadcast and not (request.modifies and request.broadcastable):
                raise IllegalFunction
            if self._authorize:
                check_access(self._authorize, client.asking(unit, request))
            if busy and type(request) not in _ABOUT_THE_LINE:
                raise DeviceBusy
            reply = self._execute(client, unit, pdu, request, answered)
            if not isinstance(reply, bytes):
                return reply
            answered &= request.answered
        except (Exception, asyncio.CancelledError) as error:  # A plain handler cannot really be cancelled.
            reply = _refusal(error, unit, pdu)
        status.finished(reply, answered)
        return reply if answered else None

    def _execute(
        self, client: Client, unit: int, pdu: bytes, request: Request[Any], answered: bool
    ) -> bytes | Pending:
        token = serving.set((client, unit, request))
        try:
            if type(request) not in _ABOUT_THE_LINE:
                result = self.handler._carry_out(request)
            else:
                result = b"" if self._keeps_to_itself(client, pdu) else request.execute(self.status)
            if type(result) not in _PLAIN_RESULTS and inspect.isawaitable(result):
                return _Executing(self.status, unit, pdu, request, result, answered)
        finally:
            serving.reset(token)
        return _encoded(request, result)

    def _malformed(self, code: int, error: Exception) -> Exception:
        # A function that the device lacks gives 01, whatever else is wrong with the request.
        function = self.catalogue.get(code)
        return (
            IllegalFunction() if not function or lacks(self.handler, function.method) else refusal_for(error)
        )


def _encoded(request: Request[Any], result: Any) -> bytes:
    reply = request.encode_reply(result)
    if type(reply) is not bytes or not 0 < len(reply) <= MAX_PDU or reply[0] != request.code:
        raise ValueError(
            f"encode_reply() must return bytes, at most {MAX_PDU}, that begin with the function code"
        )
    return reply


class _Executing(Pending):
    forwarded = droppable = False

    def __init__(
        self,
        status: Status,
        unit: int,
        pdu: bytes,
        request: Request[Any],
        work: Awaitable[Any],
        answered: bool,
    ) -> None:
        self.future = asyncio.ensure_future(work)
        self._status, self._request, self._answered = status, request, answered
        self._refusal = partial(_refusal, unit=unit, pdu=pdu)
        status.unfinished += 1

    def reply(self, wanted: bool) -> bytes | None:
        self._status.unfinished -= 1
        wanted &= self._answered
        try:
            reply = _encoded(self._request, self.future.result())
        except asyncio.CancelledError as error:
            reply = self._refusal(error if wanted else DeviceFailure())
        except Exception as error:
            reply = self._refusal(error)
        self._status.finished(reply, wanted)
        return reply if wanted else None


class ForwardingResponder(Responder):
    """Passes PDUs on as they are. They are decoded only for the authorisation hook."""

    def __init__(self, route: Route, catalogue: Catalogue, authorize: Authorize | None) -> None:
        self._route, self._authorize = route, authorize
        self.catalogue = Catalogue(catalogue | route._catalogue)

    def answer(self, client: Client, unit: int, pdu: bytes, busy: bool, broadcast: bool = False) -> Outcome:
        answered = not (broadcast or self._route._is_broadcast)
        if answered and self in client.muted:
            if not pdu.startswith(_RESTART):
                return None
            answered = False
        try:
            if not 0 < pdu[0] < EXCEPTION_FLAG:
                raise IllegalFunction
            if self._authorize:
                check_access(self._authorize, client.asking(unit, self._parse(pdu)))
            if pdu[0] == Diagnostics.code and self._keeps_to_itself(client, pdu):
                return None
            if busy:
                raise DeviceBusy
            try:
                return _Forwarding(self._route._forward(pdu, client), pdu[0], answered)
            except ValueError:
                raise IllegalFunction from None
        except Exception as error:
            reply = _refusal(error, unit, pdu)
        return reply if answered else None

    def _parse(self, pdu: bytes) -> Request[Any]:
        """A malformed request is refused here: the hook could not be told which addresses it reaches."""
        try:
            return parse_request(self.catalogue[pdu[0]], pdu)
        except (KeyError, IllegalFunction, NotImplementedError):
            return RawRequest(pdu, self.catalogue)


class _Forwarding(Pending):
    forwarded = True

    def __init__(self, future: asyncio.Future[Any], function: int, answered: bool) -> None:
        self.future, self._function = future, function
        # Nobody waits for a broadcast, so its sender's leaving is no reason to drop it.
        self.droppable = self._answered = answered

    def reply(self, wanted: bool) -> bytes | None:
        if self.future.cancelled():
            return None
        try:
            reply: bytes | None = self.future.result()
        except ExceptionResponse as error:
            reply = exception_pdu(self._function, error.code)
        except QueueFull:
            reply = exception_pdu(self._function, DeviceBusy.code)
        except LinkError as error:
            # 0A would tell the client that its write did not get through.
            in_doubt = error.maybe_executed and self._function not in READ_CODES
            verdict = GatewayTargetSilent if in_doubt else GatewayPathUnavailable
            reply = exception_pdu(self._function, verdict.code)
        except ModbusError:
            reply = exception_pdu(self._function, GatewayTargetSilent.code)
        return reply if wanted and self._answered else None
