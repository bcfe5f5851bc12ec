"""Functions 7, 11, 12 and 17: requests that have no fields."""

import struct
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

from ..arguments import integer, octets
from .fields import HEADER
from .function import MAX_PDU
from .request import Request
from .sizes import counted_at, counted_data

Result = TypeVar("Result")
MAX_EVENTS = 64
_BUSY = 0xFFFF
_LOG_FIELDS = struct.Struct(">HHH")


class EventCounter(NamedTuple):
    """The reply to function 11, which `Unit.get_comm_event_counter` returns. It is a named tuple.

    Attributes:
        busy: Whether the device is still carrying out an earlier command.
        event_count: How many requests the device has completed without an exception.
    """

    busy: bool
    event_count: int


class EventLog(NamedTuple):
    """The reply to function 12, which `Unit.get_comm_event_log` returns. It is a named tuple.

    Attributes:
        busy, event_count: As in `EventCounter`.
        message_count: How many messages the device has seen on its line.
        events: One byte for each of the latest events, the newest first.
    """

    busy: bool
    event_count: int
    message_count: int
    events: bytes


class Bare(Request[Result]):
    request_size = 1
    modifies = broadcastable = False
    method: ClassVar[str]

    def encode(self) -> bytes:
        return bytes([self.code])

    @classmethod
    def decode(cls, pdu: bytes) -> Self:
        if len(pdu) != 1:
            raise ValueError(f"function {cls.code} takes no data")
        return cls()

    def execute(self, handler: Any) -> Any:
        return getattr(handler, self.method)()


class ReadExceptionStatus(Bare[int]):
    code, method, reply_size = 7, "read_exception_status", 2

    def encode_reply(self, result: int) -> bytes:
        return bytes([self.code, integer("the exception status", result, 0, 0xFF)])

    def decode_reply(self, pdu: bytes) -> int:
        return int(struct.unpack("xB", pdu)[0])


class GetCommEventCounter(Bare[EventCounter]):
    code, method, reply_size = 11, "get_comm_event_counter", HEADER.size

    def encode_reply(self, result: EventCounter) -> bytes:
        return HEADER.pack(self.code, _BUSY * result.busy, result.event_count)

    def decode_reply(self, pdu: bytes) -> EventCounter:
        _, status, event_count = HEADER.unpack(pdu)
        return EventCounter(status == _BUSY, event_count)


class GetCommEventLog(Bare[EventLog]):
    code, method, reply_size = 12, "get_comm_event_log", counted_at(1)

    def encode_reply(self, result: EventLog) -> bytes:
        data = _LOG_FIELDS.pack(_BUSY * result.busy, result.event_count, result.message_count) + result.events
        return bytes([self.code, len(data)]) + data

    def decode_reply(self, pdu: bytes) -> EventLog:
        data = counted_data(pdu, 1)
        status, event_count, message_count = _LOG_FIELDS.unpack_from(data)
        return EventLog(status == _BUSY, event_count, message_count, data[_LOG_FIELDS.size :])


class ReportServerId(Bare[bytes]):
    """The data stays raw: where the id ends and the run indicator stands is up to the device."""

    code, method, reply_size = 17, "report_server_id", counted_at(1)

    def encode_reply(self, result: bytes) -> bytes:
        data = octets("the server id", result, 0, MAX_PDU - 2)
        return bytes([self.code, len(data)]) + data

    def decode_reply(self, pdu: bytes) -> bytes:
        return counted_data(pdu, 1)
