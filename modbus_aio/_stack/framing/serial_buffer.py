"""What the serial framers share: a buffer that knows when its bytes came, and so measures the gaps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import inf

from .frame import Fault, Frame, Framer
from .timing import Timing

# As `Expectations.sizes`.
Sizes = Callable[[int, bytes], Sequence[int]]


@dataclass(slots=True)
class Arrival:
    """The bytes of one read.

    Attributes:
        offset: Where they begin in the buffer.
        time: When they were read.
        wire_time: When the last of them left the wire. If that is not known, it is the time of the read.
        pause: The seconds from the previous read's `wire_time` to this one's.
        size: How many bytes there are.
    """

    offset: int
    time: float
    wire_time: float
    pause: float
    size: int


class SerialFramer(Framer):
    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self._buffer = b""
        self._arrivals: list[Arrival] = []
        # Deadlines count from the time of the last read, and gaps from the time that its bytes left the wire.
        self._last_heard = self._last_wire_time = -inf

    @property
    def held(self) -> bytes:
        return self._buffer

    def _append(self, data: bytes, now: float) -> None:
        wire_time = now if self.wire_time is None else self.wire_time
        pause = wire_time - self._last_wire_time
        self._arrivals.append(Arrival(len(self._buffer), now, wire_time, pause, len(data)))
        self._buffer += data
        self._last_heard, self._last_wire_time = now, wire_time

    def _take(self, size: int, fault: Fault | None = None, unit: int = -1, pdu: bytes = b"") -> Frame:
        """Moves the buffer's first bytes into a frame."""
        timing, arrivals = self._timing, self._arrivals
        first = arrivals[0]
        raw, self._buffer = self._buffer[:size], self._buffer[size:]
        frame = Frame(raw, first.time, unit, pdu, 0, fault)
        if timing.character:
            frame.gap = self._silence_before(first)
            frame.gap_violation = fault is not Fault.STRAY and self._breaks_gap_rules(size)
        self._arrivals = self._arrivals_from(size) if self._buffer else []
        if not self._buffer:
            self.deadline, self.busy_until = inf, -inf
        return frame

    def _silence_before(self, arrival: Arrival) -> float | None:
        pause = min(arrival.pause, arrival.wire_time - self.sent_until)
        if pause == inf:
            return None
        # A byte is delivered at the end of its character time, unless the line is not paced at all.
        on_the_wire = arrival.size * self._timing.character
        return pause - on_the_wire if pause >= on_the_wire else max(pause, 0.0)

    def _breaks_gap_rules(self, size: int) -> bool:
        return False

    def _arrivals_from(self, offset: int) -> list[Arrival]:
        later = [
            replace(each, offset=each.offset - offset) for each in self._arrivals if each.offset >= offset
        ]
        if not later or later[0].offset:
            # The cut fell inside a read, so no pause was seen there.
            split = self._arrivals[-len(later) - 1]
            later.insert(0, Arrival(0, split.time, split.wire_time, 0.0, split.offset + split.size - offset))
        return later
