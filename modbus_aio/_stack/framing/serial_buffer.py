"""The base of the RTU and ASCII framers: a buffer that remembers when each of its bytes was read.

From those times it works out the silence before each frame, which the standard calls a gap.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import inf

from .frame import NO_UNIT, Fault, Frame, Framer
from .timing import Timing

# A function like `Expectations.sizes`. It takes a unit id and the first bytes of a PDU, and returns the
# lengths that the PDU may have.
Sizes = Callable[[int, bytes], Sequence[int]]


@dataclass(slots=True)
class Arrival:
    """The record of one read from the transport.

    Attributes:
        offset: Where its bytes begin in the buffer.
        time: When they were read.
        wire_time: When the last of them left the wire. If that is not known, it is the time of the read.
        interval: The seconds from the previous read's `wire_time` to this one's. That is any silence
            between the two, plus the time that this read's own bytes took. It is infinite for the first read.
        size: How many bytes were read.
    """

    offset: int
    time: float
    wire_time: float
    interval: float
    size: int


class SerialFramer(Framer):
    """A subclass adds each read with `_append`, decides where a frame ends, and removes it with `_take`."""

    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self._buffer = b""
        # The reads that the buffer is made of, the oldest first. The first one is always at offset 0.
        self._arrivals: list[Arrival] = []
        # When the latest read was made. Deadlines count from this.
        self._last_read_at = -inf
        # When that read's bytes left the wire. Gaps count from this.
        self._last_wire_time = -inf

    @property
    def buffered(self) -> bytes:
        return self._buffer

    def _append(self, data: bytes, now: float) -> None:
        wire_time = now if self.wire_time is None else self.wire_time
        interval = wire_time - self._last_wire_time
        self._arrivals.append(Arrival(len(self._buffer), now, wire_time, interval, len(data)))
        self._buffer += data
        self._last_read_at = now
        self._last_wire_time = wire_time

    def _take(self, size: int, fault: Fault | None = None, unit: int = NO_UNIT, pdu: bytes = b"") -> Frame:
        """Removes the first `size` bytes from the buffer, and returns them as a frame."""
        first_read = self._arrivals[0]
        frame = Frame(self._buffer[:size], first_read.time, unit, pdu)
        frame.fault = fault
        # On a socket whose URL gives no baud rate, the character time is 0 and gaps are not measured.
        if self._timing.character:
            frame.gap = self._silence_before(first_read)
            if fault is not Fault.STRAY:
                frame.gap_violation = self._breaks_gap_rules(size)

        self._buffer = self._buffer[size:]
        if self._buffer:
            self._arrivals = self._arrivals_after_removing(size)
        else:
            self._arrivals = []
            self.deadline = inf
            self.busy_until = -inf
        return frame

    def _silence_before(self, arrival: Arrival) -> float | None:
        """The seconds for which the line was idle before a read's first byte. None if nothing came before.

        A byte can only be read once all of it has crossed the wire. So if 3 bytes of 1 ms each are read
        10 ms after the previous ones, the line was idle for 7 ms.
        """
        # The line was last active with the previous read or with our own frame, whichever ended later.
        interval = min(arrival.interval, arrival.wire_time - self.sent_until)
        if interval == inf:
            return None
        time_on_wire = arrival.size * self._timing.character
        if interval >= time_on_wire:
            return interval - time_on_wire
        # The bytes came faster than the baud rate allows, as on a pseudo-terminal, so they took no time.
        # The interval is negative if they came before our own frame was reckoned to end.
        return max(interval, 0.0)

    def _breaks_gap_rules(self, size: int) -> bool:
        """Whether the frame in the first `size` bytes breaks a rule on gaps. Only RTU has such rules."""
        return False

    def _arrivals_after_removing(self, size: int) -> list[Arrival]:
        """The records of the reads as they must be once the buffer's first `size` bytes are gone.

        For example, the buffer has reads of 5, 6 and 4 bytes, at offsets 0, 5 and 11. Removing 8 bytes
        leaves the last 3 bytes of the second read at offset 0, and the third read at offset 3.
        """
        untouched = [
            replace(arrival, offset=arrival.offset - size)
            for arrival in self._arrivals
            if arrival.offset >= size
        ]
        if untouched and untouched[0].offset == 0:
            return untouched
        # The cut falls inside a read. The rest of that read followed the removed bytes with no interval.
        cut_read = [arrival for arrival in self._arrivals if arrival.offset < size][-1]
        bytes_left = cut_read.offset + cut_read.size - size
        return [replace(cut_read, offset=0, interval=0.0, size=bytes_left), *untouched]
