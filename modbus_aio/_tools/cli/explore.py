"""The same registers in every type and byte order, for finding out what a manual means."""

from collections.abc import Iterator

import modbus_aio as mb

from ..._devices.text import shortest
from .output import Output
from .raw_address import Place
from .records import Format, Record, show, show_table

# For each size of value in bytes: the types and the byte orders to show.
_READINGS = {
    2: (("uint16", "int16", "bytes[2]", "string[2]"), ("AB", "BA")),
    4: (("uint32", "int32", "float32"), ("ABCD", "CDAB", "BADC", "DCBA")),
    8: (("uint64", "int64", "float64"), ("ABCDEFGH", "GHEFCDAB", "CDABGHEF", "BADCFEHG", "HGFEDCBA")),
}
# The significant digits of a float64 in the table. So many fit beside two 64-bit integers in 80 columns.
_TABLE_DIGITS = 9


def show_every_reading(out: Output, format: Format, place: Place, data: bytes) -> None:
    """Shows a table for each size of value that the data is long enough for."""
    tables = {size: list(_rows(place, data, size)) for size in _READINGS}
    if format is Format.TABLE:
        _show_tables(out, [rows for rows in tables.values() if rows])
        return
    records = []
    for size, rows in tables.items():
        types, _ = _READINGS[size]
        for row in rows:
            for name in types:
                records.append(
                    {"address": row["address"], "type": name, "order": row["order"], "value": row[name]}
                )
    show(out, format, records)


def _show_tables(out: Output, tables: list[list[Record]]) -> None:
    for number, rows in enumerate(tables):
        if number > 0:
            out.line("")
        for row in rows:
            if "float64" in row:
                row["float64"] = float(f"{row['float64']:.{_TABLE_DIGITS}g}")
        show_table(out, rows)


def _rows(place: Place, data: bytes, size: int) -> Iterator[Record]:
    """One row for each address and byte order, with the value of `size` bytes in each type.

    A value is decoded from every address, since a manual's addresses are often off by one.
    """
    if place.width in _READINGS and size < place.width:
        return  # Each address holds a whole number of 4 or 8 bytes, and a part of one means nothing.
    types, orders = _READINGS[size]
    for index, start in enumerate(range(0, len(data) - size + 1, place.width)):
        for order in orders:
            row: Record = {"address": place.number + index, "order": order}
            for name in types:
                row[name] = shortest(mb.Codec(name, order=order).decode(data[start : start + size]), name)
            yield row
