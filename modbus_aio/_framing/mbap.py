"""The MBAP framer, for TCP, UDP and TLS."""

import struct
from math import inf

from .._pdu.function import MAX_PDU
from .frame import Fault, Frame, Framer

# transaction id, protocol id, length, unit
_HEADER = struct.Struct(">HHHB")
_SIZE = _HEADER.size
# The length counts the unit and the PDU.
_UNCOUNTED = _SIZE - 1
_MAX_LENGTH = MAX_PDU + 1
# Cellular converters send these between frames. Read as a frame's first byte, one always gives an
# impossible header, so it cannot be confused with a transaction id.
_HEARTBEAT = b"\xff"


def encode(unit: int, pdu: bytes, transaction: int = 0) -> bytes:
    return _HEADER.pack(transaction, 0, len(pdu) + 1, unit) + pdu


class MbapFramer(Framer):
    """After Fault.HEADER or Fault.TRUNCATED the stream has lost its place for good."""

    encode = staticmethod(encode)

    def __init__(self, slack: float) -> None:
        self._slack = slack
        self._held = b""
        self._began = 0.0

    @property
    def held(self) -> bytes:
        return self._held

    def feed(self, data: bytes, now: float) -> list[Frame]:
        began = now
        if self._held:
            data, began = self._held + data, self._began
            self._held, self.deadline = b"", inf
        frames = []
        while (size := len(data)) >= _SIZE:
            transaction, protocol, length, unit = _HEADER.unpack_from(data)
            end, possible = _UNCOUNTED + length, 1 < length <= _MAX_LENGTH
            if (protocol or not possible) and data.startswith(_HEARTBEAT):
                # The last two may be the next frame's transaction id.
                end = max(1, size - len(data.lstrip(_HEARTBEAT)) - 2)
                frames.append(Frame(data[:end], began, fault=Fault.STRAY))
            elif not possible:
                return [*frames, Frame(data, began, transaction=transaction, fault=Fault.HEADER)]
            elif end > size:
                break
            else:
                fault = Fault.PROTOCOL if protocol else None
                frames.append(Frame(data[:end], began, unit, data[_SIZE:end], transaction, fault))
                if end == size:
                    return frames
                began = now
            data = data[end:]
        if data:
            self._held, self._began, self.deadline = data, began, now + self._slack
        return frames

    def flush(self) -> list[Frame]:
        raw, self._held, self.deadline = self._held, b"", inf
        if not raw:
            return []
        fault = Fault.TRUNCATED if raw.strip(_HEARTBEAT) else Fault.STRAY
        return [Frame(raw, self._began, transaction=int.from_bytes(raw[:2]), fault=fault)]

    def arriving(self, unit: int, began_by: float) -> bool:
        return bool(self._held.strip(_HEARTBEAT)) and self._began <= began_by
