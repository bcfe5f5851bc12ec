"""The same registers in every type and byte order, for finding out what a manual means."""

from collections.abc import Iterator

import modbus_aio as mb

from ..._devices.text import shortest
from .output import Output
from .raw_address import Place
from .records import Format, Record, show, show_table

_READINGS = {
    2: (("uint16", "int16", "bytes[2]", "string[2]"), ("AB", "BA")),
    4: (("uint32", "int32", "float32"), ("ABCD", "CDAB", "BADC", "DCBA")),
    8: (("uint64", "int64", "float64"), ("ABCDEFGH", "GHEFCDAB", "CDABGHEF", "BADCFEHG", "HGFEDCBA")),
}
# What fits beside two 64-bit integers in 80 columns.
_TABLE_DIGITS = 9


def show_every_reading(out: Output, format: Format, place: Place, data: bytes) -> None:
    tables = [rows for size in _READINGS if (rows := list(_rows(place, data, size)))]
    if format is not Format.TABLE:
        records = [
            {"address": row["address"], "type": name, "order": row["order"], "value": value}
            for rows in tables
            for row in rows
            for name, value in list(row.items())[2:]
        ]
        show(out, format, records)
        return
    for rows in tables:
        if rows is not tables[0]:
            out.line("")
        for row in (row for row in rows if "float64" in row):
            row["float64"] = float(f"{row['float64']:.{_TABLE_DIGITS}g}")
        show_table(out, rows)


def _rows(place: Place, data: bytes, size: int) -> Iterator[Record]:
    """From every address, since a manual's addresses are often off by one."""
    types, orders = _READINGS[size]
    for index, start in enumerate(range(0, len(data) - size + 1, place.width)):
        for order in orders if size >= place.width or place.width not in _READINGS else ():
            row: Record = {"address": place.number + index, "order": order}
            for name in types:
                row[name] = shortest(mb.Codec(name, order=order).decode(data[start : start + size]), name)
            yield row
