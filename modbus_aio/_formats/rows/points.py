"""Describes one point for each row under the header."""

import re
from collections.abc import Mapping
from typing import Any

from ..._log import logger
from ..._profiles.description import FORMAT_VERSION, Description
from ..._values.types import parse_type
from ..file_error import FileError
from ..file_format import Source
from .cells import BLANKS, looks_like_point
from .header import REQUIRED
from .misreadings import check_offsets, warn_of_merged_tables, warn_of_titles
from .numerals import decimal_mark, parse_integer, parse_number
from .sheet import Records, Sheet
from .unknown_columns import check_unknown_columns

# Cells that begin with # without being comments: numbers, counts, and a spreadsheet's errors.
_NO_COMMENT = re.compile(r"#(\d| of |N/A|[A-Z/0]+[!?])")


def describe_sheet(sheet: Sheet, source: Source) -> Description:
    records = _records(source.file, sheet)
    check_unknown_columns(source.file, sheet, records)
    warn_of_titles(source.file, sheet, records, source.settings)
    numbers = (record.get(column, "") for record in records.values() for column in ("scale", "offset"))
    mark = source.decimal or decimal_mark(numbers)
    points: dict[str, Any] = {}
    row_of: dict[str, int] = {}
    for row, record in records.items():
        try:
            name = record["name"]
            if row_of.setdefault(name, row) != row:
                raise ValueError(f"the name {name!r:.80} is already in row {row_of[name]}")
            points[name] = _keys(record, sheet, mark)
        except ValueError as error:
            raise FileError(str(error), f"row {row}") from None
    check_offsets(points.values(), f"row {sheet.header.row}")
    warn_of_merged_tables(source.file, records, source.settings)
    return Description({"format": FORMAT_VERSION, "points": points}, lambda _, name: f"row {row_of[name]}")


def _records(file: str, sheet: Sheet) -> Records:
    header, records = sheet.header, {}
    width = max(position for position, cell in enumerate(header.cells, 1) if cell)
    for row, cells in sheet.rows.items():
        if row <= header.row or not any(cells) or cells == header.cells:
            continue
        if cells[0].startswith("#"):
            if _NO_COMMENT.match(cells[0]) and looks_like_point(cells):
                logger.warning("%s, row %d: %r is left out, since it begins with #", file, row, cells[0])
            continue
        if any(cells[width:]):
            raise FileError(f"it has more cells than the header: {sheet.spare_cell_advice}", f"row {row}")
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


def _keys(record: Mapping[str, str], sheet: Sheet, mark: str | None) -> dict[str, Any]:
    keys: dict[str, Any] = {column: cell for column, cell in record.items() if column != "name"}
    if re.fullmatch(r"\d+[.,]\d\d?", record["address"]) and parse_type(record["type"]).is_bool:
        raise ValueError(f"{record['address']} seems to name a bit: put the bit into a column bit")
    keys["address"] = parse_integer(
        "the address", record["address"], mark, hexadecimal=sheet.header.hexadecimal
    )
    for column in ("scale", "offset"):
        if cell := record.get(column):
            usual = "." if sheet.point_is_decimal and "," not in cell else None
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
