"""Rows of results, as a table, as JSON lines or as CSV."""

from collections.abc import Sequence
from enum import StrEnum
from typing import Any

from rich.cells import cell_len

from ..._devices.text import as_text, csv_line, json_line
from .output import Output

# One row of results: its values under their column headings.
Record = dict[str, Any]


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


def milliseconds(seconds: float | None) -> float | None:
    """Converts a duration to milliseconds, rounded to the microsecond."""
    return None if seconds is None else round(1000 * seconds, 3)


class RecordStream:
    """Writes records one by one. CSV takes its header from the first."""

    def __init__(self, out: Output, format: Format) -> None:
        self._out = out
        self._format = format
        self._has_written_header = False

    def write(self, record: Record) -> None:
        if self._format is Format.JSON:
            self._out.line(json_line(record))
            return
        if not self._has_written_header:
            self._has_written_header = True
            self._out.line(csv_line(record))
        self._out.line(csv_line(record.values()))


def show(out: Output, format: Format, records: Sequence[Record]) -> None:
    if format is Format.TABLE:
        show_table(out, records)
        return
    stream = RecordStream(out, format)
    for record in records:
        stream.write(record)


def show_table(out: Output, records: Sequence[Record]) -> None:
    """Prints a table without its empty columns. No cell is cut or folded, so that no digit is lost."""
    if not records:
        return
    columns = []
    for heading in records[0]:
        values = [record[heading] for record in records]
        cells = [as_text(value) for value in values]
        if any(cells):
            has_numbers = any(isinstance(value, int | float) for value in values)
            columns.append(_padded([heading, *cells], align_right=has_numbers))
    for number, row in enumerate(zip(*columns, strict=True)):
        out.line("  ".join(row).rstrip(), "bold" if number == 0 else "")


def _padded(cells: list[str], *, align_right: bool) -> list[str]:
    """Pads the cells to one width on the screen, where some characters take two columns."""
    width = max(map(cell_len, cells))
    padded = []
    for cell in cells:
        padding = " " * (width - cell_len(cell))
        padded.append(padding + cell if align_right else cell + padding)
    return padded
