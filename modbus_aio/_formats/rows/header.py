"""Finds a register map's header row, and what each column holds."""

import re
from collections.abc import Collection, Iterable, Mapping
from itertools import islice
from typing import NamedTuple

from ..file_error import FileError

REQUIRED = ("name", "address", "type")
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
_MAX_TITLE_ROWS = 100


class Header(NamedTuple):
    row: int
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


def _squeeze(cell: str) -> str:
    return re.sub(r"\([^()]*\)|\[[^\[\]]*\]|[\W_]", "", cell[:100].lower()).removesuffix("hex")


def find_header(
    attempts: Mapping[str, Iterable[tuple[int, list[str]]]], settings: Collection[str]
) -> tuple[str, Header]:
    """The first of the attempts that has a header, and that header.

    Each attempt is one way to get numbered rows from the file, such as with one delimiter. `settings` names
    those that the caller gave.
    """
    nearest: tuple[int, list[str]] = (0, list(REQUIRED))
    for attempt, rows in attempts.items():
        for number, cells in islice(rows, _MAX_TITLE_ROWS):
            present = {_COLUMNS.get(_squeeze(cell)) for cell in cells}
            missing = [column for column in REQUIRED if column not in present]
            if not missing:
                return attempt, Header(number, _columns(cells, f"row {number}", settings), cells)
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
    problems = (_objection(column, cells[position], settings) for column, position in used.items())
    if problem := next(filter(None, problems), None):
        raise FileError(problem, place)
    return used


def _is_ignored(cells: list[str], position: int) -> bool:
    # A whole header may be written as a comment, with the # before its first cell.
    return cells[position].startswith("#") and _COLUMNS[_squeeze(cells[position])] not in REQUIRED


def _objection(column: str, heading: str, settings: Collection[str]) -> str | None:
    """What a remark in the heading says against taking the column as it is, if anything."""
    remark = " ".join(re.findall(r"[(\[][^)\]]*", heading[:100].lower()))
    if column == "scale" and re.search("div|÷|/", remark):
        return f"the column {heading!r} seems to divide, and a scale multiplies: write 0.1 or 1/10 for 10"
    counts_from_one = re.search(r"\b(1|one)\W*(base|index)|(base|from|at)\W*(1|one)\b", remark)
    if column == "address" and counts_from_one and "numbering" not in settings:
        return (
            f'the column {heading!r} seems to count from 1: give the setting numbering, "1-based" or "wire"'
        )
    return None
