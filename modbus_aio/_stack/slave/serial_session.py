"""A session with RTU or ASCII framing, on a serial port or on a socket.

A serial line has one master and one exchange at a time (Serial Line, section 2.1), and may have other slaves.
A reply does not say which request it answers. So once the master has moved on, we abandon the exchange: its
reply would be taken for the answer to the next request.

State        Event                                                Next state
-----------  ---------------------------------------------------  -----------
IDLE         A request for one of our units arrives.              EXECUTING
EXECUTING    The unit gives its reply.                            REPLY_READY
EXECUTING    The unit decides at once to give no reply.           IDLE
REPLY_READY  The line is clear, and the reply is sent.            IDLE
any          A request for any unit arrives, or a damaged frame.  IDLE
any          The link is lost.                                    IDLE

A new request for one of our units ends the old exchange, and then begins its own. These states are those of
the exchange. The session as a whole has the states in `session.py` too.
"""

from collections.abc import Sequence
from enum import Enum, auto
from functools import cached_property

from ..framing.frame import Fault, Frame
from ..framing.rtu import MIN_FRAME
from ..link.unit_ids import BROADCAST, RESERVED_UNITS
from ..pdu.diagnostics import Diagnostics
from ..pdu.function import EXCEPTION_FLAG
from ..pdu.overheard_exchanges import Conversation
from .echo_trial import EchoTrial
from .session import Session


class ExchangeState(Enum):
    # The master is not waiting for any of our units.
    IDLE = auto()
    # The master is waiting, and the unit has not given a reply.
    EXECUTING = auto()
    # The reply waits for t3.5 of silence (Serial Line, section 2.5.1.1), or for a longer `reply_delay`.
    REPLY_READY = auto()


class SerialSession(Session):
    """Answers the requests for our units, and follows the other slaves' exchanges in silence."""

    _exchange = ExchangeState.IDLE
    # The request that the master is waiting for us to answer, in EXECUTING and REPLY_READY.
    _request: Frame | None = None
    # Its reply, in REPLY_READY.
    _reply_pdu: bytes | None = None

    @cached_property
    def _neighbours(self) -> Conversation:
        """The exchanges of the other slaves on the line. They tell what length the next frame may have."""
        return Conversation(self._units.catalogue)

    @cached_property
    def _trial(self) -> EchoTrial:
        return EchoTrial(self.link, self._units.limits.reply_delay)

    def units_changed(self) -> None:
        super().units_changed()
        self._update_delimiters()

    # What the framer asks

    def sizes(self, unit: int, head: bytes) -> Sequence[int]:
        if responder := self._units.responders.get(unit):
            size = responder.catalogue.request_size(head)
            return [] if size is None else [size]
        if unit == BROADCAST:
            sizes = {catalogue.request_size(head) for catalogue in self._units.broadcast_catalogues}
            # Units with other register widths expect other sizes. The longest goes first, so that a frame is
            # not cut short where its first part happens to have a good CRC.
            return sorted((size for size in sizes if size is not None), reverse=True)
        if unit in RESERVED_UNITS:
            return ()
        return self._neighbours.sizes(unit, head)

    def understands(self, unit: int, pdu: bytes) -> bool:
        responder = self._units.responders.get(unit)
        catalogue = responder.catalogue if responder else self._units.catalogue
        return catalogue.understand(pdu) is not None

    # What the link calls

    def link_opened(self) -> None:
        super().link_opened()
        self._update_delimiters()

    def frame_received(self, frame: Frame) -> None:
        if not self._trial.holds_back(frame):
            self._serve(frame)

    def damage_received(self, frame: Frame) -> None:
        """A damaged frame is counted (Serial Line, section 6.1.2), and gets no reply (section 2.4.2)."""
        self._trial.damage_received(frame)
        if frame.fault is Fault.STRAY:
            return
        self._units.bus.errors += 1
        if responder := self._units.local_responders.get(frame.unit):
            responder.status.damage_received(frame.fault)
        if len(frame.raw) >= MIN_FRAME:
            # It may have been the master's next request.
            self._abandon_exchange()

    def tick(self, now: float) -> None:
        if request := self._trial.tick(now):
            self._serve(request)
        super().tick(now)
        self._send_when_clear(now)

    def link_lost(self, error: Exception | None) -> None:
        self._end_exchange()
        super().link_lost(error)
        self._notify_if_all_replied()

    # What `Session` asks

    def _wants_reply_to(self, request: Frame) -> bool:
        return request is self._request and self.link.is_open

    def _has_reason_to_stay_half_closed(self) -> bool:
        # Unfinished bytes may be a request of unknown length, which only a silence can end.
        if self.link.unfinished or self._trial.suspect:
            return True
        return self._exchange is ExchangeState.REPLY_READY or super()._has_reason_to_stay_half_closed()

    def _has_outstanding_replies(self) -> bool:
        return self._exchange is ExchangeState.REPLY_READY or super()._has_outstanding_replies()

    # The exchange

    def _serve(self, frame: Frame) -> None:
        """Acts on a good frame that is not our own echo."""
        units = self._units
        # Every good frame is a bus message, whatever its address (Serial Line, section 6.1.2).
        units.bus.messages += 1
        self.last_used = frame.time
        responder = units.responders.get(frame.unit)
        if not responder and frame.unit != BROADCAST:
            # A frame with another slave's address gets no reply (Serial Line, section 2.4.2).
            is_request = self._neighbours.hear(frame.unit, frame.pdu)
            if is_request:
                self._abandon_exchange()
            return
        # An exception reply is no request, even if it has our address.
        if frame.pdu[0] & EXCEPTION_FLAG or self._finishing:
            return
        self._neighbours.forget()
        self._abandon_exchange()
        if not responder:
            self._broadcast(frame)
            self._update_delimiters()
            return
        self._exchange = ExchangeState.EXECUTING
        self._request = frame
        outcome = responder.answer(self._client, frame.unit, frame.pdu, busy=self._is_busy())
        if outcome is None:
            self._end_exchange()
        else:
            self._handle_outcome(frame, outcome)

    def _is_busy(self) -> bool:
        """Whether the master has all the pending requests that it may have."""
        if len(self._pending) < self._max_pending:
            return False
        # A forwarded request that has just been dropped stays in `_pending` until the loop's next turn.
        running = [pending for pending in self._pending if not pending.future.done()]
        return len(running) >= self._max_pending

    def _reply(self, request: Frame, pdu: bytes) -> None:
        self._exchange = ExchangeState.REPLY_READY
        self._reply_pdu = pdu
        now = self.link.clock()
        if self.link.endpoint.times.t35 or self._units.limits.reply_delay:
            self._send_when_clear(now)
        else:
            # On a socket, no silence is needed before a frame.
            self._send_reply(now)

    def _send_when_clear(self, now: float) -> None:
        """Sends the reply, if one is ready and the line is clear. If it is not clear, a tick will follow."""
        if self._reply_pdu and self.link.take_turn(now, self._units.limits.reply_delay):
            self._send_reply(now)

    def _send_reply(self, now: float) -> None:
        request = self._request
        pdu = self._reply_pdu
        self._end_exchange()
        # Our caller's `take_turn` may have reported unfinished bytes as damage, and so ended the exchange.
        if request and pdu:
            is_copy = pdu == request.pdu
            sent_ahead = self._trial.take_bytes_sent_ahead(request.unit, now)
            ended_at = self.link.send(request.unit, pdu, 0, now, repeatable=is_copy, skip=sent_ahead)
            if is_copy:
                self._trial.confirmation_sent(request, ended_at)
            # Function 8 may have set a delimiter, or an old one that was kept for this exchange can now go.
            if pdu[0] == Diagnostics.code or self.link.delimiters:
                self._update_delimiters()
        self._notify_if_all_replied()

    def _abandon_exchange(self) -> None:
        """The master has moved on. A reply that it was waiting for is counted as late, and is never sent."""
        request = self._request
        if not request:
            return
        had_reply = self._exchange is ExchangeState.REPLY_READY
        self._end_exchange()
        if not had_reply and request not in self._pending.values():
            # Its handler has already finished and given no reply, so no reply is late.
            return
        self._units.observer.units[request.unit].late_replies += 1
        # The reply will never be sent, so it adds to the unit's count of requests with no response. A request
        # that is still running is counted when it ends.
        if had_reply and (responder := self._units.local_responders.get(request.unit)):
            responder.status.count_no_response()
        self._drop_forwarded()
        self._update_delimiters()
        self._notify_if_all_replied()

    def _end_exchange(self) -> None:
        self._exchange = ExchangeState.IDLE
        self._request = None
        self._reply_pdu = None

    def _update_delimiters(self) -> None:
        """Tells the link of the ASCII delimiters that function 8 set (Application Protocol, section 6.8.1).

        An exchange keeps its delimiter to the end, even if its unit has set another or has been removed.
        """
        delimiters = self.link.delimiters
        unit_in_exchange = self._request.unit if self._request else None
        for unit in delimiters.keys() - {unit_in_exchange}:
            del delimiters[unit]
        for unit, responder in self._units.local_responders.items():
            if responder.status.delimiter is not None and unit != unit_in_exchange:
                delimiters[unit] = responder.status.delimiter
                # A broadcast is for all units, but can have only one delimiter. If the units have set
                # different ones, the standard gives no rule, and the last unit's is used.
                delimiters[BROADCAST] = responder.status.delimiter
