"""The owner of the link: it sends the queue's requests, and tells the ledger what is heard and when.

A caller only holds a future. Cancelling that removes a queued request, and changes nothing for one in
flight, whose reply is still awaited and absorbed.
"""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Hashable
from math import inf

from .._errors import LinkError
from .._framing.frame import Frame
from .._link.endpoint import Endpoint
from .._link.link import Link
from .._link.observer import NO_UNIT, Observer
from .._link.role import Role
from .._link.timer import clock_of
from .._log import logger, outage_level
from .._media.connector import Connector
from .._media.sockets import describe, reset_on_closing
from .._opening import other_loop_error
from .._pdu.catalogue import Catalogue
from .._pdu.function import Result
from .._pdu.request import Request
from .._quirks import LOCK_STEP, LOOSE_LENGTH, ZERO_TRANSACTION_ID
from . import messages
from .events import Probation, Watchers
from .expectations import ReplyExpectations
from .ledger import Ledger
from .queue import FairQueue
from .renewal import Deafness, Reconnection, SingleUse
from .scheduler import Scheduler
from .sharing import Sharing, is_shareable
from .target import Target
from .transaction import Transaction

# A silence too short to matter, which makes even a socket be read before each request.
_LOCK_STEP_SILENCE = 1e-6
# A link that closes sooner after it became usable was not idle: the other side turned us away.
_IDLE_AFTER = 0.05
# A device that serves one request a connection gets this long to close it: it may have no second socket.
_LINGER = 0.1


class _Renewal(Exception):
    """Why we close a connection in order to open another."""


class Dispatcher(Role):
    connector: Connector

    def __init__(
        self,
        endpoint: Endpoint,
        catalogue: Catalogue,
        observer: Observer,
        *,
        max_in_flight: int,
        max_queue: int,
        turnaround: float,
    ) -> None:
        self.endpoint, self.catalogue, self.observer = endpoint, catalogue, observer
        self._loop = asyncio.get_running_loop()
        self._clock = clock_of(self._loop)
        self._queue = queue = FairQueue(max_queue)
        self.watchers, self._sharing = Watchers(), Sharing(queue, observer, self._clock)
        self._ledger = ledger = Ledger(endpoint, observer, self.watchers, queue, self._clock, max_in_flight)
        self._probation = Probation(self.watchers, is_udp=endpoint.medium == "udp")
        self._waiting, self._in_flight = queue.waiting, ledger.in_flight
        self._scheduler = Scheduler(queue, ledger)
        self._expectations = ReplyExpectations(ledger, catalogue)
        self._deafness, self._single_use = Deafness(ledger), SingleUse(ledger)
        # While the link is outgoing, nothing more is sent on it.
        self._reconnection, self._is_outgoing = Reconnection(), False
        self._turnaround, self._outage_level = turnaround, outage_level.get()
        self._first_look = endpoint.times.settle if endpoint.medium == "serial" else None
        # Beyond a request's own times, how long a line may be busy before it counts as jammed.
        self._longest_busy = endpoint.longest_frame + endpoint.times.slack
        self.delimiters: dict[int, int] = {}
        self.write_locks = defaultdict[int, asyncio.Lock](asyncio.Lock)
        self.link: Link | None = None
        self._opened_at = inf
        # Whether requests have been waiting since the link opened, and none has been sent.
        self._opened_for_waiters = False
        self._closed = False
        self._least_silence = 0.0
        # Whether a request may go without waiting for the timer, so that the queue can be left out.
        self._sends_at_once = endpoint.framing == "mbap"
        # When to give up on a line that will not fall silent.
        self._jammed_at = inf

    def new_link(self) -> Link:
        self._newest_link = Link(self.endpoint, self, self._expectations, self.observer, self.delimiters)
        return self._newest_link

    def adopt(self, quirks: frozenset[str]) -> None:
        """Some quirks of one unit change the whole link."""
        self._expectations.bends_lengths |= LOOSE_LENGTH in quirks
        if self.endpoint.framing == "mbap" and not quirks.isdisjoint((LOCK_STEP, ZERO_TRANSACTION_ID)):
            if self._ledger.has_open_ids:
                self._renew("the link changed to lock step")
            self._ledger.go_by_turns(only_id_zero=ZERO_TRANSACTION_ID in quirks)
            self._least_silence, self._sends_at_once = _LOCK_STEP_SILENCE, False

    def close(self) -> None:
        self._refuse_other_loop()
        if self.link and self._in_flight and self.endpoint.medium == "tcp":
            reset_on_closing(self.link.socket)
        self._closed, self.link = True, None
        self.watchers.clear()
        for transaction in self._in_flight.values():
            transaction.maybe_executed = True
            transaction.fail(LinkError("the master was closed"))
        self.connect_failed(LinkError("the master was closed"))

    def submit(
        self, target: Target, request: Request[Result], client: Hashable = None
    ) -> asyncio.Future[Result]:
        if asyncio.get_running_loop() is not self._loop:
            self._refuse_other_loop()
        if target.max_age is not None and is_shareable(request) and not self._closed:
            share = self._sharing.read(target, request, client, target.max_age)
            self._send_waiting()
            return share
        transaction = Transaction(target, request, asyncio.Future(loop=self._loop), client)
        if request.modifies:
            self._sharing.write(transaction)
        link, ledger = self.link, self._ledger
        if (
            link
            and self._sends_at_once
            and len(self._in_flight) < ledger.capacity
            and not (self._waiting or target.unit in ledger.troubled or self._single_use.is_learnt)
            and not self._is_outgoing
            and link.take_turn(now := self._clock(), target.delay, request.modifies)
        ):
            self._send(link, transaction, now)
        elif self._closed:
            transaction.fail(LinkError("the master is closed"))
        else:
            self._queue.add(transaction)
            self._send_waiting()
        return transaction.future

    def reconnect(self) -> asyncio.Future[None]:
        self._refuse_other_loop()
        if self._closed:
            raise LinkError("the master is closed")
        reopened, self._is_outgoing = self._reconnection.ask(), self.link is not None
        self._sharing.forget_replies()
        self.connector.hurry()
        self._send_waiting()
        return reopened

    def _refuse_other_loop(self) -> None:
        if asyncio.get_running_loop() is not self._loop:
            raise LinkError("the master is closed") if self._closed else other_loop_error(self._loop)

    def _send_waiting(self) -> None:
        if self._is_outgoing and self.link:
            self._renew_when_idle(self.link)
            return
        while self._waiting and len(self._in_flight) < self._ledger.capacity:
            link = self.link
            if not link:
                self.connector.hurry()
                break
            now = self._clock()
            transaction = self._scheduler.next(now)
            if not isinstance(transaction, Transaction):
                link.wake_by(transaction)
                break
            target = transaction.target
            if transaction.future.done():
                self._queue.take(transaction)
            elif self._single_use.is_learnt and not self._single_use.admits(transaction):
                self._await_fresh_connection(link, now)
                break
            elif link.take_turn(now, target.delay or self._least_silence, transaction.request.modifies):
                self._scheduler.take(transaction, now)
                if self._single_use.is_learnt:
                    self._single_use.sent()
                self._jammed_at, self._opened_for_waiters = inf, False
                self._send(link, transaction, now)
            else:
                patience = target.delay + target.timeout + self._longest_busy
                self._jammed_at = min(self._jammed_at, max(now, link.held_until) + patience)
                return
        self._jammed_at = inf

    def _renew_when_idle(self, link: Link) -> None:
        """Cutting a request off would leave a write in doubt, or a broadcast half sent."""
        self._jammed_at = inf
        if self._clock() < link.held_until:
            link.wake_by(link.held_until)
        elif not self._in_flight:
            self._renew("the program asked to reconnect")

    def _await_fresh_connection(self, link: Link, now: float) -> None:
        if self._in_flight:
            return
        due = max(self._ledger.last_answer, self._ledger.last_heard) + _LINGER
        if now < due:
            link.wake_by(due)
        else:
            self._renew("it serves one request a connection")

    def _send(self, link: Link, transaction: Transaction, now: float) -> None:
        target, request = transaction.target, transaction.request
        if not (self._in_flight or self._ledger.expects_frames):
            # No reply is due, so these are leftovers that must not join the next.
            link.discard_unfinished()
        if target.broadcast or not request.answered:
            self._send_unanswered(link, transaction, now)
            return
        self._ledger.enter(transaction, now)
        end = link.send(target.unit, transaction.pdu, transaction.id, now, request.repeated)
        transaction.sent_until, transaction.deadline = end, end + target.timeout
        # A reply in pieces would set the timer again, which costs more than an early tick does.
        due = min(transaction.deadline, end + self._first_look) if self._first_look else transaction.deadline
        link.wake_by(due)

    def _send_unanswered(self, link: Link, transaction: Transaction, now: float) -> None:
        self._ledger.enter_unanswered(transaction)
        # Some devices confirm these all the same, and that must not pass for a new echo.
        end = link.send(
            transaction.target.unit, transaction.pdu, 0, now, repeatable=link.echo.echoes is False
        )
        link.held_until = end + self._turnaround
        if link.is_closing:
            transaction.maybe_executed = True
            transaction.fail(LinkError(f"lost {self.endpoint} while sending"))
        else:
            transaction.succeed(None)

    def frame_received(self, frame: Frame) -> None:
        ledger = self._ledger
        if self._probation.is_on:
            self._probation.passed()
        if self._sharing.shelves:
            self._sharing.hear(frame)
        ledger.hear(frame)
        if self._waiting or ledger.held or ledger.spoilt or self._is_outgoing:
            self._go_on()

    def damage_received(self, frame: Frame) -> None:
        # With nothing in flight, this may be the clearing of the line for a request about to be sent.
        busy = bool(self._in_flight)
        self._ledger.hear_damage(frame, awaits_echo=bool(self.link and self.link.echo.is_awaited))
        if busy or self._ledger.spoilt:
            self._go_on()

    def echo_received(self, frame: Frame) -> None:
        self._ledger.note(messages.ECHO, frame)

    def _go_on(self) -> None:
        """Acts on what the ledger has just decided."""
        if self._ledger.spoilt:
            self._renew(self._ledger.spoilt)
        if self._ledger.held and self.link:
            for transaction in self._in_flight.values():
                self.link.wake_by(transaction.deadline)
        self._send_waiting()

    def tick(self, now: float) -> None:
        link, is_deaf = self.link, False
        if not link:
            return
        if now >= self._probation.ends_at:
            self._probation.passed()
        link.wake_by(self._probation.ends_at)
        for transaction in list(self._in_flight.values()):
            due = self._due(link, transaction, now)
            if now < due:
                link.wake_by(due)
            elif self._ledger.expire(transaction, link.unfinished) and self.endpoint.medium != "serial":
                is_deaf |= self._deafness.timed_out(transaction, now)
        if reason := self._ledger.spoilt or is_deaf * "it has gone deaf":
            self._renew(reason)
        self._send_waiting()
        if now > self._jammed_at:
            self._jammed_at = inf
            for waiting in list(self._waiting):
                self._queue.fail(waiting, messages.jammed_error(link.mismatch))

    def _due(self, link: Link, transaction: Transaction, now: float) -> float:
        """When to look at the request again. The timeout is to a reply's start, and does not cut one off."""
        if now < transaction.deadline:
            return transaction.deadline
        # Bytes that a stalled loop read after the deadline may have come before it.
        transaction.noticed = min(transaction.noticed, self._clock())
        arriving_until = link.arriving_until(transaction.target.unit, transaction.noticed)
        in_pieces = max(2.0, 10 * self.endpoint.times.slack)
        return min(arriving_until, transaction.noticed + self.endpoint.longest_frame + in_pieces)

    def link_opened(self) -> None:
        self.link, self._opened_at = self._newest_link, self._clock()
        self._ledger.mismatch = self.link.mismatch if self.link else ""
        self._opened_for_waiters = bool(self._waiting)
        self._single_use.opened()
        self._probation.opened(self._opened_at)
        if self.link:
            self.link.wake_by(self._probation.ends_at)
        self._reconnection.end()
        self._send_waiting()

    def link_lost(self, error: Exception | None) -> None:
        link, self.link, ledger, now = self.link, None, self._ledger, self._clock()
        if not link:
            return
        ledger.stop_holding()
        in_flight, is_renewal = list(self._in_flight.values()), isinstance(error, _Renewal)
        self.observer.units[NO_UNIT].link_losses += 1
        if answered := ledger.last_answer >= self._opened_at:
            self.connector.proved_useful()
        if not is_renewal and self.endpoint.medium in ("tcp", "tls"):
            self._single_use.lost(now, bool(in_flight))
        message = f"lost {self.endpoint}: {describe(error) if error else 'closed by the other side'}"
        if self.endpoint.medium == "tls" and ledger.last_answer == -inf:
            message += " (does it accept our certificate?)"
        is_routine = (answered and self._single_use.is_learnt) or not (error or in_flight)
        was_outgoing, self._is_outgoing = self._is_outgoing, False
        level = logging.INFO if is_routine or was_outgoing else logging.WARNING
        logger.log(min(level, self._outage_level), "%s", message)
        self._probation.lost(now - self._opened_at, answered=answered, by_us=is_renewal)
        if was_outgoing or not (answered and self._single_use.is_learnt):
            self.watchers.link_down(message)
        # A loss costs every waiter a retry, unless the link was idle or we closed it ourselves to mend it.
        lasted = now > link.held_until + _IDLE_AFTER
        was_idle = not in_flight and (answered or (lasted and not self._opened_for_waiters))
        if not (was_idle or is_renewal or self._single_use.on_trial):
            for waiting in list(self._waiting):
                ledger.retry_or_fail(waiting, LinkError(message))
        for transaction in in_flight:
            ledger.lose(transaction, LinkError(message), link.unfinished, free=self._single_use.on_trial)
        ledger.link_lost()
        self._send_waiting()

    def connect_failed(self, error: LinkError) -> None:
        self.watchers.link_down(str(error))
        self._reconnection.end(error)
        for waiting in list(self._waiting):
            self._queue.fail(waiting, LinkError(*error.args))

    def congested(self, congested: bool) -> None:
        if congested and self.link:
            self._loop.call_soon(self.link.close, OSError("the other side has stopped reading"))

    def _renew(self, reason: str) -> None:
        if self.link:
            self.connector.proved_useful()
            self.link.close(_Renewal(reason))
