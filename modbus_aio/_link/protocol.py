"""The protocol object: it drives a master's queue or a slave's handlers, over any framing and medium."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from logging import DEBUG
from typing import Any, ClassVar

from .._framing.frame import Frame
from .._framing.rtu import OVERHEAD
from .._log import frame_logger, logger
from .endpoint import Endpoint
from .observer import Observer
from .transport import FrameTransport


class Role(ABC):
    """What a link drives."""

    __slots__ = ()

    # Whether an ASCII frame may end in the line's delimiter after its unit's was changed.
    lenient_delimiter: ClassVar[bool] = True

    @abstractmethod
    def link_opened(self, link: "Link") -> None: ...

    @abstractmethod
    def link_lost(self, error: Exception | None) -> None: ...

    @abstractmethod
    def sizes(self, unit: int, head: bytes) -> Sequence[int]:
        """The lengths that an RTU frame's PDU may have, from all that the role knows."""

    @abstractmethod
    def frame_received(self, frame: Frame) -> None: ...

    @abstractmethod
    def damage_received(self, frame: Frame) -> None: ...

    @abstractmethod
    def tick(self, now: float) -> None:
        """All that arrived by `now` has been delivered. Acts on what is due, and asks for the next tick."""

    def echo_received(self, frame: Frame) -> None:
        return None

    def congested(self, congested: bool) -> None:
        """The peer has stopped taking what we write, or has begun again."""
        return

    def peer_finished(self) -> bool:
        """The peer will send no more. Returns whether the link stays open for what we still owe it."""
        return False


class Link:
    """One open port or connection. It counts and shows each frame, and keeps our own echo from the role."""

    def __init__(
        self, endpoint: Endpoint, role: Role, observer: Observer, delimiters: dict[int, int] | None = None
    ) -> None:
        self.endpoint, self.role, self._observer = endpoint, role, observer
        self._counters = observer.units
        self.delimiters = {} if delimiters is None else delimiters
        framer = endpoint.framer(self._sizes, self.delimiters, lenient=role.lenient_delimiter)
        self._encode = framer.encode
        self.line = FrameTransport(self, endpoint, framer)
        self.peer: Any = endpoint.host
        self._may_echo = endpoint.framing != "mbap"
        # None until a frame that cannot be mistaken has shown whether the adapter echoes.
        self._echoes: bool | None = endpoint.echo or None
        # Our last frame, while its echo may still come.
        self._sent: Frame | None = None

    @property
    def awaits_echo(self) -> bool:
        return bool(self._echoes and self._sent)

    def opened(self) -> None:
        if self.endpoint.medium != "serial":
            self.peer = self.line.port.get_extra_info("peername") or self.peer
        self.role.link_opened(self)

    def send(self, unit: int, pdu: bytes, transaction: int, now: float, repeatable: bool = False) -> float:
        """Returns when the frame will have left the wire.

        `repeatable` says that the other side may rightly send the very same frame next.
        """
        raw = self._encode(unit, pdu, transaction)
        end = self.line.write(raw, now)
        self._counters[unit].frames_sent += 1
        if self._may_echo:
            self._sent = Frame(raw, now, unit, pdu) if self._echoes or not repeatable else None
        if self._observer.hook or frame_logger.isEnabledFor(DEBUG):
            self._observer.show("tx", Frame(raw, now, unit, pdu), self.peer)
        return end

    def frame_received(self, frame: Frame) -> None:
        echo = self._sent is not None and self._is_echo(frame, self._sent)
        if self._observer.hook or frame_logger.isEnabledFor(DEBUG):
            self._observer.show("rx", frame, self.peer, "echo" if echo else None)
        counters = self._counters[frame.unit]
        if frame.gap_violation and not echo:
            counters.gap_violations += 1
        if echo:
            counters.echoes += 1
            self.role.echo_received(frame)
        elif frame.fault:
            self._observer.count_damage(frame)
            self.role.damage_received(frame)
        else:
            counters.frames_received += 1
            self.role.frame_received(frame)

    def _is_echo(self, frame: Frame, sent: Frame) -> bool:
        if frame.fault or frame.unit != sent.unit:
            return False
        self._sent = None
        if frame.pdu != sent.pdu:
            self._echoes = bool(self._echoes)
            return False
        # A reply with three bytes of bits can equal its request. Believe it on a line that had no echo.
        if self._echoes is False and len(frame.pdu) in self.role.sizes(frame.unit, frame.pdu):
            return False
        if not self._echoes:
            self._echoes = True
            logger.warning(
                "%s echoes what we send: add echo=true to its URL, or the echo of a write may be "
                "taken for its confirmation",
                self.endpoint,
            )
        return True

    def _sizes(self, unit: int, head: bytes) -> Sequence[int]:
        sent = self._sent
        if sent and unit == sent.unit:
            ours = sent.raw[1:]
            if head.startswith(ours):
                return [len(sent.pdu)]
            if ours.startswith(head):
                # It is our echo so far. One more byte may tell otherwise.
                return [max(len(head) + 2 - OVERHEAD, 1), *self.role.sizes(unit, head)]
        return self.role.sizes(unit, head)
