"""A session: a slave's side of one client's connection, or of one serial line.

This module has what is common to all framings: the requests whose replies take time, and how a session ends.

State        Event                                                 Next state
-----------  ----------------------------------------------------  -----------
SERVING      A TCP client ends its stream.                         HALF_CLOSED
SERVING      A TLS client ends its stream.                         FINISHING
SERVING      An MBAP stream can no longer be cut into frames.      FINISHING
HALF_CLOSED  No request is left, other than those with a handler.  FINISHING
any          The link is lost, or we close it.                     FINISHING
any          The program closes the slave.                         FINISHING

We close a link when it has been idle for too long, when its place is needed for a new connection, and when
a half-closed client turns out to have gone.
"""

import asyncio
from abc import abstractmethod
from enum import Enum, auto
from functools import partial
from math import inf

from ..framing.expectations import Expectations
from ..framing.frame import Frame
from ..link.endpoint import Endpoint
from ..link.link import Link
from ..link.observer import NO_UNIT
from ..link.role import Role
from ..log import logger
from ..pdu.function import EXCEPTION_FLAG
from ..transports.sockets import describe, pending_error
from ..transports.tls import RoleReader
from .access import Client
from .responder import Outcome, Pending
from .units import Units

# How many seconds a half-closed client may wait for its next reply, even with no `idle_timeout`.
_HALF_CLOSED_TIMEOUT = 300.0
# The bounds of the interval, in seconds, at which a half-closed connection is checked for a reset.
_MIN_RESET_CHECK_INTERVAL = 0.002
_MAX_RESET_CHECK_INTERVAL = 0.25


class SessionState(Enum):
    SERVING = auto()
    # The client will send no more. It may have gone, or may have shut only its sending side and be waiting
    # for replies. TCP shows no difference until a reply is sent, to which a closed socket answers with a
    # reset. Until then, the client's forwarded requests keep their places in the master's queue.
    HALF_CLOSED = auto()
    # No more requests are taken. The pending ones get the grace period, and the link is then closed.
    # This is final.
    FINISHING = auto()


class Session(Role, Expectations):
    """Takes requests from one link, and sends their replies. There is a subclass for each kind of framing.

    `sessions` is the slave's ordered set of sessions. A session is in it, and so counts towards
    `max_connections`, from when its link opens until the link is closed and its handlers have ended.
    """

    # Once function 8 has changed a unit's ASCII delimiter, the old one no longer ends a request to it.
    lenient_delimiter = False

    def __init__(
        self,
        units: Units,
        endpoint: Endpoint,
        sessions: "dict[Session, None]",
        idle_timeout: float = inf,
        read_role: RoleReader | None = None,
    ) -> None:
        self._units = units
        self._sessions = sessions
        self._idle_timeout = idle_timeout
        self._read_role = read_role
        self._max_pending = units.limits.max_pending
        self._client = Client(on_socket=endpoint.medium != "serial")
        self.state = SessionState.SERVING
        # The task that closes the session. It exists exactly in the state FINISHING. The code that every
        # request runs tests this instead of the state, which is quicker.
        self._finishing: asyncio.Task[None] | None = None
        # The requests that wait for an async handler or for another line, each with its frame.
        self._pending: dict[Pending, Frame] = {}
        # In FINISHING, this future is done when no reply is outstanding.
        self._all_replied: asyncio.Future[None] | None = None
        # When the session last had work to do. The idle timeout counts from then, once the link is open.
        self.last_used = inf
        self.link = Link(endpoint, self, self, units.observer)

    # What the slave calls

    @property
    def is_idle(self) -> bool:
        """Whether no request is pending, and the session is not already closing."""
        return not self._pending and self.state is not SessionState.FINISHING

    def units_changed(self) -> None:
        """The program has added, replaced or removed units."""
        if self._client.listen_only:
            self._client.listen_only.intersection_update(self._units.responders.values())

    def finish(self) -> asyncio.Task[None]:
        """Enters FINISHING, if it has not yet. Returns the task that closes the session."""
        if not self._finishing:
            self.state = SessionState.FINISHING
            self._finishing = asyncio.get_running_loop().create_task(self._finish())
        return self._finishing

    # What the link calls

    def link_opened(self) -> None:
        self._sessions[self] = None
        self._client.peer = self.link.peer
        self.last_used = self.link.clock()
        self.link.wake_by(self.last_used + self._idle_timeout)
        if self._read_role:
            self._identify_client(self._read_role)

    def link_lost(self, error: Exception | None) -> None:
        if self.link.endpoint.medium == "serial" and error:
            self._units.observer.units[NO_UNIT].link_losses += 1
            logger.warning("lost %s: %s", self.link.endpoint, describe(error))
        self._client_gone()

    def peer_finished(self) -> bool:
        if self.link.endpoint.medium != "tcp":
            # asyncio cannot write to a TLS peer that has finished.
            self._client_gone()
        elif self.state is SessionState.SERVING:
            self.state = SessionState.HALF_CLOSED
            self.last_used = self.link.clock()
            self._idle_timeout = min(self._idle_timeout, _HALF_CLOSED_TIMEOUT)
            self._check_half_closed(self.last_used)
        return True

    def congested(self, congested: bool) -> None:
        """We read no requests from a client while it reads no replies, so that those cannot pile up."""
        if self.state is not SessionState.FINISHING:
            self.link.set_reading(not congested)

    def tick(self, now: float) -> None:
        if self.state is SessionState.HALF_CLOSED:
            self._check_half_closed(now)
        elif self._pending:
            self.last_used = now
        idle_at = self.last_used + self._idle_timeout
        if now >= idle_at:
            self.link.close(TimeoutError("idle for too long"))
        else:
            self.link.wake_by(idle_at)

    # What a subclass supplies or extends

    @abstractmethod
    def _reply(self, request: Frame, pdu: bytes) -> None:
        """Sends `pdu` as the reply to `request`, now or as soon as the line allows."""

    def _wants_reply_to(self, request: Frame) -> bool:
        """Whether the client may still be waiting for the reply to a pending request."""
        return self.link.is_open

    def _has_reason_to_stay_half_closed(self) -> bool:
        """Whether a request waits for something other than a handler, which gets only the grace period."""
        return any(pending.is_forwarded for pending in self._pending)

    def _has_outstanding_replies(self) -> bool:
        return bool(self._pending)

    # Requests

    def _broadcast(self, request: Frame) -> None:
        busy = len(self._pending) >= self._max_pending
        for outcome in self._units.broadcast(self._client, request.pdu, busy):
            self._handle_outcome(request, outcome)

    def _handle_outcome(self, request: Frame, outcome: Outcome) -> None:
        """Sends a reply that is ready, or waits for one that is pending. For None, it does nothing."""
        if isinstance(outcome, bytes):
            if outcome[0] & EXCEPTION_FLAG:
                self._units.observer.units[request.unit].exceptions += 1
            self._reply(request, outcome)
        elif outcome:
            self._pending[outcome] = request
            outcome.future.add_done_callback(partial(self._pending_done, outcome))

    def _pending_done(self, pending: Pending, _: object) -> None:
        request = self._pending.pop(pending)
        self.last_used = self.link.clock()
        self._handle_outcome(request, pending.reply(self._wants_reply_to(request)))
        if self.state is SessionState.SERVING:
            return
        if self.state is SessionState.HALF_CLOSED:
            self._check_half_closed(self.last_used)
        else:
            self._close_if_reset()
        self._notify_if_all_replied()

    def _drop_forwarded(self) -> None:
        """Cancels the forwarded requests whose replies nobody waits for any longer."""
        for pending in self._pending:
            if pending.is_droppable:
                pending.future.cancel()

    # Opening and closing

    def _identify_client(self, read_role: RoleReader) -> None:
        """Reads a TLS client's role from its certificate, for the authorisation hook."""
        link = self.link
        certificate = link.peer_certificate
        try:
            self._client.role = read_role(certificate) if certificate else None
        except Exception as error:
            logger.warning("refused %s: the role in its certificate cannot be read: %s", link.peer, error)
            link.close(error)

    def _client_gone(self) -> None:
        self._drop_forwarded()
        self.finish()

    def _check_half_closed(self, now: float) -> None:
        """Finishes a half-closed session that has nothing to wait for, or asks for the next check."""
        self._close_if_reset()
        if not self._has_reason_to_stay_half_closed():
            self.finish()
            return
        # A reset is likeliest just after a reply, so the interval grows with the time since the last one.
        interval = max(now - self.last_used, _MIN_RESET_CHECK_INTERVAL)
        self.link.wake_by(now + min(interval, _MAX_RESET_CHECK_INTERVAL))

    def _close_if_reset(self) -> None:
        """Asks the socket for its error. asyncio reads no more after a stream's end, so it sees no reset."""
        if self.link.endpoint.medium != "tcp":
            return
        sock = self.link.socket
        if sock and (error := pending_error(sock)):
            self.link.close(error)

    async def _finish(self) -> None:
        try:
            await self._wait_for_replies(timeout=self._units.limits.grace)
            self.link.close()
            for pending in self._pending:
                pending.future.cancel()
            # A cancelled handler may take time to clean up.
            await self._wait_for_replies(timeout=None)
        finally:
            try:
                await self.link.shut()
            finally:
                self._sessions.pop(self, None)

    async def _wait_for_replies(self, timeout: float | None) -> None:
        if self._has_outstanding_replies():
            self._all_replied = asyncio.get_running_loop().create_future()
            await asyncio.wait([self._all_replied], timeout=timeout)

    def _notify_if_all_replied(self) -> None:
        """Wakes `_wait_for_replies`, if it is waiting and no reply is outstanding any longer."""
        if not self._all_replied or self._all_replied.done():
            return
        if not self._has_outstanding_replies():
            self._all_replied.set_result(None)
