"""A frame, what can be wrong with one, and the interface of every framer."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum
from math import inf

# Stands in place of a unit id where there is none, as with bytes that are not a frame.
NO_UNIT = -1


class Fault(Enum):
    """Why some bytes are not a good frame. The values are shown to the user."""

    # The bytes do not even look like a frame. They are noise, or come from a converter.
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
    """A good frame or, if it has a fault, bytes that were thrown away. The latter are called damage.

    Every byte that a framer is given ends up in exactly one `Frame`.

    Attributes:
        raw: The bytes as they were on the wire.
        time: When the first of them was read or written.
        unit, pdu, transaction: What they carry. Damage has these as far as they can be made out.
        fault: What is wrong, or None for a good frame.
        gap: The seconds of silence before the frame, if they could be measured.
        gap_violation: Whether it came less than t3.5 after other received bytes, or had a silence inside it
            that was longer than t1.5.
    """

    raw: bytes
    time: float
    unit: int = NO_UNIT
    pdu: bytes = b""
    transaction: int = 0
    fault: Fault | None = None
    gap: float | None = None
    gap_violation: bool = False


class Framer(ABC):
    """Cuts a stream of bytes into frames.

    The link calls `feed` with each read. The framer buffers the bytes that are not yet a frame, and sets
    `deadline`. If nothing more has come by then, the link calls `expire`. All times are in seconds.
    """

    # When `expire` must next be called. It is infinite while the buffer is empty.
    deadline: float = inf
    # Until this time a frame may still be arriving, and anything that we sent would collide with it.
    busy_until: float = -inf
    # The link sets this to the earliest time at which our own last frame can have left the wire.
    # The gap before the next frame is measured from it.
    sent_until: float = -inf
    # The link sets this to the time at which the bytes being fed left the wire, if the transport knows it.
    # A virtual line does, and a real port does not.
    wire_time: float | None = None

    @abstractmethod
    def encode(self, unit: int, pdu: bytes, transaction: int = 0) -> bytes:
        """Returns the bytes of the frame that carries `pdu`."""

    @abstractmethod
    def feed(self, data: bytes, now: float) -> Iterable[Frame]:
        """Takes bytes that were read at `now`, and returns the frames that they complete.

        The bytes may have crossed the wire at any time before `now`. The result may be a generator, which
        cuts each frame only when it is asked for. The role has then seen the previous frame, and can use
        that to say what it expects next.
        """

    @abstractmethod
    def flush(self) -> list[Frame]:
        """Stops waiting for more bytes, and returns all of the buffered ones, normally as damage."""

    def expire(self, now: float) -> Iterable[Frame]:
        """Returns the frames that a silence has ended.

        The caller must have found the transport empty at `now` or later, so that the silence is proven.
        """
        return self.flush() if now >= self.deadline else []

    def datagram_ended(self) -> Iterable[Frame]:
        """The bytes last fed were a whole datagram, so they can be judged without waiting for a silence."""
        return []

    @property
    @abstractmethod
    def buffered(self) -> bytes:
        """The bytes that have been fed, and are not yet a frame."""

    @abstractmethod
    def is_arriving(self, unit: int, began_by: float) -> bool:
        """Whether the buffered bytes may be a frame from `unit` that began no later than `began_by`."""
