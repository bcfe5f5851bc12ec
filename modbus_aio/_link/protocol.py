"""The protocol object: it drives a master's queue or a slave's handlers, over any framing and medium."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from logging import DEBUG
from typing import Any, ClassVar

from .._framing.frame import AwaitedReplies, Frame
from .._log import frame_logger
from .echo import EchoFilter
from .endpoint import Endpoint
from .observer import Observer
from .transport import FrameTransport


class Role(ABC):
    """What a link drives."""

    __slots__ = ()

    # Whether an ASCII frame may end in the line's delimiter after its unit's was changed.
    lenient_delimiter: ClassVar[bool] = True
    # Only a master knows which frames to wait for.
    awaited: AwaitedReplies | None = None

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

    def expects(self, unit: int, head: bytes) -> bool:
        """Whether a PDU that starts so may be one that the role is waiting for."""
        return True

    def understands(self, unit: int, pdu: bytes) -> bool:
        """Whether a whole PDU is well-formed. It is asked where an RTU frame can be read in two ways."""
        return True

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
        self._echo = EchoFilter(endpoint, role)
        framer = endpoint.framer(
            self._echo.sizes,
            role.understands,
            self.delimiters,
            lenient=role.lenient_delimiter,
            awaited=role.awaited,
        )
        self._encode = framer.encode
        self.line = FrameTransport(self, endpoint, framer)
        self.peer: Any = endpoint.host
        self._may_echo = endpoint.framing != "mbap"

    @property
    def echo(self) -> EchoFilter:
        return self._echo

    @property
    def awaits_echo(self) -> bool:
        return bool(self._echo.echoes and self._echo.pending)

    @property
    def has_no_echo(self) -> bool:
        return self._echo.echoes is False

    def opened(self) -> None:
        if self.endpoint.medium != "serial":
            self.peer = self.line.port.get_extra_info("peername") or self.peer
        self.role.link_opened(self)

    def send(
        self, unit: int, pdu: bytes, transaction: int, now: float, repeatable: bool = False, skip: int = 0
    ) -> float:
        """Returns when the frame will have left the wire.

        `repeatable` says that the other side may rightly send the very same frame next. `skip` is how many
        of the frame's first bytes have been written already.
        """
        raw = self._encode(unit, pdu, transaction)
        end = self.line.write(raw[skip:] if skip else raw, now)
        self._counters[unit].frames_sent += 1
        if self._may_echo:
            self._echo.sent(Frame(raw, now, unit, pdu), repeatable)
        if self._observer.hook or frame_logger.isEnabledFor(DEBUG):
            self._observer.show("tx", Frame(raw, now, unit, pdu), self.peer)
        return end

    def frame_received(self, frame: Frame) -> None:
        echo = self._echo.pending and not frame.fault and self._echo.is_echo(frame)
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
            self._echo.damage_received(frame)
        else:
            counters.frames_received += 1
            self.role.frame_received(frame)
