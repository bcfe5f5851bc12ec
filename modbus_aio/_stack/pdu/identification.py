"""Function 43 with MEI type 14, which reads a device's identification.

The identification consists of numbered objects, such as the vendor's name. If they do not fit into one
reply, the master reads them a page at a time.
"""

import struct
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from ..arguments import integer, octets
from ..errors import IllegalDataAddress, IllegalFunction
from .function import MAX_PDU
from .request import Request

# The access codes. Each level asks for its own objects and those of the levels below it.
LEVELS = {"basic": 1, "regular": 2, "extended": 3}
# The access code that asks for a single object.
ONE_OBJECT = 4

# Function 43 carries several services, and the MEI (Modbus Encapsulated Interface) type chooses one.
_MEI_TYPE = 0x0E
# The highest object id of each level.
_LAST_OBJECT = {1: 0x02, 2: 0x7F, 3: 0xFF}
# The value of "more follows" in every page but the last, where it is 0.
_MORE = 0xFF
# This bit of the conformity level says that the device supports ONE_OBJECT.
_INDIVIDUAL_ACCESS = 0x80
_REQUEST = struct.Struct("4B")
# The reply's fields before its objects. The class's docstring names them.
_REPLY = struct.Struct("7B")
# The most bytes in an object's value. It must fit into one reply, after its id and its length.
_MAX_VALUE = MAX_PDU - _REPLY.size - 2


class Page(NamedTuple):
    """The objects in one reply, by id.

    `next_object` is the id to ask for next, or None on the last page.
    """

    objects: dict[int, bytes]
    next_object: int | None


def checked_objects(objects: Mapping[int, str | bytes]) -> dict[int, bytes]:
    """Checks the objects' ids and lengths. Returns the values as bytes, in the order of their ids."""
    checked = {}
    for number, value in sorted(objects.items()):
        object_id = integer("an object id", number, 0, 0xFF)
        data = value.encode() if isinstance(value, str) else value
        checked[object_id] = octets(f"object {number}", data, 0, _MAX_VALUE)
    return checked


def _request_size(head: bytes) -> int | None:
    return _REQUEST.size if head[1] == _MEI_TYPE else None


def _reply_size(head: bytes) -> int | None:
    """The reply has no byte count, so its length is found by stepping over each object."""
    if head[1] != _MEI_TYPE:
        return None
    size = _REPLY.size
    object_count = head[_REPLY.size - 1]
    for _ in range(object_count):
        value_length = head[size + 1]
        size += 2 + value_length
    return size


class ReadDeviceIdentification(Request[Any]):
    """Function 43, Read Device Identification (Application Protocol, section 6.21).

    Request: MEI type (1), access code (1), first object id (1)
    Reply:   MEI type (1), access code (1), conformity level (1), more follows (1), next object id (1),
             number of objects (1), then for each object: id (1), length (1), value

    `encode_reply` takes all of a slave's objects and encodes one page. `decode_reply` returns a `Page`.
    """

    code = 43
    method = "read_device_identification"
    request_size = staticmethod(_request_size)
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
        _, _, access, first_object = _REQUEST.unpack(pdu)
        return cls(access, first_object)

    def execute(self, handler: Any) -> Any:
        return handler.read_device_identification()

    def encode_reply(self, result: Mapping[int, str | bytes]) -> bytes:
        objects = checked_objects(result)
        highest_id = max(objects, default=0)
        level = next(level for level, last_id in _LAST_OBJECT.items() if highest_id <= last_id)
        body = b""
        count = more = next_object = 0
        for number in self._wanted(objects):
            entry = bytes([number, len(objects[number])]) + objects[number]
            if _REPLY.size + len(body) + len(entry) > MAX_PDU:
                more = _MORE
                next_object = number
                break
            body += entry
            count += 1
        conformity = level | _INDIVIDUAL_ACCESS
        return _REPLY.pack(self.code, _MEI_TYPE, self.access, conformity, more, next_object, count) + body

    def _wanted(self, objects: Mapping[int, bytes]) -> list[int]:
        """The ids of the objects that the request asks for, whether or not they fit into one reply."""
        if self.access == ONE_OBJECT:
            if self.first_object not in objects:
                raise IllegalDataAddress(f"there is no object {self.first_object}")
            return [self.first_object]
        numbers = [number for number in objects if number <= _LAST_OBJECT[self.access]]
        if self.first_object not in numbers:
            # For an unknown id, the standard has the device start from the beginning.
            return numbers
        return numbers[numbers.index(self.first_object) :]

    def decode_reply(self, pdu: bytes) -> Page:
        _, mei_type, _, _, more, next_object, _ = _REPLY.unpack_from(pdu)
        if mei_type != _MEI_TYPE:
            raise ValueError(f"the reply is of type {mei_type}, not {_MEI_TYPE}")
        # The number of objects is ignored, and they are read up to the PDU's end. Devices get that number
        # wrong, as the standard's own example does.
        rest = pdu[_REPLY.size :]
        objects = {}
        while rest:
            number = rest[0]
            end = 2 + rest[1]
            if end > len(rest):
                raise ValueError(f"object {number} runs past the end of the reply")
            objects[number] = rest[2:end]
            rest = rest[end:]
        if self.access == ONE_OBJECT and self.first_object not in objects:
            raise ValueError(f"the reply does not have object {self.first_object}")
        return Page(objects, next_object if more else None)
