"""Function 43, type 14: read device identification."""

import struct
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from ..arguments import integer, octets
from ..errors import IllegalDataAddress, IllegalFunction
from .function import MAX_PDU
from .request import Request

LEVELS = {"basic": 1, "regular": 2, "extended": 3}
ONE_OBJECT = 4

_MEI_TYPE = 0x0E
_LAST_OBJECT = {1: 0x02, 2: 0x7F, 3: 0xFF}
_MORE = 0xFF
_INDIVIDUAL_ACCESS = 0x80
_REQUEST = struct.Struct("4B")
# function, type, access code, conformity, more follows, next object, object count
_REPLY = struct.Struct("7B")
_MAX_VALUE = MAX_PDU - _REPLY.size - 2


class Page(NamedTuple):
    objects: dict[int, bytes]
    next_object: int | None


def checked_objects(objects: Mapping[int, str | bytes]) -> dict[int, bytes]:
    """The objects as bytes, in the order of their ids."""
    return {
        integer("an object id", number, 0, 0xFF): octets(
            f"object {number}", value.encode() if isinstance(value, str) else value, 0, _MAX_VALUE
        )
        for number, value in sorted(objects.items())
    }


def _reply_size(head: bytes) -> int | None:
    if head[1] != _MEI_TYPE:
        return None
    size = _REPLY.size
    for _ in range(head[_REPLY.size - 1]):
        size += 2 + head[size + 1]
    return size


class ReadDeviceIdentification(Request[Any]):
    """A slave passes in all of its objects and replies with one page of them; a master gets that Page."""

    code, method = 43, "read_device_identification"
    request_size = staticmethod(lambda head: _REQUEST.size if head[1] == _MEI_TYPE else None)
    reply_size = staticmethod(_reply_size)
    modifies = broadcastable = False

    def __init__(self, access: int, first_object: int) -> None:
        self.access = integer("the access code", access, 1, ONE_OBJECT)
        self.first_object = integer("the object id", first_object, 0, 0xFF)

    def encode(self) -> bytes:
        return _REQUEST.pack(self.code, _MEI_TYPE, self.access, self.first_object)

    @classmethod
    def decode(cls, pdu: bytes) -> Self:
        if pdu[1] != _MEI_TYPE:
            raise IllegalFunction(f"function 43 has no type {pdu[1]}")
        return cls(*_REQUEST.unpack(pdu)[2:])

    def execute(self, handler: Any) -> Any:
        return handler.read_device_identification()

    def encode_reply(self, result: Mapping[int, str | bytes]) -> bytes:
        objects = checked_objects(result)
        level = next(level for level, last in _LAST_OBJECT.items() if max(objects, default=0) <= last)
        body, count, more, next_object = b"", 0, 0, 0
        for number in self._wanted(objects):
            entry = bytes([number, len(objects[number])]) + objects[number]
            if _REPLY.size + len(body) + len(entry) > MAX_PDU:
                more, next_object = _MORE, number
                break
            body, count = body + entry, count + 1
        conformity = level | _INDIVIDUAL_ACCESS
        return _REPLY.pack(self.code, _MEI_TYPE, self.access, conformity, more, next_object, count) + body

    def _wanted(self, objects: Mapping[int, bytes]) -> list[int]:
        if self.access == ONE_OBJECT:
            if self.first_object not in objects:
                raise IllegalDataAddress(f"there is no object {self.first_object}")
            return [self.first_object]
        numbers = [number for number in objects if number <= _LAST_OBJECT[self.access]]
        return numbers[numbers.index(self.first_object) :] if self.first_object in numbers else numbers

    def decode_reply(self, pdu: bytes) -> Page:
        _, mei_type, _, _, more, next_object, _ = _REPLY.unpack_from(pdu)
        if mei_type != _MEI_TYPE:
            raise ValueError(f"the reply is of type {mei_type}, not {_MEI_TYPE}")
        # Devices get the count wrong, as the standard's own example does: the PDU's end decides.
        rest, objects = pdu[_REPLY.size :], {}
        while rest:
            number, end = rest[0], 2 + rest[1]
            if end > len(rest):
                raise ValueError(f"object {number} runs past the end of the reply")
            objects[number], rest = rest[2:end], rest[end:]
        if self.access == ONE_OBJECT and self.first_object not in objects:
            raise ValueError(f"the reply does not have object {self.first_object}")
        return Page(objects, next_object if more else None)
