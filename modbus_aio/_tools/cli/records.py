"""Rows of results, as a table, as JSON lines or as CSV."""

from collections.abc import Sequence
from enum import StrEnum
from typing import Any

from rich.cells import cell_len

from ..._devices.text import as_text, csv_line, json_line
from .output import Output

Record = dict[str, Any]


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


def milliseconds(seconds: float | None) -> float | None:
    """A time as records give it."""
    return None if seconds is None else round(1000 * seconds, 3)


class RecordStream:
    """Writes records one by one. CSV takes its header from the first."""

    def __init__(self, out: Output, format: Format) -> None:
        self._out, self._format = out, format
        self._begun = False

    def write(self, record: Record) -> None:
        if self._format is Format.JSON:
            self._out.line(json_line(record))
            return
        if not self._begun:
            self._begun = True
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
    """No cell is ever cut or folded, so that no digit is lost. Empty columns are left out."""
    columns = []
    for name in records[0] if records else ():
        values = [record[name] for record in records]
        cells = [name, *map(as_text, values)]
        if any(cells[1:]):
            width = max(map(cell_len, cells))
            numeric = any(isinstance(value, int | float) for value in values)
            pads = [" " * (width - cell_len(cell)) for cell in cells]
            columns.append(
                [pad + cell if numeric else cell + pad for pad, cell in zip(pads, cells, strict=True)]
            )
    for number, row in enumerate(zip(*columns, strict=True)):
        out.line("  ".join(row).rstrip(), "" if number else "bold")
