"""Loads a register map from a workbook. `workbook` gets the cells, and `rows` turns them into points."""

import unicodedata

from ..._stack.hints import compose
from ..profiles.advice import one_of
from ..profiles.description import Description
from ..profiles.report import Report
from .file_error import FileError
from .file_format import FileFormat, Source
from .rows.cells import Number, tidy
from .rows.header_row import find_header
from .rows.points import TABLE_OPTIONS, describe_sheet
from .rows.sheet import Sheet
from .workbook.process import read_in_subprocess


def _describe(source: Source, report: Report) -> Description:
    wanted = source.options.sheet
    found = read_in_subprocess(source.data, wanted)
    sheets = [Sheet(_rows(rows), name=name) for name, rows in found["sheets"].items()]
    if not sheets:
        cause = "it has no sheet" if wanted is None else f"it has no sheet {wanted!r}"
        raise FileError(
            cause, advice=compose("Give ", one_of("sheet", *found["names"])) if found["names"] else ""
        )
    if wanted is None and len(sheets) > 1:
        return describe_sheet(_with_points(sheets, source, report), source, report)
    return describe_sheet(sheets[0], source, report)


def _with_points(sheets: list[Sheet], source: Source, report: Report) -> Sheet:
    """Chooses the sheet that looks most like a register map. It is a fault if others have points too."""
    headers = {sheet.name: find_header(sheet.rows.items(), source.options) for sheet in sheets}
    best = max(sheets, key=lambda sheet: headers[sheet.name].merit)
    maps = [sheet.name for sheet in sheets if sheet is best or headers[sheet.name].heads_points]
    if len(maps) > 1:
        report.refuse(
            f"{len(maps)} sheets have points (all else here is about {best.name!r})",
            advice=compose("Give ", one_of("sheet", *maps)),
        )
    else:
        others = [sheet.name for sheet in sheets if sheet is not best]
        report.leave_out(
            f"the sheets {others!r}", advice=compose("To say so, give ", one_of("sheet", best.name))
        )
    return best


def _rows(rows: list[tuple[int, list[str | float]]]) -> dict[int, list[str]]:
    return {number: [_text(cell) for cell in cells] for number, cells in rows}


def _text(cell: str | float) -> str:
    if isinstance(cell, str):
        return tidy(unicodedata.normalize("NFC", cell).replace("\r\n", "\n"))
    if cell % 1 == 0 and abs(cell) < 2**64:
        return Number(int(cell))
    # A spreadsheet shows 15 digits, and what comes after them is left over from its arithmetic.
    return Number(f"{cell:.15g}")


FORMAT = FileFormat(
    suffixes=(".xlsx", ".xls", ".ods", ".xlsm"), describe=_describe, options=("sheet", *TABLE_OPTIONS)
)
