"""The default RTU framer, for real adapters. It finds frames by their length, their CRC and the silences.

The standard ends a frame at a silence of t3.5 (Serial Line, section 2.5.1.1). But a program only knows when
it read some bytes, not when they crossed the wire. A USB adapter or a busy event loop can put a long time in
the middle of a frame, or hand over two frames in one read. So this framer goes mainly by length: the role
says how long a PDU with these first bytes should be, and a good CRC at that length ends the frame at once.
That usual case is all in `feed` and `_probe`. The rest of the module recovers from noise and damage.

Words
-----
pause       At least t3.5 between two reads. The line may have been silent there, or may not.
silence     A time since the last read in which the link has checked that nothing came. See `Silence`.
glitch      A byte such as 00 or FF, which a UART makes of one pulse on an idle line. See `GLITCHES`.
start       An offset in the buffer at which a frame may begin: offset 0, and the offset after each pause.
overrun     More bytes in a row than any frame has, with no good frame among them.

The search
----------
A frame is looked for at each start in turn, and behind any glitches there. Other offsets are not tried,
because the data inside a frame can itself look like a good frame. Each start is in one of four states:

    COMPLETE        The CRC is good at a length that the function allows. The frame is passed on.
    UNFINISHED      The function needs more bytes. Later starts must wait, as they may be inside this frame.
    UNKNOWN_LENGTH  The role knows no length. Later starts wait likewise.
    FAILED          The CRC is bad at every length that the function allows. The next start is tried.

Waiting ends when the silence has lasted for `Timing.slack`. Bytes that are not COMPLETE still count as a
frame if they have a good CRC at a pause or a silence. If no start gives a frame and the line is silent, some
other offsets are tried after all: see `_frame_behind_strays` and `_frame_without_pause`. Bytes that belong
to no frame are returned as damage.

An example
----------
A slave gets three reads, with a pause before the second and the third:

    offset   0            3                  8
    bytes    11 03 00  |  FF 11 03 00 6B  |  00 03 76 87

1. After the first read, start 0 is UNFINISHED, since a request of function 3 has 8 bytes.
2. After the second, those 8 bytes have a bad CRC, so start 0 has FAILED. At start 3, FF is a glitch, and
   the frame behind it is UNFINISHED.
3. After the third, that frame is COMPLETE. Offsets 0 to 3 are returned as damage, and 4 to 11 as a good
   frame. The pause at offset 8 was only the adapter's doing.

Frames that end in 00
---------------------
A good CRC stays good if 00 is appended, and a frame that ends in 00 has a good CRC without that byte too. So
the CRC alone never ends a frame before its known length. If the length is unknown, `_likeliest_end` decides.
"""

from collections.abc import Callable, Iterable, Iterator
from enum import Enum, auto
from math import inf
from typing import NamedTuple

from ..checksums import crc16
from ..pdu.function import MAX_PDU
from .expectations import AwaitedReplies
from .frame import Fault, Frame
from .rtu import CRC_SIZE, MAX_FRAME, MIN_FRAME, OVERHEAD, RtuFramer, has_swapped_crc
from .serial_buffer import Sizes
from .timing import Timing

# The bytes that a UART makes of one pulse on an idle line, as when an RS-485 driver switches on or off.
# It takes the pulse for a start bit. The low bits come first, so they read 0 for as long as the pulse lasts.
GLITCHES = bytes.fromhex("FF FE FC F8 F0 E0 C0 80 00")
# The most glitches that are skipped in front of a frame.
_MAX_LEADING_GLITCHES = 8
# The most that are skipped after a frame that ends at a pause. Each costs a further CRC for every start.
_MAX_TRAILING_GLITCHES = 2
# The most bytes of any value that are skipped in front of a frame, as a last resort. Skipping more could
# reach into the data of a damaged frame.
_MAX_STRAY_BYTES = 2
# More bytes than this cannot be one frame, even with glitches in front.
_MAX_FRAME_WITH_GLITCHES = MAX_FRAME + _MAX_LEADING_GLITCHES
# Only this many of the latest pauses count. That limits the search on a socket, where t3.5 is 0, so that
# every read counts as following a pause.
_MAX_PAUSES = 40
# Frames that have run together are split only if one of known length follows the first, with at most this
# many others between them.
_MAX_FRAMES_BETWEEN = 3
# The unit id and the function code take this many bytes. Nothing can be said of a frame without both.
_UNIT_AND_FUNCTION = 2


class State(Enum):
    """What the bytes at one offset amount to. The module's docstring explains each state."""

    COMPLETE = auto()
    UNFINISHED = auto()
    UNKNOWN_LENGTH = auto()
    FAILED = auto()


class Silence(Enum):
    """For how long the line is proven to have been silent since the last read."""

    # Bytes have only just come.
    NONE = auto()
    # For `Timing.short_slack`. That ends a frame with a good CRC, but an unfinished one is still waited for.
    SHORT = auto()
    # For `Timing.slack`. No more bytes are waited for.
    LONG = auto()


class Span(NamedTuple):
    """The place of a good frame, which is `buffer[begin:end]`."""

    begin: int
    end: int


class Wait(NamedTuple):
    """The result of a search that cannot go on until more is known about the bytes at `start`."""

    start: int


# A function like `Expectations.understands`. It says whether a whole PDU for a unit id is well-formed.
Understands = Callable[[int, bytes], bool]


class AdaptiveFramer(RtuFramer):
    """Finds frames as the module's docstring describes.

    Only a master on a socket gives `awaited`. A serial-to-network converter may put bytes of its own in front
    of a reply, such as its name, and `awaited` lets the framer find the reply behind them.
    """

    def __init__(
        self, timing: Timing, sizes: Sizes, understands: Understands, awaited: AwaitedReplies | None = None
    ) -> None:
        super().__init__(timing, sizes)
        self._understands = understands
        self._awaited = awaited
        # While a frame is unfinished, the buffer need not be looked at again until it has this many bytes.
        self._needed_size = 0
        # Whether the buffer's first byte continues an overrun. If so, offset 0 is not a start.
        self._is_in_overrun = False

    # What the link calls

    def feed(self, data: bytes, now: float) -> Iterable[Frame]:
        if self._is_in_overrun and not self._buffer:
            # The overrun's bytes so far have been discarded. It goes on unless this read follows a pause.
            self._is_in_overrun = now - self._last_read_at < self._timing.t35
        self._append(data, now)
        size = len(self._buffer)
        if size >= self._needed_size:
            if self._is_in_overrun or size > MAX_FRAME or self._buffer[0] in GLITCHES:
                # The frame may not begin at offset 0, or the buffer may need trimming, so do the full search.
                return self._cut_frames(Silence.NONE)
            # Nearly always the buffer is one frame or the beginning of one, and no search is needed.
            state, end = self._probe(0, Silence.NONE)
            if state is State.COMPLETE and end == size:
                self._needed_size = 0
                return [self._take_frame(size)]
            if state is not State.UNFINISHED or end is None:
                return self._cut_frames(Silence.NONE)
            self._needed_size = end
        # A frame is unfinished, so wait for the rest of it.
        self.deadline = self.busy_until = now + self._timing.slack
        return []

    def expire(self, now: float) -> Iterable[Frame]:
        if now < self.deadline:
            return []
        if now >= self._last_read_at + self._timing.slack:
            return self._cut_frames(Silence.LONG)
        return self._cut_after_short_slack()

    def datagram_ended(self) -> Iterable[Frame]:
        # The end of a datagram finishes a frame that has a good CRC. But a converter may split a frame over
        # several datagrams. So act as if `short_slack` had passed. An unfinished frame then still waits,
        # unless the two slacks are equal.
        return self._cut_after_short_slack()

    def flush(self) -> list[Frame]:
        frames = self._take_damage(len(self._buffer))
        self._needed_size = 0
        self._is_in_overrun = False
        return frames

    def is_arriving(self, unit: int, began_by: float) -> bool:
        starts = self._starts()
        for arrival in self._arrivals:
            if arrival.offset in starts and arrival.time <= began_by:
                # The unit id is a frame's first byte, but glitches and stray bytes may come before it.
                last_offset = self._skip_glitches(arrival.offset) + _MAX_STRAY_BYTES
                if unit in self._buffer[arrival.offset : last_offset + 1]:
                    return True
        return False

    # The search

    def _cut_after_short_slack(self) -> Iterator[Frame]:
        # On a serial port the two slacks are equal by default, so the full one has passed as well.
        slacks_are_equal = self._timing.short_slack == self._timing.slack
        return self._cut_frames(Silence.LONG if slacks_are_equal else Silence.SHORT)

    def _cut_frames(self, silence: Silence) -> Iterator[Frame]:
        """Removes and yields all the frames and damage that are certain by now, and sets the deadline.

        The state is brought up to date before each `yield`, because the role may call the framer meanwhile.
        """
        # `_search` sets these two again if it stops at an unfinished frame.
        self._needed_size = 0
        self.busy_until = -inf
        while self._buffer:
            found = self._search(silence)
            if isinstance(found, Span):
                damage = self._take_damage(found.begin)
                self._is_in_overrun = False
                frame = self._take_frame(found.end - found.begin)
                yield from damage
                yield frame
            elif isinstance(found, Wait):
                # Drop the bytes before that start only if the buffer is too long. Otherwise keep them, so
                # that the damage is reported in one piece.
                if found.start > 0 and len(self._buffer) > MAX_FRAME:
                    damage = self._take_damage(found.start)
                    self._is_in_overrun = False
                    yield from damage
                break
            elif silence is not Silence.NONE:
                # There is no frame, and the line is silent.
                damage = self._take_damage(len(self._buffer))
                self._is_in_overrun = False
                yield from damage
            elif len(self._buffer) > _MAX_FRAME_WITH_GLITCHES:
                # There is no frame, and bytes keep coming. The buffer must not grow without limit.
                damage = self._take_damage(len(self._buffer))
                self._is_in_overrun = True
                yield from damage
            else:
                # There is no frame yet, but the search tries more once the line is silent.
                break
        if self._buffer:
            next_silence = self._timing.short_slack if silence is Silence.NONE else self._timing.slack
            self.deadline = self._last_read_at + next_silence

    def _search(self, silence: Silence) -> Span | Wait | None:
        """Returns the first good frame, or the start that must be waited for, or None if there is neither."""
        starts = self._starts()
        for start in starts:
            state, begin, end = self._probe_past_glitches(start, silence)
            if state is State.COMPLETE:
                assert end is not None
                # A match at a later start may be only data inside a damaged frame, so it must end cleanly.
                if start == 0 or self._ends_cleanly(end, starts):
                    return Span(begin, end)

            may_wait = self._may_wait_at(start, silence)
            if state is State.UNFINISHED and may_wait:
                if end is not None:
                    self._expect_bytes_up_to(end)
                return Wait(start)

            if span := self._frame_ending_at_pause(start, starts, silence):
                return span

            if state is State.UNKNOWN_LENGTH and may_wait:
                if silence is Silence.NONE:
                    return Wait(start)
                # The line has fallen silent, and no length says that more is due. Frames that have run
                # together, or the awaited reply behind a converter's bytes, need not wait for the full slack.
                return self._frame_without_pause(starts) or Wait(start)

        if silence is Silence.NONE:
            return None
        return self._frame_behind_strays(starts) or self._frame_without_pause(starts)

    def _starts(self) -> list[int]:
        """The offsets at which a frame may begin, in rising order."""
        t35 = self._timing.t35
        after_pauses = [arrival.offset for arrival in self._arrivals[1:] if arrival.interval >= t35]
        latest = after_pauses[-_MAX_PAUSES:]
        return latest if self._is_in_overrun else [0, *latest]

    def _may_wait_at(self, start: int, silence: Silence) -> bool:
        """Whether bytes that are yet to come could still complete a frame at `start`."""
        return silence is not Silence.LONG and len(self._buffer) - start <= _MAX_FRAME_WITH_GLITCHES

    def _expect_bytes_up_to(self, end: int) -> None:
        """Notes that a frame is under way, so that we do not send, and do not search again before `end`."""
        self.busy_until = self._last_read_at + self._timing.slack
        # A buffer that is too long is searched at every read, because only a search trims it.
        self._needed_size = end if len(self._buffer) <= MAX_FRAME else 0

    # Frames whose length is known

    def _probe(self, begin: int, silence: Silence) -> tuple[State, int | None]:
        """Tests for a frame at exactly the offset `begin`. Returns its state and its end.

        A caller passes `Silence.LONG` to judge only the bytes at hand, whatever the real silence is. The end
        depends on the state:

            COMPLETE    The offset at which the frame ends.
            UNFINISHED  The buffer size at which to look again. None if there is no function code yet, or if
                        the silence is LONG.
            any other   None.
        """
        buffer = self._buffer
        if len(buffer) < begin + _UNIT_AND_FUNCTION:
            return State.UNFINISHED, None
        head = buffer[begin + 1 : begin + 1 + MAX_PDU]
        if head[0] == 0:
            # 0 is not a function code (Application Protocol, section 4.1).
            return State.FAILED, None
        pdu_sizes = self._sizes(buffer[begin], head)
        if not pdu_sizes:
            return State.UNKNOWN_LENGTH, None

        state = State.FAILED
        for pdu_size in pdu_sizes:
            if not 0 < pdu_size <= MAX_PDU:
                continue  # A damaged byte count can ask for an impossible length.
            end = begin + pdu_size + OVERHEAD
            if end <= len(buffer):
                if crc16(buffer[begin:end]) == 0:
                    return State.COMPLETE, end
            elif silence is Silence.LONG:
                # The bytes for this length never came, but a less likely length may still fit.
                state = State.UNFINISHED
            elif len(pdu_sizes) == 1:
                return State.UNFINISHED, end
            else:
                # The very next byte may change which of the lengths is the likeliest.
                return State.UNFINISHED, len(buffer) + 1
        return state, None

    def _probe_past_glitches(self, start: int, silence: Silence) -> tuple[State, int, int | None]:
        """Probes at `start`, and after each glitch there. Returns the state, the beginning and the end.

        The glitches cannot simply be skipped, because their values are unit ids too: 00 is the broadcast.
        """
        after_glitches = self._skip_glitches(start)
        result = State.FAILED
        for begin in range(start, after_glitches + 1):
            state, end = self._probe(begin, silence)
            if state is State.COMPLETE:
                return state, begin, end
            if state is State.UNFINISHED and silence is not Silence.LONG:
                if after_glitches == len(self._buffer):
                    # Only glitches have come. Without an end, `_search` does not set `busy_until`, so they
                    # do not hold up our sending.
                    return state, begin, None
                return state, begin, end
            if state is not State.FAILED:
                result = state
        # The start has FAILED only if every offset has.
        return result, start, None

    def _skip_glitches(self, offset: int) -> int:
        """The offset after the glitches that stand at `offset`. That is `offset` itself if there are none."""
        window = self._buffer[offset : offset + _MAX_LEADING_GLITCHES]
        glitch_count = len(window) - len(window.lstrip(GLITCHES))
        return offset + glitch_count

    def _ends_cleanly(self, end: int, starts: list[int]) -> bool:
        """Whether only good frames and glitches lie between `end` and a pause or the buffer's end.

        That is so after a real frame. Data that only looks like a frame is followed by the rest of the frame
        around it.
        """
        while True:
            after_glitches = self._skip_glitches(end)
            if after_glitches == len(self._buffer):
                return True
            if any(end <= start <= after_glitches for start in starts):
                return True
            state, _, next_end = self._probe_past_glitches(end, Silence.LONG)
            if state is not State.COMPLETE:
                return False
            assert next_end is not None
            end = next_end

    # Frames whose length is unknown, or is not the expected one

    def _frame_ending_at_pause(self, start: int, starts: list[int], silence: Silence) -> Span | None:
        """The longest frame from `start` that has a good CRC at a pause, or at the present silence."""
        # A line that nobody drives gives long runs of glitches. Leaving those out saves many CRCs.
        offsets = range(start, self._skip_glitches(start) + 1)
        begins = [offset for offset in offsets if not self._has_only_glitches_at(offset)]
        if not begins:
            return None
        # The starts are also the offsets of the pauses. Those up to `start` do no harm here, because
        # `_has_good_crc` refuses a frame that would end before it begins.
        pauses = starts if silence is Silence.NONE else [*starts, len(self._buffer)]
        for pause in reversed(pauses):
            possible_ends = self._ends_before(pause)
            for begin in begins:
                good_ends = [end for end in possible_ends if self._has_good_crc(begin, end)]
                if not good_ends:
                    continue
                end = self._likeliest_end(begin, good_ends, pause)
                if end is not None and self._may_end_at(pause, start, silence):
                    return Span(begin, end)
        return None

    def _has_only_glitches_at(self, offset: int) -> bool:
        """Whether a frame at `offset` would have glitches for both its unit id and its function code."""
        return _is_only_glitches(self._buffer[offset : offset + _UNIT_AND_FUNCTION])

    def _has_good_crc(self, begin: int, end: int) -> bool:
        """Whether `buffer[begin:end]` has a length that a frame can have, and a good CRC."""
        return MIN_FRAME <= end - begin <= MAX_FRAME and crc16(self._buffer[begin:end]) == 0

    def _ends_before(self, pause: int) -> range:
        """The offsets at which a frame may end: at the pause, or before glitches that lead up to it.

        The sender's driver can make such glitches when it switches off.
        """
        window = self._buffer[max(pause - _MAX_TRAILING_GLITCHES, 0) : pause]
        glitch_count = len(window) - len(window.rstrip(GLITCHES))
        return range(pause - glitch_count, pause + 1)

    def _likeliest_end(self, begin: int, ends: list[int], pause: int) -> int | None:
        """Chooses among `ends`, which all give a good CRC. Returns None if there is no telling.

        Several ends differ only by 00 bytes, each of which is either a part of the frame or a glitch.
        """
        if len(ends) == 1:
            return ends[0]
        unit = self._buffer[begin]
        well_formed = [
            end for end in ends if self._understands(unit, self._buffer[begin + 1 : end - CRC_SIZE])
        ]
        if len(well_formed) == 1:
            return well_formed[0]
        longest = max(well_formed or ends)
        # If the longest candidate ends at the pause, assume that there are no glitches, and take it.
        # Otherwise glitches did follow the frame, so its last 00 may be one too, and there is no telling.
        return longest if longest == pause else None

    def _may_end_at(self, pause: int, start: int, silence: Silence) -> bool:
        """Whether a good CRC at `pause` is enough to end the frame at `start`."""
        if pause == len(self._buffer):
            return True  # This is the present silence, which is proven.
        if not self._may_wait_at(start, silence):
            return True  # No better evidence will come.
        # The pause may be inside a frame, with the CRC good by chance. A good frame after it rules that out.
        state, _, _ = self._probe_past_glitches(pause, Silence.NONE)
        return state is State.COMPLETE

    # The last resorts, once the line is silent

    def _frame_behind_strays(self, starts: list[int]) -> Span | None:
        """A frame that begins a byte or two after a start, behind bytes that are not glitches."""
        for start in starts:
            for skipped in range(1, _MAX_STRAY_BYTES + 1):
                if span := self._clean_frame_at(start + skipped, starts):
                    return span
        return None

    def _frame_without_pause(self, starts: list[int]) -> Span | None:
        """A frame that no pause separates from the bytes after it, or from those before it."""
        # Look for frames that have run together at offset 0. Skip that during an overrun, when 0 is no start,
        # and if the buffer begins with two glitches, which saves many CRCs.
        if not self._is_in_overrun and not self._has_only_glitches_at(0):
            end = self._end_before_next_frame(0, starts, _MAX_FRAMES_BETWEEN)
            if end is not None:
                return Span(0, end)
        # The reply that a master awaits may be at any offset, behind a converter's own bytes.
        if self._awaited:
            buffer = self._buffer
            for begin in range(1, len(buffer) - MIN_FRAME + 1):
                if not self._awaited.expects(buffer[begin], buffer[begin + 1 :]):
                    continue
                if span := self._clean_frame_at(begin, starts):
                    return span
        return None

    def _clean_frame_at(self, begin: int, starts: list[int]) -> Span | None:
        """The frame at exactly `begin`, if it is COMPLETE and ends cleanly."""
        state, end = self._probe(begin, Silence.LONG)
        if state is not State.COMPLETE:
            return None
        assert end is not None
        return Span(begin, end) if self._ends_cleanly(end, starts) else None

    def _end_before_next_frame(self, begin: int, starts: list[int], frames_between: int) -> int | None:
        """The end of a frame of unknown length at `begin`, if another frame follows it directly.

        The end is the last offset that gives a good CRC and leaves room for a further frame. It must be the
        last, because a frame that ends in 00 has a good CRC without that byte too. No earlier offset is tried
        if this one fails, since reporting damage is better than passing on a frame that has been cut short.

        With so many offsets to try, a CRC can be good by chance. So a COMPLETE frame must follow, either at
        once or after at most `frames_between` more frames that are found in this same way.
        """
        last_end = min(len(self._buffer) - MIN_FRAME, begin + MAX_FRAME)
        ends = reversed(range(begin + MIN_FRAME, last_end + 1))
        end = next((end for end in ends if self._has_good_crc(begin, end)), None)
        if end is None:
            return None
        state, _, next_end = self._probe_past_glitches(end, Silence.LONG)
        if state is State.COMPLETE:
            assert next_end is not None
            if self._ends_cleanly(next_end, starts):
                return end
        if frames_between == 0:
            return None
        next_end = self._end_before_next_frame(end, starts, frames_between - 1)
        return None if next_end is None else end

    # Damage

    def _take_damage(self, size: int) -> list[Frame]:
        """Removes the buffer's first `size` bytes, which are no good frame, and returns them as damage.

        Where the end of a damaged frame can be made out, that frame is reported by itself, apart from the
        glitches before it. Whatever remains is reported as one piece.
        """
        frames = []
        remaining = size
        while remaining > 0:
            glitch_count = min(self._skip_glitches(0), remaining)
            fault, frame_size = self._diagnose(glitch_count, remaining)
            if frame_size is None:
                if fault is Fault.STRAY:
                    frames.append(self._take(remaining, fault))  # Stray bytes have no unit and no PDU.
                else:
                    # The frame's extent is unclear, so any glitches stay a part of it. Its unit id is then a
                    # glitch's value, which affects only the counters and the log.
                    frames.append(self._take_frame(remaining, fault))
                break
            if glitch_count > 0:
                frames.append(self._take(glitch_count, Fault.STRAY))
            frames.append(self._take_frame(frame_size, fault))
            remaining -= glitch_count + frame_size
        return frames

    def _diagnose(self, begin: int, limit: int) -> tuple[Fault, int | None]:
        """Says what is wrong with the first frame in `buffer[begin:limit]`, and its size if that is clear."""
        raw = self._buffer[begin:limit]
        if self._is_in_overrun or len(raw) > _MAX_FRAME_WITH_GLITCHES:
            return Fault.OVERRUN, None
        if len(raw.strip(GLITCHES)) <= _MAX_STRAY_BYTES:
            # So few bytes, apart from glitches, are noise and not a damaged frame.
            return Fault.STRAY, None

        starts = self._starts()
        expected_sizes = [pdu_size + OVERHEAD for pdu_size in self._sizes(raw[0], raw[1 : 1 + MAX_PDU])]
        # If the function's length is unknown, all of the bytes are taken for one frame.
        for size in expected_sizes or [len(raw)]:
            if not MIN_FRAME <= size <= min(len(raw), MAX_FRAME):
                continue
            if has_swapped_crc(raw[:size]):
                return Fault.SWAPPED_CRC, size
            # The size is believed if a pause comes next, or nothing but glitches.
            if begin + size in starts or _is_only_glitches(raw[size:]):
                return Fault.CHECKSUM, size
        if expected_sizes and expected_sizes[0] > len(raw):
            return Fault.TRUNCATED, None
        return Fault.CHECKSUM, None


def _is_only_glitches(data: bytes) -> bool:
    """Whether there is no byte in `data` that is not a glitch."""
    return not data.strip(GLITCHES)
