"""Register maps in CSV. This turns the text into rows, and `rows` turns those into points."""

import csv
import io
from collections.abc import Iterator
from contextlib import suppress

from ..profiles.description import Description
from ..profiles.report import Report, Row
from .file_error import FileError
from .file_format import FileFormat, Source
from .rows.cells import looks_like_point, tidy
from .rows.header_row import find_header
from .rows.points import TABLE_OPTIONS, describe_sheet
from .rows.sheet import Sheet

DELIMITERS = ",;\t|"


def _describe(source: Source, report: Report) -> Description:
    # The delimiter is the one with which the best header row is found.
    delimiter = max(
        DELIMITERS,
        key=lambda each: find_header(first_rows(source.text, each), source.options).merit,
    )
    return describe_sheet(Sheet(split_rows(source.text, delimiter), delimiter=delimiter), source, report)


def split_rows(text: str, delimiter: str) -> dict[int, list[str]]:
    """Each row's cells, by its number as a spreadsheet shows it."""
    try:
        rows = dict(_rows(text, delimiter, strict=True))
    except FileError:
        # Some makers do not double the quotes inside a quoted cell. A lenient reading copes with that. It is
        # trusted only if no cell has a line break, since a stray quote could have joined several rows.
        rows = dict(_rows(text, delimiter, strict=False))
        if any("\n" in cell for cells in rows.values() for cell in cells):
            raise
    for number, cells in rows.items():
        if any(_has_swallowed_points(cell, delimiter) for cell in cells):
            raise FileError("its quotes are not paired: a cell runs on into the next points", Row(number))
    return {number: [tidy(cell) for cell in cells] for number, cells in rows.items()}


def _has_swallowed_points(cell: str, delimiter: str) -> bool:
    """Whether a cell has several lines, one of which looks like the row of a point."""
    return "\n" in cell and any(looks_like_point(line.split(delimiter)) for line in cell.split("\n"))


def first_rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yields the numbered rows up to the first that cannot be read. It serves to try out a delimiter."""
    with suppress(FileError):
        for number, cells in _rows(text, delimiter, strict=False):
            yield number, [tidy(cell) for cell in cells]


def _rows(text: str, delimiter: str, *, strict: bool) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)
    number = 0
    try:
        for number, cells in enumerate(reader, 1):
            yield number, cells
    except csv.Error as error:
        raise FileError(f"its quotes are not paired: {error}", Row(number + 1)) from None


FORMAT = FileFormat(suffixes=(".csv", ".tsv", ".txt"), describe=_describe, options=TABLE_OPTIONS)
