"""The MBAP framer, for TCP, UDP and TLS."""

import struct
from math import inf

from ..pdu.function import EXCEPTION_FLAG, MAX_PDU
from .expectations import AwaitedReplies
from .frame import Fault, Frame, Framer

# transaction id, protocol id, length, unit
_HEADER = struct.Struct(">HHHB")
_SIZE = _HEADER.size
# The header, the function code and the byte after it.
_PLAIN_START = struct.Struct(">HHHBBB")
_PLAIN_START_SIZE = _PLAIN_START.size
# The length counts the unit and the PDU.
_UNCOUNTED = _SIZE - 1
_MAX_LENGTH = MAX_PDU + 1
# Cellular converters send these between frames. Read as a frame's first byte, one always gives an
# impossible header, so it cannot be confused with a transaction id.
_HEARTBEAT = b"\xff"


def encode(unit: int, pdu: bytes, transaction: int = 0) -> bytes:
    return _HEADER.pack(transaction, 0, len(pdu) + 1, unit) + pdu


class MbapFramer(Framer):
    """It goes by the length field. After Fault.HEADER or Fault.TRUNCATED, the stream has lost its place."""

    encode = staticmethod(encode)

    def __init__(self, slack: float) -> None:
        self._slack = slack
        # Only a master knows which replies it is waiting for.
        self._awaited: AwaitedReplies | None = None
        self._held = b""
        # When the bytes held began to come, and when the stray bytes before them did, if there were any.
        self._began = self._unbroken_since = 0.0

    @property
    def held(self) -> bytes:
        return self._held

    def feed(self, data: bytes, now: float) -> list[Frame]:
        frames: list[Frame] = []
        if self._held:
            data, began = self._held + data, self._began
            self._held, self.deadline = b"", inf
        else:
            data = self._take_plain_frames(data, now, frames)
            if not data:
                return frames
            began = self._unbroken_since = now
        while len(data) >= _SIZE and (frame := self._cut(data, began)):
            frames.append(frame)
            data, began = data[len(frame.raw) :], now
            if not frame.fault:
                self._unbroken_since = now
                data = self._take_plain_frames(data, now, frames)
        if data:
            self._held, self._began, self.deadline = data, began, now + self._slack
        return frames

    def _take_plain_frames(self, data: bytes, now: float, frames: list[Frame]) -> bytes:
        """Appends the frames at the start of `data` that leave no room for doubt, and returns the rest.

        Nearly all frames are of this kind, so this is the quick path. `_cut` deals with all the others.
        """
        awaited = self._awaited
        if awaited and awaited.bends_lengths:
            return data
        start, size = 0, len(data)
        while start + _PLAIN_START_SIZE <= size:
            transaction, protocol, length, unit, function, first_byte = _PLAIN_START.unpack_from(data, start)
            end = start + _UNCOUNTED + length
            if protocol or end > size or not 2 < length <= _MAX_LENGTH:
                break
            # Devices get the length of an exception wrong. A zero after the function code may be a part of
            # the real header, if a converter has sent its MAC address first.
            if awaited and (function >= EXCEPTION_FLAG or not first_byte):
                break
            frames.append(Frame(data[start:end], now, unit, data[start + _SIZE : end], transaction))
            start = end
        return data[start:]

    def flush(self) -> list[Frame]:
        raw, self._held, self.deadline = self._held, b"", inf
        if not raw:
            return []
        fault = Fault.TRUNCATED if raw.strip(_HEARTBEAT) else Fault.STRAY
        return [Frame(raw, self._began, transaction=int.from_bytes(raw[:2]), fault=fault)]

    def datagram_ended(self) -> list[Frame]:
        return self.flush()

    def arriving(self, unit: int, began_by: float) -> bool:
        return bool(self._held.strip(_HEARTBEAT)) and self._unbroken_since <= began_by

    def _cut(self, data: bytes, began: float) -> Frame | None:
        """The first frame or damage in bytes that hold a whole header. None if more must come."""
        transaction, protocol, length, unit = _HEADER.unpack_from(data)
        end, possible = _UNCOUNTED + length, 1 < length <= _MAX_LENGTH
        if (protocol or not possible) and self._begins_with_heartbeat(data):
            # The last two may be the next frame's transaction id.
            end = max(1, len(data) - len(data.lstrip(_HEARTBEAT)) - 2)
            return Frame(data[:end], began, fault=Fault.STRAY)
        if not possible:
            return Frame(data, began, transaction=transaction, fault=Fault.HEADER)
        if end > len(data):
            return None
        return Frame(
            data[:end], began, unit, data[_SIZE:end], transaction, Fault.PROTOCOL if protocol else None
        )

    def _begins_with_heartbeat(self, data: bytes) -> bool:
        return data.startswith(_HEARTBEAT)


class ReplyFramer(MbapFramer):
    """For a master, which knows what it is waiting for, and so can find it behind foreign bytes.

    An exception is cut by its own length, whatever the header says, and so is data if the master says so.
    """

    _awaited: AwaitedReplies

    def __init__(self, slack: float, awaited: AwaitedReplies) -> None:
        super().__init__(slack)
        self._awaited = awaited

    def flush(self) -> list[Frame]:
        raw, began = self._held, self._began
        if not raw or self._is_ours(raw):
            return super().flush()
        self._held, self.deadline = b"", inf
        # What looked like a stranger's header has come to nothing, and may have hidden a reply.
        start = self._find_reply(raw) or len(raw)
        return [Frame(raw[:start], began, fault=Fault.STRAY), *self.feed(raw[start:], began), *self.flush()]

    def arriving(self, unit: int, began_by: float) -> bool:
        held = self._held
        # One byte tells nothing yet, but a lone 00 is far likelier to be padding.
        return super().arriving(unit, began_by) and (
            (len(held) == 1 and any(held)) or any(self._is_ours(held[at:]) for at in range(len(held) - 1))
        )

    def _cut(self, data: bytes, began: float) -> Frame | None:
        if len(data) == _SIZE:
            return None
        transaction, protocol, length, unit = _HEADER.unpack_from(data)
        if size := self._size_at(data, 0):
            end = _SIZE + size
            return Frame(data[:end], began, unit, data[_SIZE:end], transaction) if end <= len(data) else None
        start = self._find_reply(data)
        # A stranger's payload may hold anything. But a reply inside its header shows that to be none.
        if not protocol and 1 < length <= _MAX_LENGTH and not (start and start < _SIZE):
            # A MAC address can look like a header, and only the bytes after it tell.
            is_too_short_to_tell = len(data) <= 2 * _SIZE and self._is_ours(data[_UNCOUNTED:])
            return None if is_too_short_to_tell else super()._cut(data, began)
        if start:
            return Frame(data[:start], began, fault=Fault.STRAY)
        if data.startswith(_HEARTBEAT) or self._awaited.has_sent(transaction):
            return super()._cut(data, began)
        # The last bytes may be the start of a reply.
        return Frame(data[:-_SIZE], began, fault=Fault.STRAY) if len(data) > _MAX_LENGTH else None

    def _begins_with_heartbeat(self, data: bytes) -> bool:
        # One id in 256 begins with FF too.
        is_our_id = data[2:3] != _HEARTBEAT and self._awaited.has_sent(int.from_bytes(data[:2]))
        return super()._begins_with_heartbeat(data) and not is_our_id

    def _is_ours(self, data: bytes) -> bool:
        if len(data) > _SIZE and self._size_at(data, 0):
            return True
        return (
            len(data) > 1 and self._awaited.has_sent(int.from_bytes(data[:2])) and not data[2:4].strip(b"\0")
        )

    def _size_at(self, data: bytes, start: int) -> int | None:
        """The length of the awaited reply's PDU, if its header and function stand at `start`."""
        transaction, protocol, length, unit = _HEADER.unpack_from(data, start)
        head = data[start + _SIZE : start + _SIZE + MAX_PDU]
        size = None if protocol else self._awaited.reply_size(transaction, unit, head, length - 1)
        return size if size and 0 < size <= MAX_PDU else None

    def _find_reply(self, data: bytes) -> int | None:
        starts = (at for at in range(1, len(data) - _SIZE) if data[at + 2] == data[at + 3] == 0)
        return next((at for at in starts if self._size_at(data, at)), None)
