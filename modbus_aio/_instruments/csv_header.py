"""Finds a register map's header row, its delimiter, and what each column holds."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from . import doubts
from .text import FileError
from .types import ValueType, parse_type

Rows = dict[int, list[str]]

REQUIRED = ("name", "address", "type")
BLANKS = ("", "-", "\u2013", "\u2014", "n/a", "N/A")
_SPELLINGS = {
    "name": "pointname tagname",
    "address": "addr registeraddress modbusaddress",
    "type": "datatype",
    "table": "registertype regtype registertable",
    "order": "byteorder",
    "scale": "scaling scalefactor scalingfactor factor multiplier multiplyby",
    "offset": "",
    "units": "unit uom engineeringunit engineeringunits engunit engunits unitofmeasure unitofmeasurement",
    "access": "rw readwrite",
    "bit": "bits bitno bitnumber bitposition",
    "enum": "",
    "description": "",
}
_COLUMNS = {name: column for column, others in _SPELLINGS.items() for name in (column, *others.split())}
_DELIMITERS = ",;\t|"
_MAX_TITLE_ROWS = 100


class Header(NamedTuple):
    row: int
    delimiter: str
    # The position of each column that we use.
    columns: dict[str, int]
    cells: list[str]

    @property
    def unknown(self) -> dict[int, str]:
        """The headings, by position, that we do not know and were not told to ignore."""
        return {
            position: cell
            for position, cell in enumerate(self.cells)
            if cell and _squeeze(cell) not in _COLUMNS and not cell.startswith("#")
        }

    @property
    def hexadecimal(self) -> bool:
        heading = self.cells[self.columns["address"]].lower()
        # Under "dec/hex", each cell's own prefix must tell.
        return "hex" in heading and not re.search(r"\bdec", heading)


def rows(text: str, delimiter: str, *, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    """Each row's cells, with its number as a spreadsheet shows it."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)
    number = 0
    try:
        for number, cells in enumerate(reader, 1):
            lines = (line for cell in cells if "\n" in cell for line in cell.split("\n"))
            if strict and any(looks_like_point(line.split(delimiter)) for line in lines):
                raise FileError(
                    "its quotes are not paired: a cell runs on into the next points", f"row {number}"
                )
            yield number, [_tidy(cell) for cell in cells]
    except csv.Error as error:
        if strict:
            raise FileError(f"its quotes are not paired: {error}", f"row {number + 1}") from None


def type_in(cell: str) -> ValueType | None:
    with suppress(ValueError):
        return parse_type(cell)
    return None


def looks_like_point(cells: list[str]) -> bool:
    return len(cells) > 2 and any(cell.strip()[:1].isdigit() for cell in cells) and any(map(type_in, cells))


def _tidy(cell: str) -> str:
    cell = cell.replace("\u200b", "").strip()
    # How spreadsheets are told to keep a cell as text.
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")


def _squeeze(cell: str) -> str:
    return re.sub(r"\([^()]*\)|\[[^\[\]]*\]|[\W_]", "", cell[:100].lower()).removesuffix("hex")


def find_header(text: str, settings: Collection[str]) -> Header:
    nearest: tuple[int, list[str]] = (0, list(REQUIRED))
    for delimiter in _DELIMITERS:
        for number, cells in islice(rows(text, delimiter, strict=False), _MAX_TITLE_ROWS):
            present = {_COLUMNS.get(_squeeze(cell)) for cell in cells}
            missing = [column for column in REQUIRED if column not in present]
            if not missing:
                return Header(number, delimiter, _columns(cells, f"row {number}", settings), cells)
            if len(missing) < len(nearest[1]):
                nearest = number, missing
    row, missing = nearest
    if row:
        raise FileError(f"the header has no column {' or '.join(missing)}", f"row {row}")
    raise FileError("it has no header row with the columns name, address and type")


def _columns(cells: list[str], place: str, settings: Collection[str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    squeezed = [_squeeze(cell) for cell in cells]
    for position, name in enumerate(squeezed):
        column = _COLUMNS.get(name)
        # Beside "units", a column "unit" is something else.
        if column and (name == column or column not in squeezed):
            if column in columns:
                both = f"{cells[columns[column]]!r} and {cells[position]!r}"
                raise FileError(f"the columns {both} both give the {column}", place)
            columns[column] = position
    used = {column: position for column, position in columns.items() if not _is_ignored(cells, position)}
    problems = (doubts.used_column(column, cells[position], settings) for column, position in used.items())
    if problem := next(filter(None, problems), None):
        raise FileError(problem, place)
    return used


def _is_ignored(cells: list[str], position: int) -> bool:
    # A whole header may be written as a comment, with the # before its first cell.
    return cells[position].startswith("#") and _COLUMNS[_squeeze(cells[position])] not in REQUIRED
