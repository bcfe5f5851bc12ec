"""A line with serial framing: one master, one request at a time, and maybe other slaves."""

from collections.abc import Sequence
from functools import cached_property

from ..framing.frame import Fault, Frame
from ..framing.rtu import MIN_FRAME
from ..link.unit_ids import BROADCAST, RESERVED_UNITS
from ..pdu.diagnostics import Diagnostics
from ..pdu.function import EXCEPTION_FLAG
from ..pdu.overheard_exchanges import Conversation
from .echo_trial import EchoTrial
from .session import Session


class SerialSession(Session):
    """A reply names no request. So once the master has moved on, the reply that it left must not be sent."""

    # The request that the master is waiting for us to answer, and the reply once there is one.
    _asked: Frame | None = None
    _answer: bytes | None = None

    @cached_property
    def _neighbours(self) -> Conversation:
        return Conversation(self._units.catalogue)

    @cached_property
    def _trial(self) -> EchoTrial:
        return EchoTrial(self.link, self._units.limits.reply_delay)

    def link_opened(self) -> None:
        super().link_opened()
        self._adopt_delimiters()

    def units_changed(self) -> None:
        super().units_changed()
        self._adopt_delimiters()

    def sizes(self, unit: int, head: bytes) -> Sequence[int]:
        units = self._units
        if responder := units.responders.get(unit):
            sizes = [responder.catalogue.request_size(head)]
        elif unit == BROADCAST:
            sizes = [catalogue.request_size(head) for catalogue in units.catalogues]
        else:
            return () if unit in RESERVED_UNITS else self._neighbours.sizes(unit, head)
        return sorted({size for size in sizes if size is not None}, reverse=True)

    def understands(self, unit: int, pdu: bytes) -> bool:
        return (self._units.responders.get(unit) or self._units).catalogue.understand(pdu) is not None

    def frame_received(self, frame: Frame) -> None:
        if not self._trial.holds_back(frame):
            self._take(frame)

    def _take(self, frame: Frame) -> None:
        units = self._units
        units.bus.messages += 1
        self.last_used = frame.time
        responder = units.responders.get(frame.unit)
        if not responder and frame.unit != BROADCAST:
            if self._neighbours.hear(frame.unit, frame.pdu):
                self._abandon()
            return
        if frame.pdu[0] & EXCEPTION_FLAG or self._finishing:
            return
        self._neighbours.forget()
        self._abandon()
        if responder:
            self._asked = frame
            outcome = responder.answer(self._client, frame.unit, frame.pdu, busy=self._is_busy())
            if outcome is None:
                self._asked = None
            self._conclude(frame, outcome)
        else:
            self._broadcast(frame)
            self._adopt_delimiters()

    def damage_received(self, frame: Frame) -> None:
        self._trial.damage_received(frame)
        if frame.fault is Fault.STRAY:
            return
        self._units.bus.errors += 1
        if responder := self._units.locals.get(frame.unit):
            responder.status.damaged(overrun=frame.fault is Fault.OVERRUN)
        if len(frame.raw) >= MIN_FRAME:
            # It may have been the master's next request.
            self._abandon()

    def tick(self, now: float) -> None:
        if request := self._trial.tick(now):
            self._take(request)
        super().tick(now)
        self._send_when_clear(now)

    def link_lost(self, error: Exception | None) -> None:
        self._asked = self._answer = None
        super().link_lost(error)
        self._check_drained()

    def _is_busy(self) -> bool:
        # Forwarded requests that were just dropped leave on the loop's next turn.
        return sum(not pending.future.done() for pending in self._pending) >= self._max_pending

    def _wants_reply_to(self, request: Frame) -> bool:
        return request is self._asked and self.link.is_open

    def _has_requests_under_way(self) -> bool:
        # A frame of unknown length is held until a silence has ended it.
        unanswered = self.link.unfinished or self._trial.suspect or self._answer
        return bool(unanswered) or super()._has_requests_under_way()

    def _owes_nothing(self) -> bool:
        return not (self._pending or self._answer)

    def _reply(self, request: Frame, pdu: bytes) -> None:
        self._answer = pdu
        if self.link.endpoint.times.t35 or self._units.limits.reply_delay:
            self._send_when_clear(self.link.clock())
        else:
            # A socket has no silence to keep.
            self._send(request.time)

    def _send_when_clear(self, now: float) -> None:
        if self._answer and self.link.take_turn(now, self._units.limits.reply_delay):
            self._send(now)

    def _send(self, now: float) -> None:
        request, pdu = self._asked, self._answer
        self._asked = self._answer = None
        if request and pdu:
            repeatable = pdu == request.pdu
            end = self.link.send(request.unit, pdu, 0, now, repeatable, skip=self._trial.sent_ahead(now))
            if repeatable:
                self._trial.confirmed(request, end)
            if pdu[0] == Diagnostics.code or self.link.delimiters:
                self._adopt_delimiters()
        self._check_drained()

    def _abandon(self) -> None:
        request, answer = self._asked, self._answer
        self._asked = self._answer = None
        if request and (answer or request in self._pending.values()):
            self._units.observer.units[request.unit].late_replies += 1
            if answer and (responder := self._units.locals.get(request.unit)):
                responder.status.unanswered()
            self._drop_forwarded()
            self._adopt_delimiters()
            self._check_drained()

    def _adopt_delimiters(self) -> None:
        """An exchange keeps its delimiter to the end, even if its unit has set another or has gone."""
        delimiters, asked = self.link.delimiters, self._asked.unit if self._asked else None
        for unit in delimiters.keys() - {asked}:
            del delimiters[unit]
        for unit, responder in self._units.locals.items():
            if responder.status.delimiter is not None and unit != asked:
                delimiters[unit] = delimiters[BROADCAST] = responder.status.delimiter
