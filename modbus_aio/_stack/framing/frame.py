"""What every framer gives and promises."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum
from math import inf


class Fault(Enum):
    """Why some bytes are not a good frame."""

    STRAY = "stray bytes"
    CHECKSUM = "bad checksum"
    SWAPPED_CRC = "swapped CRC bytes"
    TRUNCATED = "unfinished frame"
    GAP = "gap inside the frame"
    OVERRUN = "too long for a frame"
    ENCODING = "not a valid ASCII frame"
    HEADER = "impossible MBAP header"
    PROTOCOL = "MBAP protocol id is not 0"


@dataclass(slots=True)
class Frame:
    """A frame or, with a fault, bytes that were thrown away. Every byte fed ends up in exactly one."""

    raw: bytes
    time: float
    # A damaged frame has these as far as they can be made out.
    unit: int = -1
    pdu: bytes = b""
    transaction: int = 0
    fault: Fault | None = None
    # The silence before the frame, and whether that, or one inside, broke the standard's limits.
    gap: float | None = None
    gap_violation: bool = False


class Framer(ABC):
    """Cuts a stream into frames. It is told the time, and names the next time it must be told."""

    # When `expire` is next due.
    deadline: float = inf
    # Until when a frame may still be arriving, so that sending would collide with it.
    busy_until: float = -inf
    # The earliest time at which our own last frame can have left the wire. The next gap is measured from it.
    sent_until: float = -inf
    # When the bytes that are being fed left the wire, if the transport knows that. A real port does not.
    wire_time: float | None = None

    @abstractmethod
    def encode(self, unit: int, pdu: bytes, transaction: int = 0) -> bytes:
        """The bytes that carry `pdu`."""

    @abstractmethod
    def feed(self, data: bytes, now: float) -> Iterable[Frame]:
        """Takes bytes that were read at `now`. They may have crossed the wire any time before.

        Frames may be cut as they are iterated, so that each can inform what is expected of the next.
        """

    @abstractmethod
    def flush(self) -> list[Frame]:
        """Gives up on the bytes held."""

    def expire(self, now: float) -> Iterable[Frame]:
        """Takes proof of silence: the port was found empty at `now` or later."""
        return self.flush() if now >= self.deadline else []

    def datagram_ended(self) -> Iterable[Frame]:
        """The bytes last fed were a whole datagram, so they can be judged without waiting for a silence."""
        return []

    @property
    @abstractmethod
    def held(self) -> bytes:
        """The bytes that are not yet a frame."""

    @abstractmethod
    def arriving(self, unit: int, began_by: float) -> bool:
        """Whether the bytes held may be a frame from `unit` that had begun by that time."""
