"""Pairs the replies on a line that another master drives with their requests. It has no clock and no I/O."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from math import inf
from typing import Any, Literal

from ..._stack.framing.frame import Fault, Frame
from ..._stack.framing.rtu import MIN_FRAME
from ..._stack.hints import compose
from ..._stack.link.observer import NO_UNIT
from ..._stack.link.unit_ids import BROADCAST
from ..._stack.pdu.catalogue import Catalogue
from ..._stack.pdu.function import EXCEPTION_FLAG
from ..._stack.pdu.overheard_exchanges import Conversation
from ..._stack.pdu.raw import RawRequest
from ..._stack.pdu.request import Request
from .certainty import OutstandingRequests, SizeTest
from .summary import describe_pdu, describe_reply, describe_request

Kind = Literal["request", "reply", "silence", "damage"]

# No master is taken to retry sooner than this many seconds. A later copy of a write may be its confirmation,
# or a retry.
_QUICKEST_RETRY = 0.15


class _Markable:
    """Adds a private slot to `Overheard`. It is no field, so it stays out of the constructor and the repr."""

    __slots__ = ("_is_certain",)


@dataclass(frozen=True, slots=True, kw_only=True)
class Overheard(_Markable):
    """Something that a sniffer heard, or waited for in vain.

    Attributes:
        kind: "request", "reply", "damage", or "silence" for a request that has had no reply.
        time: When the first byte was read, in UTC.
        data: The bytes on the wire.
        unit, pdu: What they carry, as far as can be made out.
        summary: What they mean, or what is wrong with them.
        gap: The silence before the frame, in seconds. A socket has none.
        gap_violation: Whether that silence was under t3.5, or one inside the frame over t1.5.
        request: The request that a reply, a damaged reply or a silence belongs to.
        latency: Seconds from the end of that request to the start of the reply.
    """

    kind: Kind
    time: datetime
    data: bytes
    unit: int | None
    pdu: bytes
    summary: str
    gap: float | None = None
    gap_violation: bool = False
    request: "Overheard | None" = None
    latency: float | None = None


def certain_request(heard: Overheard) -> Overheard | None:
    """The request that a reply is certain to answer. None if that is in doubt, or was not checked."""
    return heard.request if getattr(heard, "_is_certain", False) else None


@dataclass(frozen=True, slots=True)
class _HeardRequest:
    """A request that calls for a reply."""

    heard: Overheard
    decoded: Request[Any]
    # When its last byte left the wire, in seconds on the link's clock.
    ended_at: float

    def may_be_answered_by(self, frame: Frame) -> bool:
        """Whether the frame, which may be damaged, has this request's unit id and function code."""
        if frame.unit != self.heard.unit or not frame.pdu:
            return False
        return frame.pdu[0] & ~EXCEPTION_FLAG == self.decoded.code


class Pairing:
    """Turns each frame into an `Overheard`, and decides which request a reply answers.

    Args:
        timeout: Seconds after which a request counts as unanswered.
        character_time: Seconds that one byte takes on the wire. It is 0 on a socket.
        time_of_day: Converts a time on the link's clock.
        checked_units: The units for which it also decides whether a reply's request is certain. Each has
            the test for the size of its replies.
    """

    def __init__(
        self,
        catalogue: Catalogue,
        timeout: float,
        character_time: float,
        time_of_day: Callable[[float], datetime],
        checked_units: Mapping[int, SizeTest],
    ) -> None:
        self._catalogue = catalogue
        self._timeout = timeout
        self._character_time = character_time
        self._time_of_day = time_of_day
        self._conversation = Conversation(catalogue)
        # The request whose reply is due now. A serial line has at most one.
        self._open: _HeardRequest | None = None
        # Each unit's last request, if it went unanswered, since its reply may come late.
        self._unanswered: dict[int | None, _HeardRequest] = {}
        self._outstanding: dict[int | None, OutstandingRequests] = {
            unit: OutstandingRequests(size_test) for unit, size_test in checked_units.items()
        }
        self._previous: Overheard | None = None

    @property
    def deadline(self) -> float:
        """When the open request counts as unanswered. Without one, that is never."""
        return self._open.ended_at + self._timeout if self._open else inf

    def sizes(self, unit: int, head: bytes) -> Sequence[int]:
        """The lengths that a PDU which starts with `head` may have, the likelier first."""
        return self._conversation.sizes(unit, head)

    def hear(self, frame: Frame, now: float) -> list[Overheard]:
        """Takes in a frame. A new request also ends the open one, whose silence then comes first."""
        if frame.fault:
            heard = [self._damage(frame, frame.fault)]
        else:
            looks_like_request = self._conversation.hear(frame.unit, frame.pdu)
            # The function code 0 is invalid, and `RawRequest` refuses it. A faulty device may still send it.
            # Such a frame is shown as an unasked reply, which leaves the open request as it is.
            if looks_like_request and frame.pdu[0] != 0:
                heard = [*self._give_up(frame.time), self._request(frame, now)]
            else:
                heard = [self._reply(frame)]
        self._previous = heard[-1]
        return heard

    def expire(self, now: float) -> list[Overheard]:
        """Takes note that the deadline has passed, and returns the open request's silence."""
        # From now on, the same write again is the master's retry and not the confirmation.
        self._conversation.forget()
        return self._give_up(now)

    def _give_up(self, now: float) -> list[Overheard]:
        """Ends the open request, if there is one, with a silence."""
        request = self._open
        if not request:
            return []
        self._open = None
        unit = request.heard.unit
        self._unanswered[unit] = request
        empty_frame = Frame(b"", now, NO_UNIT if unit is None else unit)
        return [self._record("silence", empty_frame, "no reply", request.heard)]

    def _request(self, frame: Frame, now: float) -> Overheard:
        decoded = self._catalogue.understand(frame.pdu) or RawRequest(frame.pdu, self._catalogue)
        heard = self._record("request", frame, describe_request(decoded, frame.pdu))
        self._unanswered.pop(frame.unit, None)
        if frame.unit != BROADCAST and decoded.expects_reply:
            self._open = _HeardRequest(heard, decoded, self._end_of(frame, now))
        return heard

    def _end_of(self, frame: Frame, now: float) -> float:
        """When the frame left the wire. The framer hands over one of unknown length well after that."""
        if not self._character_time:
            return now
        return min(now, frame.time + len(frame.raw) * self._character_time)

    def _reply(self, frame: Frame) -> Overheard:
        if request := self._take_open_request(frame):
            summary = describe_reply(request.decoded, frame.pdu)
        elif request := self._take_unanswered_request(frame):
            summary = compose("late: ", describe_reply(request.decoded, frame.pdu))
        else:
            return self._record("reply", frame, f"unasked: {describe_pdu(frame.pdu)}")
        latency = self._latency(frame, request)
        if frame.pdu == request.heard.pdu and latency > _QUICKEST_RETRY:
            summary = compose(summary, ", or the request again")
        return self._record("reply", frame, summary, request.heard, latency)

    def _damage(self, frame: Frame, fault: Fault) -> Overheard:
        # Fewer bytes than the shortest frame are noise, and the reply may still follow them.
        request = self._take_open_request(frame) if len(frame.raw) >= MIN_FRAME else None
        if not request:
            return self._record("damage", frame, fault.value)
        self._conversation.forget()
        return self._record("damage", frame, fault.value, request.heard, self._latency(frame, request))

    def _take_open_request(self, frame: Frame) -> _HeardRequest | None:
        """Removes and returns the open request, if this frame is its reply."""
        request = self._open
        if request and request.may_be_answered_by(frame):
            self._open = None
            return request
        return None

    def _take_unanswered_request(self, frame: Frame) -> _HeardRequest | None:
        """Removes and returns the unit's unanswered request, if this frame is its late reply."""
        request = self._unanswered.get(frame.unit)
        if request and request.may_be_answered_by(frame):
            return self._unanswered.pop(frame.unit)
        return None

    def _latency(self, frame: Frame, request: _HeardRequest) -> float:
        # If nothing came between the two, the framer has measured the silence already.
        if self._previous is request.heard and frame.gap is not None:
            return frame.gap
        return max(0.0, frame.time - request.ended_at)

    def _record(
        self,
        kind: Kind,
        frame: Frame,
        summary: str,
        request: Overheard | None = None,
        latency: float | None = None,
    ) -> Overheard:
        """Makes an `Overheard`. All of them come from here, in the order of the line."""
        heard = Overheard(
            kind=kind,
            time=self._time_of_day(frame.time),
            data=frame.raw,
            unit=None if frame.unit == NO_UNIT else frame.unit,
            pdu=frame.pdu,
            summary=summary,
            gap=frame.gap,
            gap_violation=frame.gap_violation,
            request=request,
            latency=latency,
        )
        self._check_certainty(heard)
        return heard

    def _check_certainty(self, heard: Overheard) -> None:
        """Keeps the unit's outstanding requests up to date, and marks a reply whose request is certain."""
        outstanding = self._outstanding.get(heard.unit)
        if outstanding is None:
            return
        if heard.kind == "request":
            outstanding.add(heard.pdu)
        elif heard.kind == "reply":
            is_certain = outstanding.match(heard.pdu, heard.request.pdu if heard.request else None)
            # The class is frozen, so a plain assignment would be refused.
            object.__setattr__(heard, "_is_certain", is_certain)
        else:
            outstanding.frame_missed()
