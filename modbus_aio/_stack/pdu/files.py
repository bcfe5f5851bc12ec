"""Functions 20 and 21: file records.

A record is one register. A request has one or more groups, each a run of records in one file.
"""

import struct
from collections.abc import Iterable, Sequence
from typing import Any, Self

from ..arguments import integer
from ..errors import message_of
from .fields import listed, pack_registers, unpack_registers
from .function import MAX_PDU, AddressError
from .request import Confirmed, Request
from .sizes import counted_at, counted_data

# The most records in a file (Application Protocol, section 6.14).
RECORDS = 10_000
# Every group has this number in it. The standard allows no other.
_REFERENCE_TYPE = 6
# The header of a request's group: reference type, file number, first record, and length in records.
_GROUP = struct.Struct(">BHHH")


def _pack_group_headers(places: Sequence[tuple[int, int, int]]) -> list[bytes]:
    """Checks and packs each (file, record, length).

    All the lengths are checked first, so that a slave prefers exception 03 to exception 02.
    """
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


def _check_reference_types(reference_types: Iterable[int]) -> None:
    if any(reference_type != _REFERENCE_TYPE for reference_type in reference_types):
        raise AddressError(f"a group's reference type is not {_REFERENCE_TYPE}")


def _pdu_with_byte_count(code: int, parts: Iterable[bytes]) -> bytes:
    body = b"".join(parts)
    if 2 + len(body) > MAX_PDU:
        raise ValueError(f"the records take {2 + len(body)} bytes, and a PDU holds {MAX_PDU}")
    return bytes([code, len(body)]) + body


class ReadFileRecords(Request[list[list[int]]]):
    """Function 20, Read File Record (Application Protocol, section 6.14).

    Request: byte count (1), then for each group: reference type (1), file (2), record (2), length (2)
    Reply:   byte count (1), then for each group: byte count (1), reference type (1), records (2 each)
    """

    code = 20
    method = "read_file_records"
    request_size = reply_size = counted_at(1)
    modifies = broadcastable = False

    def __init__(self, groups: Iterable[tuple[int, int, int]]) -> None:
        self.groups = [(file, record, length) for file, record, length in groups]
        self._pdu = _pdu_with_byte_count(self.code, _pack_group_headers(self.groups))
        # Two bytes come before the first group, and two before the records of each.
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
        groups = [bytes([1 + 2 * len(values), _REFERENCE_TYPE]) + pack_registers(values) for values in result]
        return _pdu_with_byte_count(self.code, groups)

    def decode_reply(self, pdu: bytes) -> list[list[int]]:
        rest = counted_data(pdu, 1)
        result = []
        while rest:
            end = 1 + rest[0]
            result.append(unpack_registers(rest[2:end]))
            rest = rest[end:]
        # Encoding the result again checks every byte count and reference type at once.
        if self.encode_reply(result) != pdu:
            raise ValueError("a group in the reply has a bad length or reference type")
        return result


class WriteFileRecords(Confirmed):
    """Function 21, Write File Record (Application Protocol, section 6.15).

    Request: byte count (1), then for each group:
             reference type (1), file (2), record (2), length (2), records (2 each)
    Reply:   a copy of the request
    """

    code = 21
    method = "write_file_records"
    request_size = reply_size = counted_at(1)

    def __init__(self, groups: Iterable[tuple[int, int, Iterable[int]]]) -> None:
        self.groups = [(file, record, listed(values)) for file, record, values in groups]
        headers = _pack_group_headers([(file, record, len(values)) for file, record, values in self.groups])
        records = [pack_registers(values) for _, _, values in self.groups]
        packed_groups = [header + data for header, data in zip(headers, records, strict=True)]
        self._pdu = _pdu_with_byte_count(self.code, packed_groups)

    @classmethod
    def decode(cls, pdu: bytes) -> Self:
        rest = counted_data(pdu, 1)
        reference_types = []
        groups = []
        while rest:
            reference_type, file, record, length = _GROUP.unpack_from(rest)
            end = _GROUP.size + 2 * length
            if end > len(rest):
                raise ValueError("a group runs past the end of the request")
            reference_types.append(reference_type)
            groups.append((file, record, unpack_registers(rest[_GROUP.size : end])))
            rest = rest[end:]
        _check_reference_types(reference_types)
        return cls(groups)

    def execute(self, handler: Any) -> Any:
        return handler.write_file_records(self.groups)
