"""Functions 7, 11, 12 and 17, which ask for a device's status. Their requests have no fields."""

import struct
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

from ..arguments import integer, octets
from .fields import HEADER
from .function import MAX_PDU
from .request import Request
from .sizes import counted_at, counted_data

Result = TypeVar("Result")
# The most events in a device's log (Application Protocol, section 6.10).
MAX_EVENTS = 64
# The status word of a busy device. Otherwise the word is 0.
_BUSY = 0xFFFF
# The status word, the event count and the message count.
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


class StatusRequest(Request[Result]):
    """A request that consists of its function code alone."""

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


class ReadExceptionStatus(StatusRequest[int]):
    """Function 7, Read Exception Status (Application Protocol, section 6.7).

    Request: no fields
    Reply:   eight flags that the device defines (1)
    """

    code = 7
    method = "read_exception_status"
    reply_size = 2

    def encode_reply(self, result: int) -> bytes:
        return bytes([self.code, integer("the exception status", result, 0, 0xFF)])

    def decode_reply(self, pdu: bytes) -> int:
        _, flags = struct.unpack("BB", pdu)
        return int(flags)


class GetCommEventCounter(StatusRequest[EventCounter]):
    """Function 11, Get Comm Event Counter (Application Protocol, section 6.9).

    Request: no fields
    Reply:   status (2), event count (2)
    """

    code = 11
    method = "get_comm_event_counter"
    reply_size = HEADER.size

    def encode_reply(self, result: EventCounter) -> bytes:
        status = _BUSY if result.busy else 0
        return HEADER.pack(self.code, status, result.event_count)

    def decode_reply(self, pdu: bytes) -> EventCounter:
        _, status, event_count = HEADER.unpack(pdu)
        return EventCounter(status == _BUSY, event_count)


class GetCommEventLog(StatusRequest[EventLog]):
    """Function 12, Get Comm Event Log (Application Protocol, section 6.10).

    Request: no fields
    Reply:   byte count (1), status (2), event count (2), message count (2), events (1 each)
    """

    code = 12
    method = "get_comm_event_log"
    reply_size = counted_at(1)

    def encode_reply(self, result: EventLog) -> bytes:
        status = _BUSY if result.busy else 0
        data = _LOG_FIELDS.pack(status, result.event_count, result.message_count) + result.events
        return bytes([self.code, len(data)]) + data

    def decode_reply(self, pdu: bytes) -> EventLog:
        data = counted_data(pdu, 1)
        status, event_count, message_count = _LOG_FIELDS.unpack_from(data)
        return EventLog(status == _BUSY, event_count, message_count, data[_LOG_FIELDS.size :])


class ReportServerId(StatusRequest[bytes]):
    """Function 17, Report Server ID (Application Protocol, section 6.13).

    Request: no fields
    Reply:   byte count (1), id, run indicator (1), further data

    The result is all the bytes after the byte count, because only the device knows how long its id is.
    """

    code = 17
    method = "report_server_id"
    reply_size = counted_at(1)

    def encode_reply(self, result: bytes) -> bytes:
        data = octets("the server id", result, 0, MAX_PDU - 2)
        return bytes([self.code, len(data)]) + data

    def decode_reply(self, pdu: bytes) -> bytes:
        return counted_data(pdu, 1)
