"""Function 8, whose sub-functions test a serial line and read or reset a device's counters."""

import struct
from enum import IntEnum
from typing import Any, Self

from ..arguments import integer, octets
from ..errors import IllegalFunction
from .fields import HEADER
from .function import MAX_PDU
from .request import Request

# With this data, RESTART also clears the event log (Application Protocol, section 6.8.1).
CLEAR_LOG = 0xFF00
# The function code and the sub-function, with which both the request and the reply begin.
_SUB_FUNCTION = struct.Struct(">BH")


class Diagnostic(IntEnum):
    """The sub-functions of function 8."""

    LOOP_BACK = 0
    RESTART = 1
    REGISTER = 2
    CHANGE_DELIMITER = 3
    LISTEN_ONLY = 4
    CLEAR_COUNTERS = 10
    BUS_MESSAGES = 11
    BUS_ERRORS = 12
    EXCEPTIONS = 13
    SERVER_MESSAGES = 14
    NO_RESPONSES = 15
    NAKS = 16
    BUSY_REPLIES = 17
    OVERRUNS = 18
    CLEAR_OVERRUNS = 20


_STANDARD = frozenset(Diagnostic)
# The sub-functions that read a counter or the diagnostic register.
_READINGS = frozenset({Diagnostic.REGISTER, *range(Diagnostic.BUS_MESSAGES, Diagnostic.OVERRUNS + 1)})
_READ_ONLY = _READINGS | {Diagnostic.LOOP_BACK}
# The sub-functions whose reply, if they have one, is a copy of the request.
_ANSWERED_BY_COPY = _STANDARD - _READINGS


def _size(head: bytes) -> int | None:
    """The length of a request or a reply, if its sub-function always has one word of data."""
    _, sub_function = _SUB_FUNCTION.unpack_from(head)
    if sub_function == Diagnostic.LOOP_BACK or sub_function not in _STANDARD:
        return None
    return HEADER.size


def _takes_data(sub_function: int, data: bytes) -> bool:
    """Whether a standard sub-function may have this data (Application Protocol, section 6.8.1)."""
    if sub_function == Diagnostic.LOOP_BACK or data == b"\0\0":
        return True
    if sub_function == Diagnostic.RESTART:
        return data == CLEAR_LOG.to_bytes(2)
    if sub_function == Diagnostic.CHANGE_DELIMITER:
        # The first byte is the new delimiter.
        return data[1:] == b"\0"
    return False


class Diagnostics(Request[bytes]):
    """Function 8, Diagnostics (Application Protocol, section 6.8).

    Request: sub-function (2), data (2, or any number of words for LOOP_BACK)
    Reply:   sub-function (2), data of the same length

    The result is the reply's data. LISTEN_ONLY gets no reply.
    """

    code = 8
    method = "diagnostics"
    request_size = reply_size = staticmethod(_size)

    def __init__(self, sub_function: int, data: bytes) -> None:
        self.sub_function = integer("the sub-function", sub_function, 0, 0xFFFF)
        self.data = octets("the data", data, 0, MAX_PDU - _SUB_FUNCTION.size)
        if len(self.data) % 2:
            raise ValueError("the data of a diagnostic must be whole 16-bit words")
        self.modifies = self.broadcastable = sub_function not in _READ_ONLY
        self.reply_is_copy = sub_function in _ANSWERED_BY_COPY
        self.expects_reply = sub_function != Diagnostic.LISTEN_ONLY

    def encode(self) -> bytes:
        # The request has the same layout as the reply.
        return self.encode_reply(self.data)

    @classmethod
    def decode(cls, pdu: bytes) -> Self:
        _, sub_function = _SUB_FUNCTION.unpack_from(pdu)
        data = pdu[_SUB_FUNCTION.size :]
        if sub_function not in _STANDARD:
            raise IllegalFunction(f"there is no sub-function {sub_function}")
        if not _takes_data(sub_function, data):
            raise ValueError(f"sub-function {sub_function} does not take the data {data.hex(' ')}")
        return cls(sub_function, data)

    def execute(self, handler: Any) -> Any:
        return handler.diagnostics(self.sub_function, self.data)

    def encode_reply(self, result: bytes) -> bytes:
        return _SUB_FUNCTION.pack(self.code, self.sub_function) + result

    def decode_reply(self, pdu: bytes) -> bytes:
        _, sub_function = _SUB_FUNCTION.unpack_from(pdu)
        data = pdu[_SUB_FUNCTION.size :]
        if sub_function != self.sub_function:
            raise ValueError(f"the reply is to sub-function {sub_function}, not {self.sub_function}")
        if self.reply_is_copy and data != self.data:
            raise ValueError(f"the reply repeats {data.hex(' ')}, not {self.data.hex(' ')}")
        if len(data) != len(self.data):
            raise ValueError(f"the reply has {len(data)} bytes of data, not {len(self.data)}")
        return data

    def size_of_reply(self, head: bytes) -> int:
        return _SUB_FUNCTION.size + len(self.data)
