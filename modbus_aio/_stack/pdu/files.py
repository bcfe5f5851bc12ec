"""Functions 20 and 21: file records."""

import struct
from collections.abc import Iterable, Sequence
from typing import Any, Self

from ..arguments import integer
from ..errors import message_of
from .fields import listed, pack_registers, unpack_registers
from .function import MAX_PDU, AddressError
from .request import Confirmed, Request
from .sizes import counted_at, counted_data

RECORDS = 10_000
_REFERENCE_TYPE = 6
_GROUP = struct.Struct(">BHHH")


def _pack_groups(places: Sequence[tuple[int, int, int]]) -> list[bytes]:
    """Checks every (file, record, length), the lengths first, and packs them."""
    integer("the number of groups", len(places), 1, (MAX_PDU - 2) // _GROUP.size)
    for _, _, length in places:
        integer("a group's length", length, 1, 0xFFFF)
    for file, record, length in places:
        try:
            integer("a file number", file, 1, 0xFFFF)
            integer(f"the first of {length} records", record, 0, RECORDS - length)
        except ValueError as error:
            raise AddressError(message_of(error)) from None
    return [_GROUP.pack(_REFERENCE_TYPE, *place) for place in places]


def _check_reference_types(kinds: Iterable[int]) -> None:
    if any(kind != _REFERENCE_TYPE for kind in kinds):
        raise AddressError(f"a group's reference type is not {_REFERENCE_TYPE}")


def _counted(code: int, parts: Iterable[bytes]) -> bytes:
    body = b"".join(parts)
    if 2 + len(body) > MAX_PDU:
        raise ValueError(f"the records take {2 + len(body)} bytes, and a PDU holds {MAX_PDU}")
    return bytes([code, len(body)]) + body


class ReadFileRecords(Request[list[list[int]]]):
    code, method = 20, "read_file_records"
    request_size = reply_size = counted_at(1)
    modifies = broadcastable = False

    def __init__(self, groups: Iterable[tuple[int, int, int]]) -> None:
        self.groups = [(file, record, length) for file, record, length in groups]
        self._pdu = _counted(self.code, _pack_groups(self.groups))
        reply_size = 2 + sum(2 + 2 * length for _, _, length in self.groups)
        if reply_size > MAX_PDU:
            raise ValueError(f"the reply would take {reply_size} bytes, and a PDU holds {MAX_PDU}")

    def encode(self) -> bytes:
        return self._pdu

    @classmethod
    def decode(cls, pdu: bytes) -> Self:
        groups = list(_GROUP.iter_unpack(counted_data(pdu, 1)))
        _check_reference_types(group[0] for group in groups)
        return cls(group[1:] for group in groups)

    def execute(self, handler: Any) -> Any:
        return handler.read_file_records(self.groups)

    def encode_reply(self, result: Sequence[Sequence[int]]) -> bytes:
        if [len(values) for values in result] != [length for _, _, length in self.groups]:
            raise ValueError("the groups do not have the lengths that were asked for")
        return _counted(
            self.code, (bytes([1 + 2 * len(each), _REFERENCE_TYPE]) + pack_registers(each) for each in result)
        )

    def decode_reply(self, pdu: bytes) -> list[list[int]]:
        rest, result = counted_data(pdu, 1), []
        while rest:
            result.append(unpack_registers(rest[2 : 1 + rest[0]]))
            rest = rest[1 + rest[0] :]
        if self.encode_reply(result) != pdu:
            raise ValueError("a group in the reply has a bad length or reference type")
        return result


class WriteFileRecords(Confirmed):
    code, method = 21, "write_file_records"
    request_size = reply_size = counted_at(1)

    def __init__(self, groups: Iterable[tuple[int, int, Iterable[int]]]) -> None:
        self.groups = [(file, record, listed(values)) for file, record, values in groups]
        heads = _pack_groups([(file, record, len(values)) for file, record, values in self.groups])
        self._pdu = _counted(
            self.code,
            (head + pack_registers(values) for head, (_, _, values) in zip(heads, self.groups, strict=True)),
        )

    @classmethod
    def decode(cls, pdu: bytes) -> Self:
        rest, kinds, groups = counted_data(pdu, 1), [], []
        while rest:
            kind, file, record, length = _GROUP.unpack_from(rest)
            end = _GROUP.size + 2 * length
            if end > len(rest):
                raise ValueError("a group runs past the end of the request")
            kinds.append(kind)
            groups.append((file, record, unpack_registers(rest[_GROUP.size : end])))
            rest = rest[end:]
        _check_reference_types(kinds)
        return cls(groups)

    def execute(self, handler: Any) -> Any:
        return handler.write_file_records(self.groups)
