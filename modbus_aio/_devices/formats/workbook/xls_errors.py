"""Finds the cells of an xls file that hold an error, which python-calamine gives as empty.

The file is a compound document (MS-CFB), in which one stream has the workbook's records (MS-XLS).
"""

import struct
from collections.abc import Iterator

from .omissions import Cell

_FORMULA, _END, _SHEET, _BOOL_OR_ERROR = 0x0006, 0x000A, 0x0085, 0x0205
_LAST_SECTOR = 0xFFFFFFFA
# A stream that is shorter lies in small sectors, within the root's stream.
_SHORTEST_STREAM, _SMALL_SECTOR = 4096, 64
_ENTRY = struct.Struct("<64s52xII4x")


def errors_in_xls(data: bytes, sheet: int) -> Iterator[Cell]:
    """`sheet` counts all kinds of sheets, from 0."""
    stream = _workbook_stream(data)
    starts = [int.from_bytes(body[:4], "little") for kind, body in _records(stream, 0) if kind == _SHEET]
    for kind, body in _records(stream, starts[sheet]):
        is_constant = kind == _BOOL_OR_ERROR and body[7:8] == b"\1"
        if is_constant or (kind == _FORMULA and body[6:7] == b"\2" and body[12:14] == b"\xff\xff"):
            row, column = struct.unpack_from("<HH", body)
            yield row, column


def _records(stream: bytes, start: int) -> Iterator[tuple[int, bytes]]:
    while start + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, start)
        if kind == _END:
            return
        yield kind, stream[start + 4 : start + 4 + size]
        start += 4 + size


def _workbook_stream(data: bytes) -> bytes:
    shift, directory, small_table, more = struct.unpack_from("<30xH16xI8xI4xI", data)
    sectors = _cut(data, 1 << shift)[1:]
    # The header lists the first sectors of the table, and a chain of further lists has the rest.
    listed = _numbers(data[76:512])
    while more < len(sectors) and len(listed) < len(sectors):
        *further, more = _numbers(sectors[more])
        listed += further
    table = _numbers(b"".join(sectors[each] for each in listed if each < len(sectors)))
    entries = list(_ENTRY.iter_unpack(_chain(sectors, table, directory)))
    first, size = next(
        each[1:] for name in ("Workbook\0", "Book\0") for each in entries if _is_named(each[0], name)
    )
    if size < _SHORTEST_STREAM:
        root = _chain(sectors, table, entries[0][1])
        sectors, table = _cut(root, _SMALL_SECTOR), _numbers(_chain(sectors, table, small_table))
    return _chain(sectors, table, first)[:size]


def _chain(sectors: list[bytes], table: list[int], sector: int) -> bytes:
    """The table gives the sector that follows each."""
    parts: list[bytes] = []
    while sector <= _LAST_SECTOR and len(parts) < len(sectors):
        parts.append(sectors[sector])
        sector = table[sector]
    return b"".join(parts)


def _is_named(field: bytes, name: str) -> bool:
    return field.startswith(name.encode("utf-16-le"))


def _cut(data: bytes, size: int) -> list[bytes]:
    return [data[at : at + size].ljust(size, b"\0") for at in range(0, len(data), size)]


def _numbers(data: bytes) -> list[int]:
    return [number for (number,) in struct.iter_unpack("<I", data)]
