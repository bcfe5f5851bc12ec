"""Finds the cells of an xls file that hold an error, which python-calamine gives as empty.

The file is a compound document (MS-CFB), which is a small file system. It is divided into sectors, and an
allocation table chains those into streams. One stream has the workbook's records (MS-XLS).
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from .omissions import Cell

# The types of the records that matter here. MS-XLS calls them Formula, EOF, BoundSheet8 and BoolErr.
_FORMULA = 0x0006
_END = 0x000A
_SHEET = 0x0085
_BOOL_OR_ERROR = 0x0205

# A higher number is no sector, but a mark such as the end of a chain.
_LAST_SECTOR = 0xFFFFFFFA
# A stream of fewer bytes than this lies in mini sectors, which are stored in the root entry's stream.
_MINI_STREAM_CUTOFF = 4096
_MINI_SECTOR_SIZE = 64
# From the file's header: the sector size as a power of two, and the first sectors of the directory, of the
# mini sectors' allocation table, and of the further lists of the main allocation table's sectors.
_HEADER = struct.Struct("<30xH16xI8xI4xI")
# The bytes of the header that list the first sectors of the main allocation table.
_FIRST_TABLE_SECTORS = slice(76, 512)
_DIRECTORY_ENTRY = struct.Struct("<64s52xII4x")


class _Entry(NamedTuple):
    """A stream's entry in the directory."""

    # In UTF-16, ended by a zero.
    name: bytes
    first_sector: int
    size: int


def errors_in_xls(data: bytes, sheet: int) -> Iterator[Cell]:
    """The cells of one sheet that hold an error. `sheet` counts all kinds of sheets, from 0."""
    stream = _workbook_stream(data)
    # The stream begins with a record for each sheet, which says where that sheet's own records start.
    starts = [int.from_bytes(body[:4], "little") for kind, body in _records(stream, 0) if kind == _SHEET]
    for kind, body in _records(stream, starts[sheet]):
        if _is_error_cell(kind, body):
            row, column = struct.unpack_from("<HH", body)
            yield row, column


def _is_error_cell(kind: int, body: bytes) -> bool:
    if kind == _BOOL_OR_ERROR:
        # Byte 7 is 0 for a bool, and 1 for an error.
        return body[7:8] == b"\1"
    if kind == _FORMULA:
        # Bytes 6 to 13 are the result. It is no number if it ends in FFFF, and then a first 2 means an error.
        return body[12:14] == b"\xff\xff" and body[6:7] == b"\2"
    return False


def _records(stream: bytes, start: int) -> Iterator[tuple[int, bytes]]:
    """The type and the body of each record, from byte `start` up to the next end record."""
    while start + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, start)
        if kind == _END:
            return
        yield kind, stream[start + 4 : start + 4 + size]
        start += 4 + size


def _workbook_stream(data: bytes) -> bytes:
    size_exponent, directory_sector, mini_table_sector, list_sector = _HEADER.unpack_from(data)
    # The header takes the place of one sector, and sector 0 follows it.
    sectors = _cut(data, 2**size_exponent)[1:]
    table = _allocation_table(data, sectors, list_sector)
    directory = _chain(sectors, table, directory_sector)
    entries = [_Entry(*fields) for fields in _DIRECTORY_ENTRY.iter_unpack(directory)]
    # Older versions of Excel call the stream "Book".
    workbook = next(each for name in ("Workbook\0", "Book\0") for each in entries if _is_named(each, name))
    if workbook.size >= _MINI_STREAM_CUTOFF:
        return _chain(sectors, table, workbook.first_sector)[: workbook.size]
    root = entries[0]
    mini_sectors = _cut(_chain(sectors, table, root.first_sector), _MINI_SECTOR_SIZE)
    mini_table = _numbers(_chain(sectors, table, mini_table_sector))
    return _chain(mini_sectors, mini_table, workbook.first_sector)[: workbook.size]


def _allocation_table(data: bytes, sectors: list[bytes], list_sector: int) -> list[int]:
    """The table that gives, for each sector, the next one in its chain.

    The header lists the first sectors of this table. Any further lists begin at `list_sector`, and each of
    them ends with the sector of the next.
    """
    table_sectors = _numbers(data[_FIRST_TABLE_SECTORS])
    while list_sector < len(sectors) and len(table_sectors) < len(sectors):
        *further, list_sector = _numbers(sectors[list_sector])
        table_sectors += further
    return _numbers(b"".join(sectors[each] for each in table_sectors if each < len(sectors)))


def _chain(sectors: list[bytes], table: list[int], sector: int) -> bytes:
    """The bytes of the chain that begins at `sector`. One that loops is cut off at the size of the file."""
    parts: list[bytes] = []
    while sector <= _LAST_SECTOR and len(parts) < len(sectors):
        parts.append(sectors[sector])
        sector = table[sector]
    return b"".join(parts)


def _is_named(entry: _Entry, name: str) -> bool:
    return entry.name.startswith(name.encode("utf-16-le"))


def _cut(data: bytes, size: int) -> list[bytes]:
    return [data[at : at + size].ljust(size, b"\0") for at in range(0, len(data), size)]


def _numbers(data: bytes) -> list[int]:
    return [number for (number,) in struct.iter_unpack("<I", data)]
