"""The RTU framer for real adapters: it weighs the gaps together with length and CRC.

A read's time tells when the loop saw the bytes, not when they crossed the wire. So a long time between two
reads only marks a place where a frame *may* start. The other such places are the end of a good frame, and
a few glitch bytes past either. Nowhere else is tried: a payload can hold a valid frame.

The possible starts are tried in order, and each is in one of four states:

    WHOLE       a length that the function allows is reached, with a good CRC: the frame is passed on
    UNFINISHED  the function says that more is to come: later starts wait, since they may be payload
    OPEN        the length is unknown: likewise, but a silence with a good CRC ends the frame
    FAILED      no allowed length checks: later starts are tried, and a silence with a good CRC still counts

Waiting ends when the line has been proven silent for the slack. The CRC alone never shortens a frame whose
length is known, since a frame that ends in 00 also checks without that byte. Where the length is unknown,
the role is asked which of those readings makes sense.

Only when all that has failed, and the line is silent, is a burst looked into: for frames that ran together,
and on a socket for the awaited reply behind a converter's own bytes.
"""

from collections.abc import Callable, Iterable, Iterator
from enum import Enum, auto
from math import inf

from ..checksums import crc16
from ..pdu.function import MAX_PDU
from .expectations import AwaitedReplies
from .frame import Fault, Frame
from .rtu import MAX_FRAME, MIN_FRAME, OVERHEAD, RtuFramer, has_swapped_crc
from .serial_buffer import Sizes
from .timing import Timing

# What a UART makes of one pulse on an idle line, as when a driver switches on or off.
GLITCHES = bytes((0xFF << bits) & 0xFF for bits in range(9))
_MAX_GLITCHES = 8
# After a frame of unknown length, each costs a CRC at every possible start and end.
_MAX_TRAILING_GLITCHES = 2
# Bytes of any other value are skipped too, as a last resort, but never as far as a frame's payload.
_MAX_OTHER_STRAYS = 2
# Bounds the work per read when every read is a possible start, as on a socket.
_MAX_STARTS = 40
# How many further frames of unknown length may stand between one and a frame that is known to be whole.
_MAX_RUN_TOGETHER = 3


class State(Enum):
    WHOLE = auto()
    UNFINISHED = auto()
    OPEN = auto()
    FAILED = auto()


Span = tuple[int, int]
# (unit, a whole PDU) -> whether it is well-formed
Understands = Callable[[int, bytes], bool]


class AdaptiveFramer(RtuFramer):
    """A master on a socket gives `awaited`, since converters put texts of their own in front of replies."""

    def __init__(
        self, timing: Timing, sizes: Sizes, understands: Understands, awaited: AwaitedReplies | None = None
    ) -> None:
        super().__init__(timing, sizes)
        self._understands, self._awaited = understands, awaited
        # The buffer's length at which there is next something to decide.
        self._needed = 0
        # Set in the middle of an over-long burst, where the buffer's first byte starts nothing.
        self._adrift = False

    def feed(self, data: bytes, now: float) -> Iterable[Frame]:
        if self._adrift and not self._buffer:
            self._adrift = now - self._last_heard < self._timing.t35
        self._append(data, now)
        size = len(self._buffer)
        if size >= self._needed:
            # Nearly always the first start decides, and there is no need to look for others.
            if self._adrift or size > MAX_FRAME or self._buffer[0] in GLITCHES:
                return self._cut(silence=0.0)
            state, end = self._probe(0, silence=0.0)
            if state is State.WHOLE and end == size:
                self._needed = 0
                return [self._take_frame(end)]
            if state is not State.UNFINISHED or not end:
                return self._cut(silence=0.0)
            self._needed = end
        self.deadline = self.busy_until = now + self._timing.slack
        return []

    def expire(self, now: float) -> Iterable[Frame]:
        if now < self.deadline:
            return []
        timing = self._timing
        return self._cut(timing.slack if now >= self._last_heard + timing.slack else timing.settle)

    def datagram_ended(self) -> Iterable[Frame]:
        return self._cut(self._timing.settle)

    def flush(self) -> list[Frame]:
        frames = self._discard(len(self._buffer))
        self._needed, self._adrift = 0, False
        return frames

    def arriving(self, unit: int, began_by: float) -> bool:
        starts = self._starts()
        return any(
            unit in self._buffer[each.offset : self._past_glitches(each.offset) + _MAX_OTHER_STRAYS + 1]
            for each in self._arrivals
            if each.time <= began_by and each.offset in starts
        )

    def _cut(self, silence: float) -> Iterator[Frame]:
        self._needed, self.busy_until = 0, -inf
        while self._buffer:
            start, end = self._next_frame(silence)
            if not end and start < len(self._buffer):
                # Waiting at `start`. What lies before it is kept for one report, while there is room.
                if start and len(self._buffer) > MAX_FRAME:
                    yield from self._discard(start)
                    self._adrift = False
                break
            if not end and not silence and len(self._buffer) <= MAX_FRAME + _MAX_GLITCHES:
                break
            frames = self._discard(start)
            self._adrift = not end and not silence
            if end:
                frames.append(self._take_frame(end - start))
            yield from frames
        if self._buffer:
            timing = self._timing
            self.deadline = self._last_heard + (timing.slack if silence else timing.settle)

    def _next_frame(self, silence: float) -> Span:
        """The first good frame's place. Failing that, (the start to wait at or the buffer's end, 0)."""
        starts, size = self._starts(), len(self._buffer)
        for start in starts:
            state, first, end = self._probe_past_glitches(start, silence)
            if state is State.WHOLE and (not start or self._ends_cleanly(end, starts)):
                return first, end
            patient = silence < self._timing.slack and size - start <= MAX_FRAME + _MAX_GLITCHES
            if state is State.UNFINISHED and patient:
                if end:
                    self.busy_until = self._last_heard + self._timing.slack
                    self._needed = end if size <= MAX_FRAME else 0
                return start, 0
            if span := self._ended_by_silence(start, starts, silence, patient):
                return span
            if state is State.OPEN and patient:
                return (silence and self._within_burst(starts)) or (start, 0)
        return (silence and (self._behind_strays(starts) or self._within_burst(starts))) or (size, 0)

    def _starts(self) -> list[int]:
        t35 = self._timing.t35
        marks = [each.offset for each in self._arrivals if each.offset and each.pause >= t35]
        del marks[:-_MAX_STARTS]
        return marks if self._adrift else [0, *marks]

    def _past_glitches(self, start: int) -> int:
        head = self._buffer[start : start + _MAX_GLITCHES]
        return start + len(head) - len(head.lstrip(GLITCHES))

    def _probe_past_glitches(self, start: int, silence: float) -> tuple[State, int, int]:
        """The state at `start` or after its glitch bytes, and the span that it is about."""
        last = self._past_glitches(start) if self._buffer[start] in GLITCHES else start
        verdict = State.FAILED
        for first in range(start, last + 1):
            state, end = self._probe(first, silence)
            if state is State.WHOLE:
                return state, first, end
            if state is State.UNFINISHED and silence < self._timing.slack:
                # Glitches alone are no frame under way, and must not hold up our sending.
                return state, first, end if last < len(self._buffer) else 0
            if state is not State.FAILED:
                verdict = state
        return verdict, start, 0

    def _probe(self, start: int, silence: float = inf) -> tuple[State, int]:
        """The state at exactly `start`, with the frame's end or the least that it can be."""
        buffer = self._buffer
        if len(buffer) < start + 2:
            return State.UNFINISHED, 0
        if not buffer[start + 1]:
            return State.FAILED, 0
        sizes = self._sizes(buffer[start], buffer[start + 1 : start + 1 + MAX_PDU])
        state = State.FAILED if sizes else State.OPEN
        for size in sizes:
            end = start + size + OVERHEAD
            if not 0 < size <= MAX_PDU:
                continue
            if end > len(buffer):
                state = State.UNFINISHED
                if silence < self._timing.slack:
                    # With several readings, the next byte may change which comes first.
                    return state, end if len(sizes) == 1 else len(buffer) + 1
            elif not crc16(buffer[start:end]):
                return State.WHOLE, end
        return state, 0

    def _ends_cleanly(self, end: int, starts: list[int]) -> bool:
        """Whether a frame found after damage stands by itself, and is not part of that damage's payload."""
        while True:
            after = self._past_glitches(end)
            if after == len(self._buffer) or any(end <= start <= after for start in starts):
                return True
            state, _, end = self._probe_past_glitches(end, inf)
            if state is not State.WHOLE:
                return False

    def _ended_by_silence(self, start: int, starts: list[int], silence: float, patient: bool) -> Span | None:
        """The longest frame from `start` that has a good CRC where the line fell silent."""
        buffer = self._buffer
        # A floating line gives little but glitches, and two of them are no unit and function worth a CRC.
        last = self._past_glitches(start)
        firsts = [each for each in range(start, last + 1) if buffer[each : each + 2].strip(GLITCHES)]
        for pause in reversed([*starts, len(buffer)] if silence else starts) if firsts else ():
            ends = self._ends_before(pause)
            for first in firsts:
                good = [
                    end
                    for end in ends
                    if MIN_FRAME <= end - first <= MAX_FRAME and not crc16(buffer[first:end])
                ]
                if not good or not (end := self._likeliest_end(first, good, pause)):
                    continue
                if (
                    pause == len(buffer)
                    or not patient
                    or self._probe_past_glitches(pause, 0)[0] is State.WHOLE
                ):
                    return first, end
        return None

    def _ends_before(self, pause: int) -> range:
        """A frame ends at the pause, or before the glitches that its sender's driver makes on letting go."""
        tail = self._buffer[max(pause - _MAX_TRAILING_GLITCHES, 0) : pause]
        return range(pause - len(tail) + len(tail.rstrip(GLITCHES)), pause + 1)

    def _likeliest_end(self, first: int, ends: list[int], pause: int) -> int:
        """Chooses between ends that all have a good CRC, and so differ by zeros. 0 if that is a toss-up."""
        buffer = self._buffer
        if len(ends) > 1:
            ends = [
                end for end in ends if self._understands(buffer[first], buffer[first + 1 : end - 2])
            ] or ends
        # Next to other glitches, a last 00 may well be one of them.
        return ends[-1] if len(ends) == 1 or ends[-1] == pause else 0

    def _behind_strays(self, starts: list[int]) -> Span | None:
        for start in starts:
            for first in range(start + 1, start + _MAX_OTHER_STRAYS + 1):
                state, end = self._probe(first)
                if state is State.WHOLE and self._ends_cleanly(end, starts):
                    return first, end
        return None

    def _within_burst(self, starts: list[int]) -> Span | None:
        """A frame in a burst that does not check as a whole. Good frames must reach to the burst's end."""
        buffer = self._buffer
        if not self._adrift and buffer[:2].strip(GLITCHES) and (end := self._end_before_others(0, starts)):
            return 0, end
        for first in range(1, len(buffer) - MIN_FRAME + 1) if self._awaited else ():
            if self._awaited and self._awaited.expects(buffer[first], buffer[first + 1 :]):
                state, end = self._probe(first)
                if state is State.WHOLE and self._ends_cleanly(end, starts):
                    return first, end
        return None

    def _end_before_others(self, start: int, starts: list[int], depth: int = _MAX_RUN_TOGETHER) -> int:
        """Where a frame of unknown length ends, if others follow it with no silence. Otherwise 0."""
        buffer = self._buffer
        for end in range(min(len(buffer) - MIN_FRAME, start + MAX_FRAME), start + MIN_FRAME - 1, -1):
            if crc16(buffer[start:end]):
                continue
            state, _, after = self._probe_past_glitches(end, inf)
            if state is State.WHOLE and self._ends_cleanly(after, starts):
                return end
            return end if depth and self._end_before_others(end, starts, depth - 1) else 0
        return 0

    def _discard(self, size: int) -> list[Frame]:
        """Reports the buffer's first bytes: as a damaged frame where they have its length, or as one lump."""
        frames = []
        while size:
            glitches = min(self._past_glitches(0), size)
            end, fault = self._damage_at(glitches, size)
            if glitches and end:
                frames.append(self._take(glitches, Fault.STRAY))
                size, end = size - glitches, end - glitches
            end = end or size
            frames.append(self._take(end, fault) if fault is Fault.STRAY else self._take_frame(end, fault))
            size -= end
        return frames

    def _damage_at(self, start: int, limit: int) -> tuple[int, Fault]:
        """Where the damaged frame at `start` ends (0 if that is unclear), and what is wrong with it."""
        raw = self._buffer[start:limit]
        if self._adrift or len(raw) > MAX_FRAME + _MAX_GLITCHES:
            return 0, Fault.OVERRUN
        if len(raw.strip(GLITCHES)) <= _MAX_OTHER_STRAYS:
            return 0, Fault.STRAY
        starts = self._starts()
        ends = [size + OVERHEAD for size in self._sizes(raw[0], raw[1 : 1 + MAX_PDU])]
        for end in ends or [len(raw)]:
            if MIN_FRAME <= end <= min(len(raw), MAX_FRAME):
                if has_swapped_crc(raw[:end]):
                    return start + end, Fault.SWAPPED_CRC
                if start + end in starts or not raw[end:].strip(GLITCHES):
                    return start + end, Fault.CHECKSUM
        return 0, Fault.TRUNCATED if ends and ends[0] > len(raw) else Fault.CHECKSUM
