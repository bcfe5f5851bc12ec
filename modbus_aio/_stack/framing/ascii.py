"""The ASCII framer (Serial Line, section 2.5.2.1).

A frame is a colon, then the unit id, the PDU and the LRC as pairs of hex digits, then CR and a delimiter:

    :   11     03006B0003   7E    CR LF
        unit   PDU          LRC

The delimiter is LF, unless function 8 has changed it (Application Protocol, section 6.8.1).
"""

import re
from binascii import hexlify, unhexlify

from ..checksums import lrc
from .frame import Fault, Frame
from .serial_buffer import SerialFramer
from .timing import Timing

LINE_FEED = 0x0A
COLON = ord(":")
# The longest frame, in characters.
MAX_FRAME = 513
# The fewest bytes that a frame's digits can stand for: a unit id, a function code and the LRC.
_MIN_BODY = 3

# The standard lists only upper-case digits, but lower case does no harm.
_HEX_PAIRS = re.compile(rb"(?:[0-9A-Fa-f]{2})*")


class AsciiFramer(SerialFramer):
    """Finds frames by their first and last characters. `timing.slack` is the timeout between characters.

    Args:
        delimiter: The line's delimiter.
        delimiters: The delimiter of each unit that has been told to use another.
        other_start: A character with which a received frame may begin, in place of the colon.
        lenient: Whether the line's delimiter and LF are accepted from every unit. The standard leaves open
            whether a unit's replies change their delimiter along with its requests.
    """

    def __init__(
        self, timing: Timing, delimiter: int, delimiters: dict[int, int], other_start: int, *, lenient: bool
    ) -> None:
        super().__init__(timing)
        self._line_delimiter = delimiter
        self._unit_delimiters = delimiters
        self._is_lenient = lenient
        self._start_characters = bytes({COLON, other_start})
        any_start = b"[%s]" % re.escape(self._start_characters)
        self._start_pattern = re.compile(any_start)
        # A frame ends with CR and one more character, or is cut short by the start of the next frame.
        self._end_pattern = re.compile(b"(?P<next_start>%s)|\r." % any_start, re.DOTALL)

    def encode(self, unit: int, pdu: bytes, transaction: int = 0) -> bytes:
        body = unit.to_bytes() + pdu
        delimiter = self._unit_delimiters.get(unit, self._line_delimiter)
        return b":%s%02X\r%c" % (hexlify(body).upper(), lrc(body), delimiter)

    def feed(self, data: bytes, now: float) -> list[Frame]:
        self._append(data, now)
        frames = []
        while self._buffer:
            frame = self._take_next()
            if frame is None:
                self.deadline = self.busy_until = now + self._timing.slack
                break
            frames.append(frame)
        return frames

    def flush(self) -> list[Frame]:
        return [self._take(len(self._buffer), Fault.TRUNCATED)] if self._buffer else []

    def is_arriving(self, unit: int, began_by: float) -> bool:
        if not self._buffer or self._arrivals[0].time > began_by:
            return False
        unit_digits_so_far = self._buffer[1:3].upper()
        return (b"%02X" % unit).startswith(unit_digits_so_far)

    def _take_next(self) -> Frame | None:
        """Removes the first frame or damage from the buffer. Returns None if more characters must come."""
        buffer = self._buffer
        if buffer[0] not in self._start_characters:
            start = self._start_pattern.search(buffer)
            return self._take(start.start() if start else len(buffer), Fault.STRAY)

        ending = self._end_pattern.search(buffer, 1, MAX_FRAME)
        if not ending:
            return self._take(MAX_FRAME, Fault.OVERRUN) if len(buffer) >= MAX_FRAME else None
        if ending["next_start"]:
            # A colon discards the frame so far. A colon by itself does not count as a damaged frame.
            size = ending.start()
            return self._take(size, Fault.TRUNCATED if size > 1 else Fault.STRAY)

        size = ending.end()
        digits = buffer[1 : ending.start()]
        delimiter = buffer[size - 1]
        body = unhexlify(digits) if _HEX_PAIRS.fullmatch(digits) else b""
        if len(body) < _MIN_BODY or not self._is_delimiter(delimiter, body[0]):
            if delimiter in self._start_characters:
                size -= 1  # The character after the CR begins the next frame, so it stays in the buffer.
            return self._take(size, Fault.ENCODING)
        # The LRC of a good body, with its own LRC included, is 0.
        fault = None if lrc(body) == 0 else Fault.CHECKSUM
        return self._take(size, fault, unit=body[0], pdu=body[1:-1])

    def _is_delimiter(self, character: int, unit: int) -> bool:
        if self._is_lenient and character in (self._line_delimiter, LINE_FEED):
            return True
        return character == self._unit_delimiters.get(unit, self._line_delimiter)
