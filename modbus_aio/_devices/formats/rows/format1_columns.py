"""Tells the CSV files that the first release opened, and which columns it read in them.

Such a file keeps its meaning for good. So a column that was ignored then is read only if the setting
`columns` names it or `format1_corrections.py` finds it plain, and a doubt is a warning where any other file
would be refused. These rules must never get stricter. They may well pass a file that was refused, which then
merely gets the same lenience.
"""

import re
from collections.abc import Callable
from contextlib import suppress

from ...._stack.pdu.numbering import parse_table
from .cells import BLANKS, format_1_type
from .column_guesses import meant_by
from .headed_sheet import Listing
from .headings import FORMAT_1_KEYS, REQUIRED, is_hexadecimal, remark_in, squeeze
from .numerals import parse_integer, parse_number

_ACCESS = r"r[ow]?|w[or]?|read(only|write)?|write(only)?"


def format_1_columns(listing: Listing) -> dict[str, int] | None:
    """The position of each key that was read, or None if the file was refused."""
    if not (listing.sheet.delimiter and listing.header.merit.is_format_1):
        return None
    columns = _columns(listing.header.cells)
    if columns and _knows_enough(listing, columns) and _has_only_points(listing, columns):
        return columns
    return None


def _columns(headings: list[str]) -> dict[str, int] | None:
    columns: dict[str, int] = {}
    squeezed = [squeeze(each) for each in headings]
    for position, name in enumerate(squeezed):
        key = FORMAT_1_KEYS.get(name)
        # Beside "units", a column "unit" is something else.
        if key and (name == key or key not in squeezed) and columns.setdefault(key, position) != position:
            return None
    # A whole header may be written as a comment, with the # before its first cell.
    return {key: at for key, at in columns.items() if key in REQUIRED or not headings[at].startswith("#")}


def _knows_enough(listing: Listing, columns: dict[str, int]) -> bool:
    if "scale" in columns and re.search("div|÷|/", remark_in(listing.header.cells[columns["scale"]])):
        return False
    for position, heading in enumerate(listing.header.cells):
        if heading and squeeze(heading) not in FORMAT_1_KEYS and not heading.startswith("#"):
            meant = meant_by(heading, listing.filled.get(position, {}).values())
            if meant and meant not in columns:
                return False
    return True


def _has_only_points(listing: Listing, columns: dict[str, int]) -> bool:
    headings, count = listing.header.cells, len(listing.body)
    cells = {key: listing.filled.get(position, {}).values() for key, position in columns.items()}
    width = max(position for position, heading in enumerate(headings, 1) if heading)
    in_hex = is_hexadecimal(headings[columns["address"]])
    checks: dict[str, Callable[[str, str], object]] = {
        "address": lambda cell, mark: parse_integer("", cell, mark, hexadecimal=in_hex) >= 0,
        "type": lambda cell, _: (found := format_1_type(cell)) and found.size,
        "table": lambda cell, _: parse_table(cell),
        "scale": lambda cell, mark: parse_number("", cell, mark),
        "access": lambda cell, _: re.fullmatch(_ACCESS, re.sub(r"[\s/_,+&-]", "", cell.lower())),
    }
    return (
        all(len(cells[key]) == count for key in REQUIRED)
        and len(set(cells["name"])) == count
        and not any(cell not in BLANKS for row in listing.body.values() for cell in row[width:])
        and all(_passes(check, cell) for key, check in checks.items() for cell in set(cells.get(key, ())))
    )


def _passes(check: Callable[[str, str], object], cell: str) -> bool:
    for decimal_mark in ".,":
        with suppress(ValueError):
            return bool(check(cell, decimal_mark))
    return False
