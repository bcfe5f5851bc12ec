"""Register maps in CSV. This turns the text into rows, and `rows` turns those into points."""

import csv
import io
from collections.abc import Iterator

from .._profiles.description import Description
from .file_error import FileError
from .file_format import FileFormat, Source
from .rows.cells import looks_like_point
from .rows.header import find_header
from .rows.points import describe_sheet
from .rows.sheet import Sheet

_DELIMITERS = ",;\t|"


def _describe(source: Source) -> Description:
    attempts = {each: split_rows(source.text, each, strict=False) for each in _DELIMITERS}
    delimiter, header = find_header(attempts, source.settings)
    sheet = Sheet(
        rows=dict(split_rows(source.text, delimiter)),
        header=header,
        # Between commas, a lone point is a decimal point.
        point_is_decimal=delimiter == ",",
        spare_cell_advice=f"quote any cell that has a {delimiter!r} in it",
    )
    return describe_sheet(sheet, source)


def split_rows(text: str, delimiter: str, *, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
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


def _tidy(cell: str) -> str:
    cell = cell.replace("\u200b", "").strip()
    # How spreadsheets are told to keep a cell as text.
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")


FORMAT = FileFormat(suffixes=(".csv", ".tsv", ".txt"), describe=_describe)
