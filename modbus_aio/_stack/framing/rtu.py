"""The RTU frame, and the framer that follows the standard to the letter."""

from ..checksums import crc16
from ..pdu.function import MAX_PDU
from .frame import Fault, Frame
from .serial_buffer import SerialFramer, Sizes
from .timing import Timing

# The unit before the PDU, and the CRC after it.
OVERHEAD = 3
MIN_FRAME = 1 + OVERHEAD
MAX_FRAME = MAX_PDU + OVERHEAD


def has_swapped_crc(raw: bytes) -> bool:
    return crc16(raw[:-2]) == int.from_bytes(raw[-2:], "big")


class RtuFramer(SerialFramer):
    def __init__(self, timing: Timing, sizes: Sizes) -> None:
        super().__init__(timing)
        self._sizes = sizes

    def encode(self, unit: int, pdu: bytes, transaction: int = 0) -> bytes:
        body = unit.to_bytes() + pdu
        return body + crc16(body).to_bytes(2, "little")

    def _take_frame(self, size: int, fault: Fault | None = None) -> Frame:
        return self._take(size, fault, self._buffer[0], self._buffer[1 : max(size - 2, 1)])

    def _breaks_gap_rules(self, size: int) -> bool:
        timing = self._timing
        for each in self._arrivals:
            if 0 < each.offset < size and each.pause - each.size * timing.character > timing.t15:
                return True
        return self._arrivals[0].pause < timing.t35


class StrictFramer(RtuFramer):
    """t3.5 of silence ends a frame, a gap over t1.5 spoils it, and frames closer than t3.5 are one bad one.

    A byte is delivered at the end of its character time, so each silence shows one character later. Only
    a proven silence spoils a frame: a long time between two reads may be the loop's doing.
    """

    def __init__(self, timing: Timing, sizes: Sizes) -> None:
        super().__init__(timing, sizes)
        self._paused = False
        self._spoiled: Fault | None = None

    def feed(self, data: bytes, now: float) -> list[Frame]:
        frames = []
        if self._buffer:
            if now >= self._ends_at and (self._paused or self._is_whole()):
                frames = self._finish()
            elif self._paused:
                self._spoiled = Fault.GAP
        self._append(data, now)
        if len(self._buffer) > MAX_FRAME:
            # One byte stays, so that the rest of the burst is not taken for a new frame.
            self._spoiled = Fault.OVERRUN
            frames.append(self._take_frame(len(self._buffer) - 1, Fault.OVERRUN))
        self._paused = False
        self.deadline = now + self._timing.character + min(self._timing.t15, self._timing.t35)
        self.busy_until = self._ends_at
        return frames

    def expire(self, now: float) -> list[Frame]:
        if now < self.deadline:
            return []
        if now >= self._ends_at:
            return self._finish()
        self._paused, self.deadline = True, self._ends_at
        return []

    def flush(self) -> list[Frame]:
        self._spoiled = self._spoiled or Fault.TRUNCATED
        return self._finish()

    def arriving(self, unit: int, began_by: float) -> bool:
        return (
            self._buffer[:1] == unit.to_bytes() and self._arrivals[0].time <= began_by and not self._spoiled
        )

    @property
    def _ends_at(self) -> float:
        return self._last_heard + self._timing.character + self._timing.t35

    def _is_whole(self) -> bool:
        raw = self._buffer
        if len(raw) < MIN_FRAME or crc16(raw):
            return False
        # A frame that ends in 00 already checks one byte earlier.
        sizes = self._sizes(raw[0], raw[1:])
        return not sizes or min(sizes) + OVERHEAD <= len(raw)

    def _finish(self) -> list[Frame]:
        raw, fault = self._buffer, self._spoiled
        self._paused, self._spoiled = False, None
        if not raw:
            return []
        if not fault and len(raw) < MIN_FRAME:
            fault = Fault.TRUNCATED
        elif not fault and crc16(raw):
            fault = Fault.SWAPPED_CRC if has_swapped_crc(raw) else Fault.CHECKSUM
        frame = self._take_frame(len(raw), fault)
        frame.gap_violation |= fault is Fault.GAP
        return [frame]
