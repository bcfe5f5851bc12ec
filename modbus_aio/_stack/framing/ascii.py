"""The ASCII framer: a colon, hex digits with an LRC, CR, and the delimiter."""

import re
from binascii import hexlify, unhexlify

from ..checksums import lrc
from .frame import Fault, Frame
from .serial_buffer import SerialFramer
from .timing import Timing

LINE_FEED = 0x0A
MAX_FRAME = 513

COLON = ord(":")

_DIGITS = re.compile(rb"(?:[0-9A-Fa-f]{2})*")


class AsciiFramer(SerialFramer):
    """`timing.slack` is the character timeout.

    `delimiters` has the units whose delimiter was changed. A lenient framer takes the line's delimiter from
    those too, since the standard leaves open whether replies change with the requests. A frame that is heard
    may begin with `other_start` in place of the colon.
    """

    def __init__(
        self, timing: Timing, delimiter: int, delimiters: dict[int, int], other_start: int, *, lenient: bool
    ) -> None:
        super().__init__(timing)
        self._delimiter, self._delimiters, self._lenient = delimiter, delimiters, lenient
        self._starts = bytes({COLON, other_start})
        self._start = re.compile(b"[%s]" % re.escape(self._starts))
        self._end = re.compile(b"[%s]|\r." % re.escape(self._starts), re.DOTALL)

    def encode(self, unit: int, pdu: bytes, transaction: int = 0) -> bytes:
        body = unit.to_bytes() + pdu
        delimiter = self._delimiters.get(unit, self._delimiter)
        return b":%s%02X\r%c" % (hexlify(body).upper(), lrc(body), delimiter)

    def feed(self, data: bytes, now: float) -> list[Frame]:
        self._append(data, now)
        frames = []
        while self._buffer and (frame := self._next_frame()):
            frames.append(frame)
        if self._buffer:
            self.deadline = self.busy_until = now + self._timing.slack
        return frames

    def flush(self) -> list[Frame]:
        return [self._take(len(self._buffer), Fault.TRUNCATED)] if self._buffer else []

    def arriving(self, unit: int, began_by: float) -> bool:
        return (
            bool(self._buffer)
            and self._arrivals[0].time <= began_by
            and (b"%02X" % unit).startswith(self._buffer[1:3].upper())
        )

    def _next_frame(self) -> Frame | None:
        buffer = self._buffer
        if buffer[0] not in self._starts:
            return self._take(len(self._start.split(buffer, maxsplit=1)[0]), Fault.STRAY)
        found = self._end.search(buffer, 1, MAX_FRAME)
        if not found:
            return self._take(MAX_FRAME, Fault.OVERRUN) if len(buffer) >= MAX_FRAME else None
        if len(found[0]) == 1:
            return self._take(found.start(), Fault.TRUNCATED if found.start() > 1 else Fault.STRAY)
        digits, last = buffer[1 : found.start()], buffer[found.end() - 1]
        body = unhexlify(digits) if _DIGITS.fullmatch(digits) else b""
        if len(body) < 3 or not self._is_delimiter(last, body[0]):
            return self._take(found.end() - (last in self._starts), Fault.ENCODING)
        return self._take(found.end(), Fault.CHECKSUM if lrc(body) else None, body[0], body[1:-1])

    def _is_delimiter(self, character: int, unit: int) -> bool:
        if self._lenient and character in (self._delimiter, LINE_FEED):
            return True
        return character == self._delimiters.get(unit, self._delimiter)
