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
    """One read: where its bytes begin in the buffer, when it was made, and how long after the last."""

    offset: int
    time: float
    pause: float
    size: int


class SerialFramer(Framer):
    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self._buffer = b""
        self._arrivals: list[Arrival] = []
        self._last_heard = -inf

    @property
    def held(self) -> bytes:
        return self._buffer

    def _append(self, data: bytes, now: float) -> None:
        self._arrivals.append(Arrival(len(self._buffer), now, now - self._last_heard, len(data)))
        self._buffer += data
        self._last_heard = now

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
        pause = min(arrival.pause, arrival.time - self.sent_until)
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
            later.insert(0, Arrival(0, split.time, 0.0, split.offset + split.size - offset))
        return later
