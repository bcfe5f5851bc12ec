"""Profiles in CSV: a register map with one point in each row."""

import re
from collections.abc import Collection
from typing import Any

from .._log import logger
from . import csv_doubts, doubts
from .build import FORMAT, Document
from .csv_header import BLANKS, REQUIRED, Header, Rows, find_header, looks_like_point, rows
from .numerals import decimal_mark, parse_integer, parse_number
from .text import FileError
from .types import parse_type

# Cells that begin with # without being comments: numbers, counts, and a spreadsheet's errors.
_NO_COMMENT = re.compile(r"#(\d| of |N/A|[A-Z/0]+[!?])")


def parse_csv(file: str, text: str, decimal: str | None, settings: Collection[str]) -> Document:
    """`settings` names those that the caller gave."""
    header = find_header(text, settings)
    table = dict(rows(text, header.delimiter))
    records = _records(file, table, header)
    csv_doubts.check_unknown_columns(file, table, header, records)
    csv_doubts.check_titles(file, table, header, records, settings)
    numbers = (record.get(column, "") for record in records.values() for column in ("scale", "offset"))
    mark = decimal or decimal_mark(numbers)
    points: dict[str, Any] = {}
    row_of: dict[str, int] = {}
    for row, record in records.items():
        try:
            name = record["name"]
            if row_of.setdefault(name, row) != row:
                raise ValueError(f"the name {name!r:.80} is already in row {row_of[name]}")
            points[name] = _keys(record, header, mark)
        except ValueError as error:
            raise FileError(str(error), f"row {row}") from None
    doubts.check_offsets(points.values(), f"row {header.row}")
    if "numbering" not in settings:
        doubts.warn_of_merged_tables(file, records, settings)
    return Document({"format": FORMAT, "points": points}, lambda _, name: f"row {row_of[name]}")


def _records(file: str, table: Rows, header: Header) -> dict[int, dict[str, str]]:
    """The cells that are filled, by row and column."""
    records = {}
    width = max(position for position, cell in enumerate(header.cells, 1) if cell)
    for row, cells in table.items():
        if row <= header.row or not any(cells) or cells == header.cells:
            continue
        if cells[0].startswith("#"):
            if _NO_COMMENT.match(cells[0]) and looks_like_point(cells):
                logger.warning("%s, row %d: %r is left out, since it begins with #", file, row, cells[0])
            continue
        if any(cells[width:]):
            raise FileError(
                f"it has more cells than the header: quote any cell that has a {header.delimiter!r} in it",
                f"row {row}",
            )
        records[row] = record = {
            column: cells[position]
            for column, position in header.columns.items()
            if position < len(cells) and cells[position] not in BLANKS
        }
        if missing := [column for column in REQUIRED if column not in record]:
            raise FileError(
                f"it has no {' or '.join(missing)} (a row that is only a note must begin with #)",
                f"row {row}",
            )
    return records


def _keys(record: dict[str, str], header: Header, mark: str | None) -> dict[str, Any]:
    keys: dict[str, Any] = {column: cell for column, cell in record.items() if column != "name"}
    if re.fullmatch(r"\d+[.,]\d\d?", record["address"]) and parse_type(record["type"]).kind == "bool":
        raise ValueError(f"{record['address']} seems to name a bit: put the bit into a column bit")
    keys["address"] = parse_integer("the address", record["address"], mark, hexadecimal=header.hexadecimal)
    for column in ("scale", "offset"):
        if cell := record.get(column):
            # Between commas, a lone point is a decimal point.
            usual = "." if header.delimiter == "," and "," not in cell else None
            keys[column] = parse_number(f"the {column}", cell, mark or usual)
    if bits := keys.pop("bit", None):
        if re.search(r"-|:|\.\.", bits):
            keys["bits"] = bits
        else:
            keys["bit"] = parse_integer("the bit", bits, mark)
    if "enum" in record:
        keys["enum"] = _enum(record["enum"])
    return keys


def _enum(cell: str) -> dict[str, str] | dict[str, int]:
    pairs = [item.partition("=") for item in re.split(r"[;|\n]", cell) if item.strip()]
    enum = {code.strip(): label.strip() for code, _, label in pairs}
    if len(enum) < len(pairs) or not all(label and "=" not in label for label in enum.values()):
        raise ValueError(f"an enum is written as 0=off|1=on, with each code once, not {cell!r:.60}")
    if all(re.fullmatch("0|-?[1-9][0-9]{0,19}", label) for label in enum.values()):
        return {code: int(label) for code, label in enum.items()}
    return enum
