"""The MBAP framers, for TCP, UDP and TLS.

A frame is a header of seven bytes and a PDU, with no checksum (Messaging on TCP/IP, section 3.1.3):

    15 01            00 00         00 06    FF     03 00 04 00 01
    transaction id   protocol id   length   unit   PDU

The length counts the unit id and the PDU. A frame can be split over several reads, so the length is what
says where it ends (section 3.1.2).

Converters add bytes of their own. Cellular ones send FF between frames as a heartbeat, and some send their
name or MAC address first. Both framers skip heartbeats. Only a master's can skip the other bytes.
"""

import struct
from math import inf

from ..pdu.function import EXCEPTION_FLAG, MAX_PDU
from .expectations import AwaitedReplies
from .frame import Fault, Frame, Framer

# The transaction id, the protocol id, the length and the unit id.
_HEADER = struct.Struct(">HHHB")
_HEADER_SIZE = _HEADER.size
# The header, the function code and the first byte of data. The quick path looks at these.
_PREFIX = struct.Struct(">HHHBBB")
_PREFIX_SIZE = _PREFIX.size
# The size of the transaction id, in bytes. The protocol id has the same.
_ID_SIZE = 2
# How many of a frame's bytes its length does not count: all those before the unit id.
_UNCOUNTED = _HEADER_SIZE - 1
# The least length is that of a unit id and a function code.
_MIN_LENGTH = 2
_MAX_LENGTH = 1 + MAX_PDU
# If a heartbeat is read as a frame's first byte, the header is never a valid one. That tells it from a
# transaction id that begins with FF.
_HEARTBEAT = b"\xff"


def encode(unit: int, pdu: bytes, transaction: int = 0) -> bytes:
    return _HEADER.pack(transaction, 0, len(pdu) + 1, unit) + pdu


class MbapFramer(Framer):
    """Cuts frames by their length field.

    After Fault.HEADER or Fault.TRUNCATED, there is no telling where in the stream the next frame begins.
    """

    encode = staticmethod(encode)

    def __init__(self, slack: float) -> None:
        self._slack = slack
        # Only `ReplyFramer` sets this. It is here because the quick path, which both share, depends on it.
        self._awaited: AwaitedReplies | None = None
        self._buffer = b""
        # When the first of the buffered bytes was read.
        self._buffer_began_at = 0.0
        # The same, but counting any damage that came directly before them.
        self._burst_began_at = 0.0

    @property
    def buffered(self) -> bytes:
        return self._buffer

    def feed(self, data: bytes, now: float) -> list[Frame]:
        frames: list[Frame] = []
        if self._buffer:
            began_at = self._buffer_began_at
            data = self._take_buffer() + data
        else:
            data = self._cut_plain_frames(data, now, frames)
            if not data:
                return frames
            began_at = self._burst_began_at = now
        while len(data) >= _HEADER_SIZE:
            frame = self._cut(data, began_at)
            if frame is None:
                break
            frames.append(frame)
            data = data[len(frame.raw) :]
            began_at = now
            if not frame.fault:
                self._burst_began_at = now
                data = self._cut_plain_frames(data, now, frames)
        if data:
            self._buffer = data
            self._buffer_began_at = began_at
            self.deadline = now + self._slack
        return frames

    def flush(self) -> list[Frame]:
        raw = self._take_buffer()
        if not raw:
            return []
        fault = Fault.STRAY if _is_only_heartbeats(raw) else Fault.TRUNCATED
        return [Frame(raw, self._buffer_began_at, transaction=_transaction_id(raw), fault=fault)]

    def datagram_ended(self) -> list[Frame]:
        return self.flush()

    def is_arriving(self, unit: int, began_by: float) -> bool:
        return not _is_only_heartbeats(self._buffer) and self._burst_began_at <= began_by

    def _take_buffer(self) -> bytes:
        """Empties the buffer, and returns what was in it."""
        raw = self._buffer
        self._buffer = b""
        self.deadline = inf
        return raw

    def _cut_plain_frames(self, data: bytes, now: float, frames: list[Frame]) -> bytes:
        """Appends the frames at the start of `data` that leave no room for doubt, and returns the rest.

        Nearly all frames are of this kind, so this is the quick path. `_cut` deals with all the others.
        """
        awaited = self._awaited
        if awaited and awaited.allows_loose_length:
            return data
        start = 0
        size = len(data)
        while start + _PREFIX_SIZE <= size:
            transaction, protocol, length, unit, function, first_byte = _PREFIX.unpack_from(data, start)
            end = start + _UNCOUNTED + length
            # A frame of the least length has no data, so `first_byte` would not be its own.
            if protocol or end > size or not _MIN_LENGTH < length <= _MAX_LENGTH:
                break
            # A master doubts two kinds of reply. Devices get the length of an exception wrong. And if a
            # converter has sent its MAC address first, a zero here is a part of the real header.
            if awaited and (function >= EXCEPTION_FLAG or not first_byte):
                break
            frames.append(Frame(data[start:end], now, unit, data[start + _HEADER_SIZE : end], transaction))
            start = end
        return data[start:]

    def _cut(self, data: bytes, began_at: float) -> Frame | None:
        """The first frame or damage in `data`, which has at least a header. None if more must come."""
        transaction, protocol, length, unit = _HEADER.unpack_from(data)
        is_length_possible = _MIN_LENGTH <= length <= _MAX_LENGTH
        is_valid_header = protocol == 0 and is_length_possible
        if not is_valid_header and self._begins_with_heartbeat(data):
            # The last two FF may be the next frame's transaction id, so those are dropped one at a time.
            heartbeat_count = len(data) - len(data.lstrip(_HEARTBEAT))
            end = max(1, heartbeat_count - _ID_SIZE)
            return Frame(data[:end], began_at, fault=Fault.STRAY)
        if not is_length_possible:
            return Frame(data, began_at, transaction=transaction, fault=Fault.HEADER)
        end = _UNCOUNTED + length
        if end > len(data):
            return None
        # A frame of another protocol is dropped (Messaging on TCP/IP, section 4.4.2.2).
        fault = None if protocol == 0 else Fault.PROTOCOL
        return Frame(data[:end], began_at, unit, data[_HEADER_SIZE:end], transaction, fault)

    def _begins_with_heartbeat(self, data: bytes) -> bool:
        return data.startswith(_HEARTBEAT)


class ReplyFramer(MbapFramer):
    """A master's framer. It knows which replies are awaited, and so can find one behind foreign bytes.

    An exception reply is cut at its own length, whatever its header says. So is a normal reply, if the master
    allows its unit to state wrong lengths.
    """

    _awaited: AwaitedReplies

    def __init__(self, slack: float, awaited: AwaitedReplies) -> None:
        super().__init__(slack)
        self._awaited = awaited

    def flush(self) -> list[Frame]:
        if not self._buffer or self._may_begin_reply(self._buffer):
            return super().flush()
        # The bytes looked like the header of a frame that we did not ask for, but the rest never came.
        # So they were foreign bytes, and an awaited reply may be behind them.
        began_at = self._buffer_began_at
        raw = self._take_buffer()
        reply_start = self._find_reply(raw)
        if reply_start is None:
            return [Frame(raw, began_at, fault=Fault.STRAY)]
        stray = Frame(raw[:reply_start], began_at, fault=Fault.STRAY)
        return [stray, *self.feed(raw[reply_start:], began_at), *self.flush()]

    def is_arriving(self, unit: int, began_by: float) -> bool:
        if not super().is_arriving(unit, began_by):
            return False
        buffer = self._buffer
        if len(buffer) == 1:
            # One byte may begin any transaction id, but a lone 00 is far likelier to be padding.
            return buffer[0] != 0
        return any(self._may_begin_reply(buffer[start:]) for start in range(len(buffer) - 1))

    def _cut(self, data: bytes, began_at: float) -> Frame | None:
        if len(data) == _HEADER_SIZE:
            return None  # A reply cannot be recognised without its function code.
        transaction, protocol, length, unit = _HEADER.unpack_from(data)
        if pdu_size := self._reply_size_at(data, 0):
            end = _HEADER_SIZE + pdu_size
            if end > len(data):
                return None
            return Frame(data[:end], began_at, unit, data[_HEADER_SIZE:end], transaction)

        # The bytes do not begin with an awaited reply. They are some other frame, or are foreign bytes.
        reply_start = self._find_reply(data)
        is_valid_header = protocol == 0 and _MIN_LENGTH <= length <= _MAX_LENGTH
        # Another frame's data may hold anything, even what looks like our reply. But its header cannot.
        has_reply_in_header = reply_start is not None and reply_start < _HEADER_SIZE
        if is_valid_header and not has_reply_in_header:
            # The six bytes of a MAC address can look like a header. Only the bytes after them tell.
            if len(data) <= 2 * _HEADER_SIZE and self._may_begin_reply(data[_UNCOUNTED:]):
                return None
            return super()._cut(data, began_at)
        if reply_start is not None:
            return Frame(data[:reply_start], began_at, fault=Fault.STRAY)
        if data.startswith(_HEARTBEAT) or self._awaited.has_sent(transaction):
            # These are heartbeats, or a reply with a bad header. The base class reports both.
            return super()._cut(data, began_at)
        if len(data) > _MAX_LENGTH:
            # The foreign bytes must not pile up. The last few are kept, since they may begin a reply.
            return Frame(data[:-_HEADER_SIZE], began_at, fault=Fault.STRAY)
        return None

    def _begins_with_heartbeat(self, data: bytes) -> bool:
        if not data.startswith(_HEARTBEAT):
            return False
        # One in 256 of our own ids begins with FF too. But no FF follows an id, since the protocol id is 0.
        return data.startswith(_HEARTBEAT, _ID_SIZE) or not self._awaited.has_sent(_transaction_id(data))

    def _may_begin_reply(self, data: bytes) -> bool:
        """Whether `data`, which may be shorter than a header, begins as a reply to us would."""
        if len(data) > _HEADER_SIZE and self._reply_size_at(data, 0):
            return True
        if len(data) < _ID_SIZE or not self._awaited.has_sent(_transaction_id(data)):
            return False
        protocol_id_so_far = data[_ID_SIZE : 2 * _ID_SIZE]
        return int.from_bytes(protocol_id_so_far) == 0

    def _reply_size_at(self, data: bytes, start: int) -> int | None:
        """The length of an awaited reply's PDU, if its header and function code stand at `start`."""
        transaction, protocol, length, unit = _HEADER.unpack_from(data, start)
        if protocol != 0:
            return None
        pdu_start = start + _HEADER_SIZE
        size = self._awaited.reply_size(transaction, unit, data[pdu_start : pdu_start + MAX_PDU], length - 1)
        return size if size is not None and 0 < size <= MAX_PDU else None

    def _find_reply(self, data: bytes) -> int | None:
        """The first offset after 0 at which an awaited reply begins, if there is one."""
        for start in range(1, len(data) - _HEADER_SIZE):
            # Looking at the protocol id first is quick, and rules out most offsets.
            if data.startswith(b"\0\0", start + _ID_SIZE) and self._reply_size_at(data, start):
                return start
        return None


def _transaction_id(data: bytes) -> int:
    return int.from_bytes(data[:_ID_SIZE])


def _is_only_heartbeats(data: bytes) -> bool:
    """Whether there is no byte in `data` that is not a heartbeat."""
    return not data.strip(_HEARTBEAT)
