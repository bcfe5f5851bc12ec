"""The owner of the line: it sends the queue's requests, and sees that each gets one value or one error.

    queued ──► in flight ──► answered
      ▲           │ timeout, bad reply, lost link
      └─ retry ───┴────────► failed

A caller only holds a future. Cancelling that removes a queued request, and changes nothing for one in
flight, whose reply is still awaited and absorbed.
"""

import asyncio
import logging
from collections.abc import Hashable, Sequence
from math import inf

from .._errors import LinkError, ResponseTimeout
from .._framing.frame import Frame
from .._link.connector import Connector
from .._link.endpoint import Endpoint
from .._link.observer import NO_UNIT, Observer
from .._link.protocol import Link, Role
from .._link.sockets import describe
from .._log import logger
from .._pdu.catalogue import Catalogue
from .._pdu.function import Function, Result
from . import evidence
from .ledger import IdLedger, TurnLedger
from .replies import OutOfStep, Replies
from .scheduler import Scheduler
from .transaction import Target, Transaction

# A silence too short to matter, which makes even a socket be read before each request.
_LOCK_STEP_SILENCE = 1e-6
# A link that closes sooner after it became usable was not idle: the other side turned us away.
_IDLE_AFTER = 0.05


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
        self._scheduler = Scheduler(max_queue)
        self._replies = Replies(endpoint, catalogue, observer, self._scheduler, max_in_flight)
        self._waiting, self._backoff = self._scheduler.waiting, self._scheduler.backoff
        self._turnaround = turnaround
        self._first_look = endpoint.times.settle if endpoint.medium == "serial" else None
        # Beyond a request's own times, how long a line may be busy before it counts as jammed.
        self._longest_busy = endpoint.longest_frame + endpoint.times.slack
        self._loop = asyncio.get_running_loop()
        self.delimiters: dict[int, int] = {}
        self.link: Link | None = None
        self._opened_at = inf
        # Whether requests have been waiting since the link opened, and none has been sent.
        self._opened_for_waiters = False
        self._closed = False
        self._least_silence = 0.0
        # When to give up on a line that will not fall silent.
        self._jammed_at = inf

    def new_link(self) -> Link:
        return Link(self.endpoint, self, self.observer, self.delimiters)

    def use_lock_step(self) -> None:
        """Matches MBAP replies by their turn from now on, as on a serial line."""
        if isinstance(self._replies.ledger, IdLedger):
            if self._replies.ledger.expects_frames:
                self._reconnect(OutOfStep("the link changed to lock step"))
            self._replies.ledger, self._least_silence = TurnLedger(self.catalogue), _LOCK_STEP_SILENCE

    def close(self) -> None:
        self._closed, self.link = True, None
        for transaction in self._replies.ledger.in_flight.values():
            transaction.maybe_executed = True
            transaction.fail(LinkError("the master was closed"))
        self.connect_failed(LinkError("the master was closed"))

    def submit(
        self, target: Target, request: Function[Result], client: Hashable = None
    ) -> asyncio.Future[Result]:
        transaction = Transaction(target, request, asyncio.Future(loop=self._loop), client)
        link, ledger = self.link, self._replies.ledger
        if (
            link
            and type(ledger) is IdLedger
            and len(ledger.in_flight) < ledger.capacity
            and not self._waiting
            and target.unit not in self._backoff.misses
            and link.line.take_turn(now := link.line.clock(), target.delay, request.modifies)
        ):
            self._send(link, transaction, now)
        elif self._closed:
            transaction.fail(LinkError("the master is closed"))
        else:
            self._scheduler.add(transaction)
            self._send_waiting()
        return transaction.future

    def _send_waiting(self) -> None:
        scheduler, ledger = self._scheduler, self._replies.ledger
        while self._waiting and len(ledger.in_flight) < ledger.capacity:
            link = self.link
            if not link:
                self.connector.hurry()
                break
            line = link.line
            now = line.clock()
            transaction = scheduler.next(ledger, now)
            if not isinstance(transaction, Transaction):
                line.timer.wake_by(transaction)
                break
            target = transaction.target
            if transaction.future.done():
                scheduler.take(transaction)
            elif line.take_turn(now, target.delay or self._least_silence, transaction.request.modifies):
                scheduler.take(transaction)
                self._backoff.asked(target, now)
                self._jammed_at, self._opened_for_waiters = inf, False
                self._send(link, transaction, now)
            else:
                patience = target.delay + target.timeout + self._longest_busy
                self._jammed_at = min(self._jammed_at, max(now, line.held_until) + patience)
                return
        self._jammed_at = inf

    def _send(self, link: Link, transaction: Transaction, now: float) -> None:
        target, request, ledger, line = (
            transaction.target,
            transaction.request,
            self._replies.ledger,
            link.line,
        )
        if line.framer.deadline < inf and not ledger.expects_frames:
            # No reply is due, so these are leftovers that must not join the next.
            line.discard_held()
        if target.broadcast or not request._answered:
            self._send_unanswered(link, transaction, now)
            return
        ledger.enter(transaction)
        end = link.send(target.unit, transaction.pdu, transaction.id, now, request._repeated)
        transaction.sent_until, transaction.deadline = end, end + target.timeout
        # A reply in pieces would set the timer again, which costs more than an early tick does.
        due = min(transaction.deadline, end + self._first_look) if self._first_look else transaction.deadline
        if due < line.timer.due:
            line.timer.wake_by(due)

    def _send_unanswered(self, link: Link, transaction: Transaction, now: float) -> None:
        # Some devices confirm these all the same, and that must not pass for a new echo.
        end = link.send(transaction.target.unit, transaction.pdu, 0, now, repeatable=link.has_no_echo)
        link.line.held_until = end + self._turnaround
        if link.line.port.is_closing():
            transaction.maybe_executed = True
            transaction.fail(LinkError(f"lost {self.endpoint} while sending"))
        else:
            transaction.succeed(None)

    def sizes(self, unit: int, head: bytes) -> Sequence[int]:
        ledger = self._replies.ledger
        return ledger.reply_sizes(unit, head) if type(ledger) is TurnLedger else ()

    def expects(self, unit: int, head: bytes) -> bool:
        return any(each.could_be_answered_by(head) for each in self._replies.ledger.in_flight.values())

    def understands(self, unit: int, pdu: bytes) -> bool:
        return any(each.request._accepts(pdu) for each in self._replies.ledger.in_flight.values())

    def frame_received(self, frame: Frame) -> None:
        try:
            self._replies.frame(frame)
        except OutOfStep as reason:
            self._reconnect(reason)
        if self._waiting:
            self._send_waiting()

    def damage_received(self, frame: Frame) -> None:
        busy = bool(self._replies.ledger.in_flight)
        try:
            self._replies.damage(frame, awaits_echo=bool(self.link and self.link.awaits_echo))
        except OutOfStep as reason:
            self._reconnect(reason)
        # With nothing in flight, this may be the clearing of the line for a request about to be sent.
        if busy:
            self._send_waiting()
        if self.link:
            for transaction in self._replies.ledger.in_flight.values():
                self.link.line.timer.wake_by(transaction.deadline)

    def echo_received(self, frame: Frame) -> None:
        self._replies.note(evidence.ECHO, frame)

    def tick(self, now: float) -> None:
        link, ledger = self.link, self._replies.ledger
        if not link:
            return
        for transaction in list(ledger.in_flight.values()):
            due = self._due(link, transaction, now)
            if now < due:
                link.line.timer.wake_by(due)
            else:
                self._replies.timed_out(transaction, link.line.framer.held, now)
        if type(ledger) is IdLedger and ledger.exhausted:
            self._reconnect(OutOfStep("too many transaction ids are owed"))
        self._send_waiting()
        if now > self._jammed_at:
            self._jammed_at = inf
            for waiting in list(self._waiting):
                self._scheduler.fail(waiting, ResponseTimeout(evidence.JAMMED))

    def _due(self, link: Link, transaction: Transaction, now: float) -> float:
        """When to look at the request again. The timeout is to a reply's start, and does not cut one off."""
        if now < transaction.deadline:
            return transaction.deadline
        framer = link.line.framer
        # Bytes that a stalled loop read after the deadline may have come before it.
        transaction.noticed = min(transaction.noticed, link.line.clock())
        if not framer.arriving(transaction.target.unit, transaction.noticed):
            return now
        in_pieces = max(2.0, 10 * self.endpoint.times.slack)
        return min(framer.deadline, transaction.noticed + self.endpoint.longest_frame + in_pieces)

    def link_opened(self, link: Link) -> None:
        self.link, self._opened_at = link, link.line.clock()
        self._opened_for_waiters = bool(self._waiting)
        if isinstance(self._replies.ledger, IdLedger):
            self._replies.ledger.owed.clear()
        self._send_waiting()

    def link_lost(self, error: Exception | None) -> None:
        link, self.link = self.link, None
        if not link:
            return
        in_flight = list(self._replies.ledger.in_flight.values())
        self.observer.units[NO_UNIT].link_losses += 1
        if answered := self._backoff.last_answer >= self._opened_at:
            self.connector.proved_useful()
        message = f"lost {self.endpoint}: {describe(error) if error else 'closed by the other side'}"
        if self.endpoint.medium == "tls" and self._backoff.last_answer == -inf:
            message += " (does it accept our certificate?)"
        logger.log(logging.WARNING if error or in_flight else logging.INFO, "%s", message)
        # A loss costs every waiter a retry, unless the link was idle or we closed it ourselves to mend it.
        lasted = link.line.clock() > link.line.held_until + _IDLE_AFTER
        was_idle = not in_flight and (answered or (lasted and not self._opened_for_waiters))
        if not (was_idle or isinstance(error, OutOfStep)):
            for waiting in list(self._waiting):
                self._scheduler.retry_or_fail(waiting, LinkError(message))
        for transaction in in_flight:
            self._replies.give_up(transaction, link.line.clock(), LinkError(message), link.line.framer.held)
        self._send_waiting()

    def connect_failed(self, error: LinkError) -> None:
        for waiting in list(self._waiting):
            self._scheduler.fail(waiting, LinkError(*error.args))

    def congested(self, congested: bool) -> None:
        if congested and self.link:
            self._loop.call_soon(self.link.line.close, OSError("the other side has stopped reading"))

    def _reconnect(self, reason: OutOfStep) -> None:
        if self.link:
            self.connector.proved_useful()
            self.link.line.close(reason)
