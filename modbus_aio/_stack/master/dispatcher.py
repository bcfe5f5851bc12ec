"""Sends the queued requests on the link, and passes what is heard on to the reply matcher.

A caller holds only a future. Cancelling it removes a request that is still queued. It changes nothing for a
request in flight, whose reply is still awaited and then thrown away.
"""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Hashable
from functools import partial
from math import inf
from typing import Any

from ..errors import LinkError
from ..framing.frame import Frame
from ..link.endpoint import Endpoint
from ..link.link import Link
from ..link.observer import Counters, Observer
from ..link.role import Role
from ..link.timer import clock_of
from ..opening import other_loop_error
from ..pdu.catalogue import Catalogue
from ..pdu.function import Result
from ..pdu.request import Request
from ..quirks import LOCK_STEP, LOOSE_LENGTH, ZERO_TRANSACTION_ID
from ..transports.sockets import reset_on_closing
from . import messages
from .connection import Connection, ConnectionState, LossKind
from .connection_faults import UnresponsiveDetector
from .events import Watchers
from .expectations import ReplyExpectations
from .facts import UnitStatus
from .matching import ReplyMatcher
from .outcomes import Outcomes
from .queue import FairQueue
from .request_events import RequestHook, RequestReporter
from .scheduler import Scheduler
from .sharing import Share, Sharing, is_shareable
from .silent_units import SilentUnits
from .target import Target
from .transaction import Transaction

# The silence in seconds before each request, where transaction ids are ignored. Any silence above zero makes
# the link empty the socket before it sends, so that an old frame cannot pass for the reply.
_LOCK_STEP_SILENCE = 1e-6
# How many seconds a device that serves one request on each connection gets to close the connection itself.
# Until then it may have no socket for the next one.
_TIME_TO_CLOSE = 0.1
# A reply that arrives in pieces may take this many seconds beyond its time on the wire, or this many times
# the link's slack if that is more.
_TIME_FOR_PIECES = 2.0
_SLACKS_FOR_PIECES = 10

# Every reply is tested against this, and a module's names are quicker to look up than an enum's.
_OPEN = ConnectionState.OPEN
# The counters of a unit that has never been asked.
_NO_COUNTS = Counters()


class Dispatcher(Role):
    """The master's side of a link. It decides when each request is sent, and watches the deadlines."""

    def __init__(
        self,
        endpoint: Endpoint,
        catalogue: Catalogue,
        observer: Observer,
        *,
        max_in_flight: int,
        max_queue: int,
        turnaround: float,
        on_request: RequestHook | None,
    ) -> None:
        self.endpoint = endpoint
        self.catalogue = catalogue
        self.observer = observer
        self._turnaround = turnaround
        self._loop = asyncio.get_running_loop()
        self._clock = clock = clock_of(self._loop)

        self.watchers = Watchers()
        self._queue = FairQueue(max_queue)
        self._sharing = Sharing(self._queue, observer, clock)
        self._silent_units = SilentUnits(self.watchers)
        self._outcomes = Outcomes(endpoint, observer, self._queue, self._silent_units, clock)
        self._matcher = ReplyMatcher(endpoint, self._outcomes, clock, max_in_flight)
        self._scheduler = Scheduler(self._queue, self._matcher, self._silent_units, self._outcomes)
        self._expectations = ReplyExpectations(self._matcher, catalogue)
        self._unresponsive = UnresponsiveDetector(endpoint, self._outcomes, self._silent_units, observer)
        self.connection = Connection(endpoint, observer, self.watchers, self._outcomes)
        self._waiting = self._queue.waiting
        self._attempts = self._matcher.attempts
        self._in_flight = self._attempts.in_flight
        self._reporter = RequestReporter(on_request, self._in_flight, clock) if on_request else None

        # The ASCII delimiters that have been changed, by unit. They outlive a link.
        self.delimiters: dict[int, int] = {}
        # Instruments take a unit's lock for a write that needs several requests.
        self.write_locks = defaultdict[int, asyncio.Lock](asyncio.Lock)
        # The least silence in seconds before every request, beyond what the framing asks for.
        self._least_silence = 0.0
        # An optimisation for serial ports: after a request, the timer is set this many seconds ahead, and not
        # to the timeout. When the reply begins, the framer finds the timer due soon enough, and need not set
        # it again, which saves a system call.
        self._first_tick_after = endpoint.times.short_slack if endpoint.medium == "serial" else None
        # How many seconds a line may stay busy, beyond a request's own delay and timeout.
        self._longest_busy_time = endpoint.longest_frame + endpoint.times.slack
        # Whether the last request that was sent from the queue was a resync request.
        self._has_just_sent_resync = False
        # While a request waits for the line to fall silent, the time at which the line counts as jammed.
        self._jammed_at = inf

    # Calls from the master and its unit handles

    def new_link(self) -> Link:
        """The protocol factory. The link calls `link_opened` once it has its transport."""
        self._newest_link = Link(self.endpoint, self, self._expectations, self.observer, self.delimiters)
        return self._newest_link

    def adopt(self, target: Target) -> None:
        """Applies those settings of one unit that change the whole link."""
        if LOOSE_LENGTH in target.quirks:
            # The MBAP framer must put up with length fields that are wrong.
            self._expectations.allows_loose_length = True
        if self.endpoint.framing != "mbap":
            return
        if target.resync:
            self._matcher.never_trust_ids_alone()
        if not target.quirks.isdisjoint((LOCK_STEP, ZERO_TRANSACTION_ID)):
            if self._matcher.expects_ids:
                self.connection.replace("the link changed to lock step")
            self._matcher.ignore_ids()
            self._least_silence = _LOCK_STEP_SILENCE
        if ZERO_TRANSACTION_ID in target.quirks:
            self._attempts.sends_ids = False

    def submit(
        self, target: Target, request: Request[Result], client: Hashable = None
    ) -> asyncio.Future[Result]:
        """Begins a call. `client` is the connection of a gateway's client, or None for the program itself."""
        if asyncio.get_running_loop() is not self._loop:
            self._refuse_other_loop()
        if target.max_age is not None and is_shareable(request) and not self._is_closed:
            return self._submit_shared(target, request, client)
        transaction = Transaction(target, request, asyncio.Future(loop=self._loop), client)
        if request.modifies:
            self._sharing.write_submitted(transaction)
        if self._reporter:
            self._reporter.report_when_done(transaction.future, target.unit, request.code, transaction)
        if target.send_within:
            transaction.send_by = self._clock() + target.send_within
            self._call_unless_done(transaction.future, target.send_within, partial(self._expire, transaction))
            # Several calls may make up one operation, which has a deadline of its own. `admit` adds the call
            # to its operation, and returns False if that deadline has already passed. See `facts.CallGroup`.
            # Only a handle with `send_within` can have `admit`.
            if target.admit and not target.admit(transaction):
                self._fail_overdue(transaction)
                return transaction.future
        self._begin_call(transaction)
        return transaction.future

    def status_of(self, target: Target) -> UnitStatus:
        unit, silent_units, held = target.unit, self._silent_units, self._matcher.held
        counters = self.observer.units.get(unit) or _NO_COUNTS
        last_tried_at = max(silent_units.last_asked_at(unit), silent_units.last_missed_at.get(unit, -inf))
        return UnitStatus(
            is_silent=silent_units.is_silent(unit),
            has_missed_whole_call=silent_units.misses.get(unit, 0) > target.retries,
            has_replied_late=unit in silent_units.have_replied_late,
            is_replying=held is not None and held.frame.unit == unit and not held.frame.fault,
            has_given_values=counters.replies > counters.exceptions,
            untried_for=self._clock() - last_tried_at,
            longest_latency=counters.latency_max if counters.replies else inf,
        )

    def reconnect(self) -> asyncio.Future[None]:
        self._refuse_other_loop()
        if self._is_closed:
            raise LinkError("the master is closed")
        reopened = self.connection.reconnect()
        self._sharing.forget_replies()
        self._send_waiting()
        return reopened

    def close(self) -> None:
        self._refuse_other_loop()
        link = self.connection.link
        if link and self._in_flight and self.endpoint.medium == "tcp":
            # A reset tells a gateway to drop our requests, which it would otherwise still carry out.
            reset_on_closing(link.socket)
        self.connection.close()
        for transaction in self._in_flight.values():
            transaction.maybe_executed = True
            transaction.fail(LinkError("the master was closed"))
        self._fail_all_waiting(LinkError("the master was closed"))

    @property
    def _is_closed(self) -> bool:
        return self.connection.state is ConnectionState.CLOSED

    def _refuse_other_loop(self) -> None:
        if asyncio.get_running_loop() is not self._loop:
            raise LinkError("the master is closed") if self._is_closed else other_loop_error(self._loop)

    def _submit_shared(self, target: Target, request: Request[Any], client: Hashable) -> Share:
        share = self._sharing.read(target, request, client)
        if self._reporter:
            self._reporter.report_when_done(share, target.unit, request.code, share.own_read)
        if target.send_within:
            self._call_unless_done(share, target.send_within, share.expire)
        self._send_waiting()
        return share

    def _enqueue(self, transaction: Transaction) -> None:
        if self._is_closed:
            transaction.fail(LinkError("the master is closed"))
        else:
            self._queue.add(transaction)
            self._send_waiting()

    def _call_unless_done(
        self, call: asyncio.Future[Any], delay: float, callback: Callable[[], None]
    ) -> None:
        # This is a timer of the loop and not of the link, because a call may be waiting for a link to open.
        timer = self._loop.call_later(delay, callback)
        call.add_done_callback(lambda _: timer.cancel())

    def _expire(self, transaction: Transaction) -> None:
        """The time of `send_within` is up. Fails the call, unless its request has been sent in time."""
        if transaction in self._waiting and transaction.is_bound_by_send_within:
            self._fail_overdue(transaction)
            # The request behind it in the queue may be free to go.
            self._send_waiting()

    def _fail_overdue(self, transaction: Transaction) -> None:
        self._queue.fail(transaction, messages.overdue_error(transaction.target, transaction.attempts))

    # Sending

    def _begin_call(self, transaction: Transaction) -> None:
        """Sends or queues a new request. When the link and the unit are free, this skips the scheduler."""
        link, target = self.connection.unrestricted_link, transaction.target
        if link is None or self._waiting or len(self._in_flight) >= self._attempts.max_in_flight:
            self._enqueue(transaction)
            return
        has_unit_trouble = self._attempts.uses_order and not self._matcher.is_clear_for(target.unit)
        if has_unit_trouble or target.unit in self._silent_units.misses:
            self._enqueue(transaction)
            return
        now = self._clock()
        # A write is seldom safe to retry. So before one, the link looks whether the socket is still open.
        look_first = transaction.request.modifies
        if link.take_turn(now, target.delay or self._least_silence, look_first):
            self._send(link, transaction, now)
        else:
            # The link will tick when the line has been silent for long enough.
            self._queue.add(transaction)
            # The jam timer may be left from a call that has been cancelled since, so it starts anew.
            self._jammed_at = inf
            self._start_jam_timer(link, target, now)

    def _send_waiting(self) -> None:
        """Sends as many queued requests as may go now, and asks the link for a tick when the next may."""
        while link := self.connection.link:
            if self.connection.state is not _OPEN:
                self._reconnect_when_finished(link)
                return
            if not self._waiting or len(self._in_flight) >= self._attempts.max_in_flight:
                self._jammed_at = inf
                return
            if not self._serve_next_request(link):
                return
        self._jammed_at = inf
        if self._waiting:
            self.connection.connector.hurry()

    def _serve_next_request(self, link: Link) -> bool:
        """Deals with the request whose turn it is. Returns False if everything has to wait."""
        now = self._clock()
        call = self._scheduler.next_request(now)
        if call is None:
            self._jammed_at = inf
            link.wake_by(self._scheduler.next_ready_at())
            return False
        if call.future.done():
            self._queue.take(call)
            return True
        if not self.connection.unrestricted_link and not self._single_use_admits(call):
            self._jammed_at = inf
            self._wait_for_new_connection(link, now)
            return False
        silence = call.target.delay or self._least_silence
        if not link.take_turn(now, silence, look_first=call.request.modifies):
            self._start_jam_timer(link, call.target, now)
            return False
        self._jammed_at = inf
        self._send_from_queue(link, call)
        return True

    def _single_use_admits(self, call: Transaction) -> bool:
        return self.connection.single_use.admits(call, has_requests=bool(self._in_flight))

    def _send_from_queue(self, link: Link, call: Transaction) -> None:
        """Sends the call's request, or the resync request that has to go before it."""
        # The clock is read again here, so that no stall can come between this check and the sending.
        now = self._clock()
        if call.is_overdue(now):
            self._fail_overdue(call)
            return
        resync = self._matcher.resync_before(call) if call.target.resync else None
        if resync is None:
            self._queue.take(call)
        elif self._has_just_sent_resync:
            # The first resync request keeps the turn, so that its call can follow at once. After an outage a
            # unit can need many in a row, so from the second on, other units go in between.
            self._queue.end_turn(call)
        self._has_just_sent_resync = resync is not None
        if self._silent_units.is_silent(call.target.unit):
            self._silent_units.silent_unit_asked(call.target, now)
        self.connection.queued_request_sent()
        self._send(link, resync or call, now)

    def _start_jam_timer(self, link: Link, target: Target, now: float) -> None:
        """A request is ready, but the line is not silent yet. Sets the time at which to stop waiting."""
        if self._jammed_at == inf:
            longest_wait = target.delay + target.timeout + self._longest_busy_time
            self._jammed_at = max(now, link.held_until) + longest_wait

    def _reconnect_when_finished(self, link: Link) -> None:
        """Waits for the present request, since cutting it off would leave a write or a broadcast in doubt."""
        self._jammed_at = inf
        if self._clock() < link.held_until:
            link.wake_by(link.held_until)
        elif not self._in_flight:
            self.connection.replace("the program asked to reconnect")

    def _wait_for_new_connection(self, link: Link, now: float) -> None:
        """The other side serves one request on each connection, and this connection has had its request."""
        if self._in_flight:
            return
        closed_by = self._outcomes.last_frame_at + _TIME_TO_CLOSE
        if now < closed_by:
            link.wake_by(closed_by)
        else:
            self.connection.replace("it serves one request a connection")

    def _send(self, link: Link, transaction: Transaction, now: float) -> None:
        target, request = transaction.target, transaction.request
        if not self._in_flight:
            # The link was idle until now, and `Counters.busy_time` leaves idle time out.
            self._outcomes.busy_counted_until = now
            # Any part of a frame that the framer holds must not join the next reply. But on a stream of MBAP
            # frames it may be the start of a late reply, and without it we would lose our place.
            if not self._attempts.ids.unanswered:
                link.discard_unfinished()
        transaction.attempts += 1
        transaction.sent_at = now
        if target.broadcast or not request.expects_reply:
            self._send_without_reply(link, transaction, now)
            return
        self._attempts.begin(transaction, now)
        sent_until = link.send(target.unit, transaction.pdu, transaction.id, now, request.reply_is_copy)
        transaction.sent_until = sent_until
        transaction.deadline = deadline = sent_until + target.timeout
        if self._first_tick_after:
            deadline = min(deadline, sent_until + self._first_tick_after)
        link.wake_by(deadline)

    def _send_without_reply(self, link: Link, transaction: Transaction, now: float) -> None:
        """Sends a request that gets no reply, such as a broadcast (Serial Line, section 2.4.1)."""
        self._matcher.broadcast_sent(transaction)
        # If the same bytes come back, they count as an echo, unless the adapter is known not to echo. Then
        # they come from a device that answers although it should not, and `repeatable` allows for that.
        is_known_not_to_echo = link.echo.echoes is False
        sent_until = link.send(
            transaction.target.unit, transaction.pdu, 0, now, repeatable=is_known_not_to_echo
        )
        link.held_until = sent_until + self._turnaround
        self._outcomes.sent_without_reply(transaction, sent_until, link.held_until)
        if link.is_closing:
            transaction.maybe_executed = True
            transaction.fail(LinkError(f"lost {self.endpoint} while sending"))
        else:
            transaction.succeed(None, b"")

    # Calls from the link

    def frame_received(self, frame: Frame) -> None:
        connection, matcher = self.connection, self._matcher
        if connection.probation.is_on:
            # The link has been opening only to be lost again. A frame shows that it works now.
            connection.probation.passed()
        # `Sharing` empties its cache on any reply that is not to a read, even a late one, since that may
        # confirm a write. The replies to resync requests are kept from it, because those write nothing.
        if self._sharing.caches and not matcher.awaits_resync_reply(frame):
            self._sharing.frame_received(frame)
        matcher.frame_received(frame)
        if self._waiting or matcher.held or self._attempts.desync_reason or connection.state is not _OPEN:
            self._follow_matcher()

    def damage_received(self, frame: Frame) -> None:
        link = self.connection.link
        had_requests = bool(self._in_flight)
        self._matcher.damage_received(frame, awaits_echo=link is not None and link.echo.is_awaited)
        # With nothing in flight, this call may come from `discard_unfinished` in the middle of `_send`.
        # Sending a request from here would then enter `_send` a second time.
        if had_requests or self._attempts.desync_reason:
            self._follow_matcher()

    def echo_received(self, frame: Frame) -> None:
        self._matcher.note(messages.ECHO, frame)

    def _follow_matcher(self) -> None:
        """Acts on what the matcher has just decided."""
        if self._attempts.desync_reason:
            self.connection.replace(self._attempts.desync_reason)
        link = self.connection.link
        if link and self._matcher.held:
            (waiting,) = self._in_flight.values()
            link.wake_by(waiting.deadline)
        self._send_waiting()

    def tick(self, now: float) -> None:
        link, probation = self.connection.link, self.connection.probation
        if not link:
            return
        if probation.is_on:
            if now >= probation.ends_at:
                probation.passed()
            link.wake_by(probation.ends_at)
        if self._in_flight:
            self._check_deadlines(link, now)
        self._send_waiting()
        if now > self._jammed_at:
            self._jammed_at = inf
            for transaction in list(self._waiting):
                self._queue.fail(transaction, messages.jammed_error(link.mismatch))

    def _check_deadlines(self, link: Link, now: float) -> None:
        is_unresponsive = False
        for transaction in list(self._in_flight.values()):
            due = (
                transaction.deadline
                if now < transaction.deadline
                else self._extended_deadline(link, transaction)
            )
            if now < due:
                link.wake_by(due)
                continue
            has_timed_out = self._matcher.deadline_passed(transaction, link.unfinished)
            if has_timed_out and self._unresponsive.timed_out(transaction, now):
                is_unresponsive = True
        if self._attempts.desync_reason:
            self.connection.replace(self._attempts.desync_reason)
        elif is_unresponsive:
            self.connection.replace("the connection has stopped answering")

    def _extended_deadline(self, link: Link, transaction: Transaction) -> float:
        """The timeout is to the start of the reply. This gives a reply that has begun the time to finish."""
        # Bytes that a stalled loop reads after the deadline may have arrived before it. So a reply counts if
        # it had begun by the time that we first noticed the deadline.
        noticed_at = transaction.deadline_noticed_at = min(transaction.deadline_noticed_at, self._clock())
        arriving_until = link.arriving_until(transaction.target.unit, began_by=noticed_at)
        time_for_pieces = max(_TIME_FOR_PIECES, _SLACKS_FOR_PIECES * self.endpoint.times.slack)
        return min(arriving_until, noticed_at + self.endpoint.longest_frame + time_for_pieces)

    def link_opened(self) -> None:
        link = self._newest_link
        # If a serial driver has replaced the URL's baud rate or parity, the message of each timeout says so.
        self._outcomes.port_mismatch = link.mismatch
        self.connection.opened(link, self._clock(), has_waiting_requests=bool(self._waiting))
        self._send_waiting()

    def link_lost(self, error: Exception | None) -> None:
        link = self.connection.link
        if not link:
            return
        self._matcher.release_held_frame()
        loss = self.connection.lost(error, self._clock(), had_requests=bool(self._in_flight))
        if loss.kind is LossKind.FAULT:
            for transaction in list(self._waiting):
                self._outcomes.retry_or_fail(transaction, LinkError(loss.message))
        for transaction in self._attempts.link_lost():
            if loss.kind is LossKind.FAILED_TRIAL and not transaction.request.modifies:
                # The trial was our idea, so the call gets back the retry that it is about to spend.
                transaction.failures -= 1
            self._outcomes.attempt_failed(transaction, LinkError(loss.message), link.unfinished)
        self._send_waiting()

    def opening_failed(self, error: LinkError) -> None:
        """The connector could not open a link. It keeps trying, but the queued calls do not wait for that."""
        self.watchers.link_down(str(error))
        self._fail_all_waiting(error)

    def _fail_all_waiting(self, error: LinkError) -> None:
        self.connection.fail_reconnect_calls(error)
        for transaction in list(self._waiting):
            self._queue.fail(transaction, LinkError(*error.args))

    def congested(self, congested: bool) -> None:
        if congested and self.connection.link:
            # The transport calls this in the middle of `_send`, which must finish before the link is lost.
            self._loop.call_soon(self.connection.link.close, OSError("the other side has stopped reading"))
