"""The RTU frame, and the framer that follows the standard's timing to the letter (`timing=strict`).

A frame is a unit id, a PDU and a CRC, which is sent low byte first (Serial Line, section 2.5.1):

    11     03 00 6B 00 03     76 87
    unit   PDU                CRC

The CRC of a whole frame, with its own CRC included, is 0. So `crc16(raw) == 0` is the test for a good one.

No byte marks where a frame starts or ends. The standard uses silences for that, which are named after their
length in character times: at least t3.5 between frames, and at most t1.5 inside one (section 2.5.1.1).
Most adapters blur those silences, so the default framer is the one in `rtu_adaptive.py`.
"""

from ..checksums import crc16
from ..pdu.function import MAX_PDU
from .frame import Fault, Frame
from .serial_buffer import SerialFramer, Sizes
from .timing import Timing

# These sizes are all in bytes.
CRC_SIZE = 2
# What a frame has besides its PDU: the unit id and the CRC.
OVERHEAD = 1 + CRC_SIZE
# The shortest PDU is a function code alone.
MIN_FRAME = 1 + OVERHEAD
MAX_FRAME = MAX_PDU + OVERHEAD


def has_swapped_crc(raw: bytes) -> bool:
    """Whether the frame would be good, except that its sender put the CRC's high byte first."""
    return crc16(raw[:-CRC_SIZE]) == int.from_bytes(raw[-CRC_SIZE:], "big")


class RtuFramer(SerialFramer):
    """What the strict and the adaptive framer share. `sizes` tells them how long a PDU should be."""

    def __init__(self, timing: Timing, sizes: Sizes) -> None:
        super().__init__(timing)
        self._sizes = sizes

    def encode(self, unit: int, pdu: bytes, transaction: int = 0) -> bytes:
        body = unit.to_bytes() + pdu
        return body + crc16(body).to_bytes(CRC_SIZE, "little")

    def _take_frame(self, size: int, fault: Fault | None = None) -> Frame:
        """Like `_take`, but fills in the unit and the PDU. Damage that is too short gets an empty PDU."""
        frame_bytes = self._buffer[:size]
        return self._take(size, fault, unit=frame_bytes[0], pdu=frame_bytes[1:-CRC_SIZE])

    def _breaks_gap_rules(self, size: int) -> bool:
        """Whether the frame has a silence over t1.5 inside it, or came less than t3.5 after other bytes."""
        timing = self._timing
        for arrival in self._arrivals[1:]:
            if arrival.offset >= size:
                break  # This read belongs to a later frame.
            silence = arrival.interval - arrival.size * timing.character
            if silence > timing.t15:
                return True
        # `interval` includes the read's own time on the wire. It overstates the silence, so a doubtful case
        # is not flagged. A frame that shares a read with the previous one has the interval 0, and is flagged.
        return self._arrivals[0].interval < timing.t35


class StrictFramer(RtuFramer):
    """Finds frames by the silences between them (Serial Line, section 2.5.1.1).

    After each read, the framer asks for `expire` to be called twice:

        last read          t1.5 has passed          t3.5 has passed
        |------------------|------------------------|------------------>
        A byte continues   A byte makes the frame   The frame has ended.
        the frame.         invalid (Fault.GAP).     A byte starts another.

    So two frames that are less than t3.5 apart count as one bad frame. Both marks are set one character time
    later than their names say, because a byte that begins just before a mark can only be read when it ends.

    Only a silence that `expire` has proven makes a frame invalid. A long time between two reads is no proof,
    since the event loop may have been busy while the bytes waited in the port.
    """

    def __init__(self, timing: Timing, sizes: Sizes) -> None:
        super().__init__(timing, sizes)
        # Whether the line is proven to have been silent for t1.5 since the last read.
        self._has_passed_t15 = False
        # What is already known to be wrong with the frame in the buffer.
        self._fault: Fault | None = None

    def feed(self, data: bytes, now: float) -> list[Frame]:
        frames = []
        if self._buffer:
            if self._has_ended_unnoticed(now):
                frames = self._end_frame()
            elif self._has_passed_t15:
                self._fault = Fault.GAP
        self._append(data, now)
        if len(self._buffer) > MAX_FRAME:
            # One byte stays in the buffer, with the fault. What follows before the next silence then joins
            # that byte as damage, and is not taken for a new frame.
            self._fault = Fault.OVERRUN
            frames.append(self._take_frame(len(self._buffer) - 1, Fault.OVERRUN))
        self._has_passed_t15 = False
        self.deadline = now + self._timing.character + self._timing.t15
        self.busy_until = self._frame_ends_at
        return frames

    def expire(self, now: float) -> list[Frame]:
        if now < self.deadline:
            return []
        if now >= self._frame_ends_at:
            return self._end_frame()
        self._has_passed_t15 = True
        self.deadline = self._frame_ends_at
        return []

    def flush(self) -> list[Frame]:
        if not self._fault:
            self._fault = Fault.TRUNCATED
        return self._end_frame()

    def is_arriving(self, unit: int, began_by: float) -> bool:
        if not self._buffer or self._fault:
            return False
        return self._buffer[0] == unit and self._arrivals[0].time <= began_by

    @property
    def _frame_ends_at(self) -> float:
        """The t3.5 mark: the time at which the frame ends, unless another byte comes first."""
        return self._last_read_at + self._timing.character + self._timing.t35

    def _has_ended_unnoticed(self, now: float) -> bool:
        """Whether the buffered frame had ended before the read at `now`, though `expire` has not said so.

        That happens when the event loop is late. The time alone then proves nothing, so it takes a second
        sign: a proven silence of t1.5, or a frame that is complete.
        """
        if now < self._frame_ends_at:
            return False
        return self._has_passed_t15 or self._is_complete()

    def _is_complete(self) -> bool:
        """Whether the buffer has a good CRC, and is long enough for its function."""
        raw = self._buffer
        if len(raw) < MIN_FRAME or crc16(raw) != 0:
            return False
        # The CRC is not enough: a frame whose last byte is 00 also has a good CRC without that byte.
        pdu_sizes = self._sizes(raw[0], raw[1:])
        if not pdu_sizes:
            return True  # The function's length is unknown, so there is nothing more to test.
        return len(raw) >= min(pdu_sizes) + OVERHEAD

    def _end_frame(self) -> list[Frame]:
        """Returns the whole buffer as one frame, good or bad, and gets ready for the next."""
        known_fault = self._fault
        self._fault = None
        self._has_passed_t15 = False
        if not self._buffer:
            return []
        frame = self._take_frame(len(self._buffer), known_fault or _fault_in(self._buffer))
        if known_fault is Fault.GAP:
            frame.gap_violation = True
        return [frame]


def _fault_in(raw: bytes) -> Fault | None:
    """What is wrong with a frame's length or CRC, or None if both are good."""
    if len(raw) < MIN_FRAME:
        return Fault.TRUNCATED
    if crc16(raw) == 0:
        return None
    return Fault.SWAPPED_CRC if has_swapped_crc(raw) else Fault.CHECKSUM
