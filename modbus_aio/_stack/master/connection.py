"""A master's connection or serial port over its whole life: opened, lost, opened again, and closed.

State      Event                                       Next state
--------   -----------------------------------------   ----------
OPENING    The connector opens a link.                 OPEN
OPEN       The link is lost, or we replace it.         OPENING
OPEN       The program calls `reconnect`.              FINISHING
FINISHING  The last request ends, or the link is lost. OPENING
any        The program closes the master.              CLOSED
"""

import asyncio
import logging
from enum import Enum, auto
from math import inf
from typing import NamedTuple

from ..errors import LinkError
from ..link.endpoint import Endpoint
from ..link.link import Link
from ..link.observer import NO_UNIT, Observer
from ..log import logger, outage_level
from ..transports.connector import Connector
from ..transports.sockets import describe
from .connection_faults import Reuse, SingleUseDetector
from .events import Probation, Watchers
from .outcomes import Outcomes

# A link that closes within this many seconds of becoming usable was not idle: the other side turned us away.
_IDLE_AFTER = 0.05


class ConnectionState(Enum):
    # There is no link, and the connector is trying to open one.
    OPENING = auto()
    OPEN = auto()
    # The program has asked for a new link. Nothing more is sent on this one, and its requests may finish.
    FINISHING = auto()
    # The master has been closed. This is final.
    CLOSED = auto()


class LossKind(Enum):
    """Why a link was lost. That decides whether the calls have to spend a retry on it."""

    # The other side closed a link that was idle, or we closed it ourselves. Queued calls spend no retry.
    HARMLESS = auto()
    # Some devices close the connection after each reply. Now and then we send a read on a used connection, to
    # see whether that is still so. This trial has failed, and the read spends no retry on it.
    FAILED_TRIAL = auto()
    # Anything else. Every call spends a retry, so that none waits for ever on a link that keeps failing.
    FAULT = auto()


class Loss(NamedTuple):
    kind: LossKind
    message: str


class _Replaced(Exception):
    """The reason for which we close a connection in order to open another."""


class Connection:
    """Holds the present link, if there is one. It logs each loss, and tells the watchers of it."""

    # Set by `open_master`, because the connector in turn needs the dispatcher.
    connector: Connector

    def __init__(
        self, endpoint: Endpoint, observer: Observer, watchers: Watchers, outcomes: Outcomes
    ) -> None:
        self._endpoint = endpoint
        self._counters = observer.units
        self._watchers = watchers
        self._outcomes = outcomes
        self._outage_level = outage_level.get()
        self.state = ConnectionState.OPENING
        # The link, in the states OPEN and FINISHING.
        self.link: Link | None = None
        # The same link, but only while any number of requests may be sent on it.
        self.unrestricted_link: Link | None = None
        # Holds back the event "link_up" for a link that keeps opening only to be lost again.
        self.probation = Probation(watchers, is_udp=endpoint.medium == "udp")
        self.single_use = SingleUseDetector(outcomes)
        self._opened_at = inf
        # Whether requests have been waiting ever since the link opened, and none has been sent.
        self._has_kept_requests_waiting = False
        # The calls of `reconnect` that wait for the next attempt to open the link.
        self._reconnect_calls: list[asyncio.Future[None]] = []

    def opened(self, link: Link, now: float, *, has_waiting_requests: bool) -> None:
        if self.state is ConnectionState.CLOSED:
            return
        self._enter(ConnectionState.OPEN, link)
        self._opened_at = now
        self._has_kept_requests_waiting = has_waiting_requests
        self.single_use.connection_opened()
        self.probation.link_opened(now)
        link.wake_by(self.probation.ends_at)
        for call in self._take_reconnect_calls():
            call.set_result(None)

    def queued_request_sent(self) -> None:
        self._has_kept_requests_waiting = False
        if not self.unrestricted_link:
            # If this connection has already brought two answers, `single_use` now learns that reuse works.
            # Entering the same state again then lifts the restriction on the link.
            self.single_use.request_sent()
            self._enter(self.state, self.link)

    def fail_reconnect_calls(self, error: LinkError) -> None:
        for call in self._take_reconnect_calls():
            call.set_exception(LinkError(*error.args))

    def reconnect(self) -> asyncio.Future[None]:
        """Asks for a new link. The future is done when the next attempt to open one has ended."""
        if self.state is ConnectionState.OPEN:
            self._enter(ConnectionState.FINISHING, self.link)
        self._reconnect_calls.append(asyncio.Future())
        self.connector.hurry()
        return self._reconnect_calls[-1]

    def replace(self, reason: str) -> None:
        """Closes the link at once, so that the connector opens another."""
        if self.link:
            # The other side did not turn us away, so the connector need not pause before it opens the next.
            self.connector.proved_useful()
            self.link.close(_Replaced(reason))

    def close(self) -> None:
        self._enter(ConnectionState.CLOSED, None)
        self._watchers.clear()

    def lost(self, error: Exception | None, now: float, *, had_requests: bool) -> Loss:
        """The open link has ended. `error` is None if the other side closed it in good order."""
        assert self.link
        was_answered = self._outcomes.last_answer_at >= self._opened_at
        was_replaced = isinstance(error, _Replaced)
        was_asked_for = self.state is ConnectionState.FINISHING
        was_idle = not had_requests and (was_answered or self._has_been_idle(self.link, now))
        self._enter(ConnectionState.OPENING, None)

        self._counters[NO_UNIT].link_losses += 1
        if was_answered:
            self.connector.proved_useful()
        if not was_replaced and self._endpoint.medium in ("tcp", "tls"):
            self.single_use.closed_by_other_side(now, had_requests=had_requests)
        self.probation.link_lost(now - self._opened_at, was_answered=was_answered, was_replaced=was_replaced)

        message = self._describe_loss(error)
        has_served_its_request = was_answered and self.single_use.reuse is not Reuse.WORKS
        was_closed_in_good_order = error is None and not had_requests
        is_routine = was_asked_for or has_served_its_request or was_closed_in_good_order
        logger.log(min(logging.INFO if is_routine else logging.WARNING, self._outage_level), "%s", message)
        # It is no outage if a device that serves one request on each connection has done so.
        if was_asked_for or not has_served_its_request:
            self._watchers.link_down(message)

        if self.single_use.reuse is Reuse.ON_TRIAL:
            return Loss(LossKind.FAILED_TRIAL, message)
        if was_idle or was_replaced:
            return Loss(LossKind.HARMLESS, message)
        return Loss(LossKind.FAULT, message)

    def _enter(self, state: ConnectionState, link: Link | None) -> None:
        self.state = state
        self.link = link
        is_unrestricted = state is ConnectionState.OPEN and self.single_use.reuse is Reuse.WORKS
        self.unrestricted_link = link if is_unrestricted else None

    def _has_been_idle(self, link: Link, now: float) -> bool:
        """Whether a link that has carried no request was open for a while, with none waiting for it."""
        # Nothing may be sent before `held_until`, which is the time of opening plus the URL's
        # `connect_delay`.
        return now > link.held_until + _IDLE_AFTER and not self._has_kept_requests_waiting

    def _describe_loss(self, error: Exception | None) -> str:
        cause = describe(error) if error else "closed by the other side"
        message = f"lost {self._endpoint}: {cause}"
        if self._endpoint.medium == "tls" and self._outcomes.answers == 0:
            message += " (does it accept our certificate?)"
        return message

    def _take_reconnect_calls(self) -> list[asyncio.Future[None]]:
        calls, self._reconnect_calls = self._reconnect_calls, []
        return [call for call in calls if not call.done()]
