"""Makes exchanges of the frames on a line that others drive. It is told the time, and does no I/O."""

from collections.abc import Callable, Sequence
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
from .summary import describe_pdu, describe_reply, describe_request

Kind = Literal["request", "reply", "silence", "damage"]

# A master may repeat a write after this long, which looks just like the confirmation.
_QUICKEST_RETRY = 0.15


@dataclass(frozen=True, slots=True, kw_only=True)
class Overheard:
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


@dataclass(frozen=True, slots=True)
class _Asked:
    heard: Overheard
    request: Request[Any]
    # On the link's clock.
    ended: float


class Pairing:
    """`character` is a byte's time on the wire. `time_of_day` converts from the link's clock."""

    def __init__(
        self, catalogue: Catalogue, timeout: float, character: float, time_of_day: Callable[[float], datetime]
    ) -> None:
        self._catalogue, self._timeout = catalogue, timeout
        self._character, self._time_of_day = character, time_of_day
        self._conversation = Conversation(catalogue)
        self._open: _Asked | None = None
        # Each unit's last request that went unanswered, since its reply may come late.
        self._missed: dict[int | None, _Asked] = {}
        self._previous: Overheard | None = None

    @property
    def deadline(self) -> float:
        """When the open request counts as unanswered."""
        return self._open.ended + self._timeout if self._open else inf

    def sizes(self, unit: int, head: bytes) -> Sequence[int]:
        return self._conversation.sizes(unit, head)

    def hear(self, frame: Frame, now: float) -> list[Overheard]:
        if frame.fault:
            heard = [self._damage(frame, frame.fault)]
        elif self._conversation.hear(frame.unit, frame.pdu) and frame.pdu[0]:
            heard = [*self._give_up(frame.time), self._request(frame, now)]
        else:
            heard = [self._reply(frame)]
        self._previous = heard[-1]
        return heard

    def expire(self, now: float) -> list[Overheard]:
        # From now on, the same write again is the master's retry and not the confirmation.
        self._conversation.forget()
        return self._give_up(now)

    def _give_up(self, now: float) -> list[Overheard]:
        asked, self._open = self._open, None
        if not asked:
            return []
        self._missed[asked.heard.unit] = asked
        nothing = Frame(b"", now, NO_UNIT if asked.heard.unit is None else asked.heard.unit)
        return [self._record("silence", nothing, "no reply", asked.heard)]

    def _request(self, frame: Frame, now: float) -> Overheard:
        request = self._catalogue.understand(frame.pdu) or RawRequest(frame.pdu, self._catalogue)
        heard = self._record("request", frame, describe_request(request, frame.pdu))
        self._missed.pop(frame.unit, None)
        if frame.unit != BROADCAST and request.answered:
            # A frame of unknown length is handed over well after its end.
            ended = min(now, frame.time + len(frame.raw) * self._character) if self._character else now
            self._open = _Asked(heard, request, ended)
        return heard

    def _reply(self, frame: Frame) -> Overheard:
        if asked := self._close(frame):
            summary = describe_reply(asked.request, frame.pdu)
        elif (asked := self._missed.get(frame.unit)) and _answers(frame, asked):
            del self._missed[frame.unit]
            summary = compose("late: ", describe_reply(asked.request, frame.pdu))
        else:
            return self._record("reply", frame, f"unasked: {describe_pdu(frame.pdu)}")
        latency = self._latency(frame, asked)
        if frame.pdu == asked.heard.pdu and latency > _QUICKEST_RETRY:
            summary = compose(summary, ", or the request again")
        return self._record("reply", frame, summary, asked.heard, latency)

    def _damage(self, frame: Frame, fault: Fault) -> Overheard:
        asked = self._close(frame) if len(frame.raw) >= MIN_FRAME else None
        if not asked:
            return self._record("damage", frame, fault.value)
        self._conversation.forget()
        return self._record("damage", frame, fault.value, asked.heard, self._latency(frame, asked))

    def _close(self, frame: Frame) -> _Asked | None:
        """Ends the open exchange, if this frame is its reply."""
        asked = self._open
        if not (asked and _answers(frame, asked)):
            return None
        self._open = None
        return asked

    def _latency(self, frame: Frame, asked: _Asked) -> float:
        if self._previous is asked.heard and frame.gap is not None:
            return frame.gap
        return max(0.0, frame.time - asked.ended)

    def _record(
        self,
        kind: Kind,
        frame: Frame,
        summary: str,
        request: Overheard | None = None,
        latency: float | None = None,
    ) -> Overheard:
        return Overheard(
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


def _answers(frame: Frame, asked: _Asked) -> bool:
    return (
        frame.unit == asked.heard.unit
        and bool(frame.pdu)
        and frame.pdu[0] & ~EXCEPTION_FLAG == asked.request.code
    )
