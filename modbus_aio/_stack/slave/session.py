"""One client's connection, or one serial line: what the two kinds share."""

import asyncio
from abc import abstractmethod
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

# The longest that a half-closed client waits for its next reply, even with no `idle_timeout`.
_HALF_CLOSED_TIMEOUT = 300.0
# The least and the most time between two looks at whether it has reset the connection.
_FIRST_LOOK, _SLOWEST_LOOK = 0.002, 0.25


class Session(Role, Expectations):
    """It lasts until its link is closed and its handlers have finished, and until then holds a place.

    `sessions` is the slave's set of them.

    A client that has closed its connection looks just like one that has only shut its sending side and waits.
    So both count as half-closed, and keep their turns on the line, until a reset shows that nobody is there.
    The first reply that is sent to a closed connection brings one.
    """

    lenient_delimiter = False

    def __init__(
        self,
        units: Units,
        endpoint: Endpoint,
        sessions: "dict[Session, None]",
        idle_timeout: float = inf,
        read_role: RoleReader | None = None,
    ) -> None:
        self._units, self._sessions = units, sessions
        self._idle_timeout, self._read_role = idle_timeout, read_role
        self._max_pending = units.limits.max_pending
        self._client = Client(on_socket=endpoint.medium != "serial")
        self._pending: dict[Pending, Frame] = {}
        self.last_used = inf
        self.half_closed = False
        self._finishing: asyncio.Task[None] | None = None
        self._drained: asyncio.Future[None] | None = None
        self.link = Link(endpoint, self, self, units.observer)

    @property
    def is_idle(self) -> bool:
        return not (self._pending or self._finishing)

    @abstractmethod
    def _reply(self, request: Frame, pdu: bytes) -> None: ...

    def _wants_reply_to(self, request: Frame) -> bool:
        return self.link.is_open

    def units_changed(self) -> None:
        if self._client.muted:
            self._client.muted.intersection_update(self._units.responders.values())

    def link_opened(self) -> None:
        link = self.link
        self._sessions[self] = None
        self._client.peer, self.last_used = link.peer, link.clock()
        link.wake_by(self.last_used + self._idle_timeout)
        if self._read_role:
            certificate = link.peer_certificate
            try:
                self._client.role = self._read_role(certificate) if certificate else None
            except Exception as error:
                logger.warning("refused %s: the role in its certificate cannot be read: %s", link.peer, error)
                link.close(error)

    def link_lost(self, error: Exception | None) -> None:
        if self.link.endpoint.medium == "serial" and error:
            self._units.observer.units[NO_UNIT].link_losses += 1
            logger.warning("lost %s: %s", self.link.endpoint, describe(error))
        self._client_gone()

    def peer_finished(self) -> bool:
        if self.link.endpoint.medium != "tcp":
            # asyncio cannot write to a TLS peer that has finished.
            self._client_gone()
        elif not (self.half_closed or self._finishing):
            self.half_closed, self.last_used = True, self.link.clock()
            self._idle_timeout = min(self._idle_timeout, _HALF_CLOSED_TIMEOUT)
            self._attend_half_closed(self.last_used)
        return True

    def _client_gone(self) -> None:
        self._drop_forwarded()
        self.finish()

    def _attend_half_closed(self, now: float) -> None:
        self._look_for_reset()
        if self._has_requests_under_way():
            # A reset is likeliest just after a reply.
            self.link.wake_by(now + min(max(now - self.last_used, _FIRST_LOOK), _SLOWEST_LOOK))
        else:
            self.finish()

    def _look_for_reset(self) -> None:
        sock = self.link.socket if self.link.endpoint.medium == "tcp" else None
        if sock and (error := pending_error(sock)):
            self.link.close(error)

    def _has_requests_under_way(self) -> bool:
        """Whether any is waiting for something other than a handler, which gets only its grace."""
        return any(pending.forwarded for pending in self._pending)

    def congested(self, congested: bool) -> None:
        if not self._finishing:
            self.link.set_reading(not congested)

    def tick(self, now: float) -> None:
        if self.half_closed:
            self._attend_half_closed(now)
        elif self._pending:
            self.last_used = now
        if now >= self.last_used + self._idle_timeout:
            self.link.close(TimeoutError("idle for too long"))
        else:
            self.link.wake_by(self.last_used + self._idle_timeout)

    def finish(self) -> asyncio.Task[None]:
        """Takes no more requests, gives the pending ones their grace, and closes."""
        if not self._finishing:
            self.half_closed = False
            self._finishing = asyncio.get_running_loop().create_task(self._finish())
        return self._finishing

    async def _finish(self) -> None:
        try:
            await self._drain(self._units.limits.grace)
            self.link.close()
            for pending in self._pending:
                pending.future.cancel()
            await self._drain(None)
        finally:
            try:
                await self.link.shut()
            finally:
                self._sessions.pop(self, None)

    def _owes_nothing(self) -> bool:
        return not self._pending

    async def _drain(self, timeout: float | None) -> None:
        if not self._owes_nothing():
            self._drained = asyncio.get_running_loop().create_future()
            await asyncio.wait([self._drained], timeout=timeout)

    def _check_drained(self) -> None:
        if self._drained and not self._drained.done() and self._owes_nothing():
            self._drained.set_result(None)

    def _broadcast(self, request: Frame) -> None:
        for outcome in self._units.broadcast(
            self._client, request.pdu, len(self._pending) >= self._max_pending
        ):
            self._conclude(request, outcome)

    def _conclude(self, request: Frame, outcome: Outcome) -> None:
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
        self._conclude(request, pending.reply(self._wants_reply_to(request)))
        if self.half_closed:
            self._attend_half_closed(self.last_used)
        elif self._finishing:
            self._look_for_reset()
        self._check_drained()

    def _drop_forwarded(self) -> None:
        for pending in self._pending:
            if pending.droppable:
                pending.future.cancel()
