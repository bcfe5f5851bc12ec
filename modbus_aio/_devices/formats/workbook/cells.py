"""Turns a workbook into rows of cells, within limits. This is what the second process does."""

import io
import zipfile
from typing import Any

from .omissions import Cell, Merge, omissions
from .xls_errors import errors_in_xls

MAX_MEMORY = 512 * 2**20
MAX_UNPACKED = 128 * 2**20
MAX_CELLS = 4_000_000
MAX_FILLED_CELLS = 1_000_000
MAX_TEXT = 32 * 2**20
_NO_VALUE = "#VALUE!"
_MOST_COLUMNS = 1000


class _TooLarge(Exception):
    pass


def read_workbook(data: bytes, wanted: str | int | None) -> dict[str, Any]:
    """All sheets' names, and the numbered rows of those that are wanted. Or else the error."""
    try:
        return _read(data, wanted)
    except _TooLarge as error:
        return {"error": f"it has more than the limit of {error}"}
    except MemoryError:
        return {"error": f"it needs more memory than the limit of {MAX_MEMORY >> 20} MiB"}
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # A panic in the library is no Exception.
        cause = "it is no workbook, or it is damaged, locked, or far beyond the limits"
        return {"error": f"{cause}: {str(error)!r:.200}"}


def _read(data: bytes, wanted: str | int | None) -> dict[str, Any]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    archive = _checked_archive(data) if data.startswith(b"PK") else None
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    names = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    by_name = [name for name in names if wanted is None or name.strip() == str(wanted).strip()]
    sheets, cells, filled, text = {}, 0, 0, 0
    for name in by_name or [name for number, name in enumerate(names, 1) if str(number) == str(wanted)]:
        sheet = book.get_sheet_by_name(name)
        height, width = (last + 1 for last in sheet.end or (-1, -1))
        if (cells := cells + height * width) > MAX_CELLS:
            raise _TooLarge(f"{MAX_CELLS} cells, counting the empty ones between")
        grid: list[list[Any]] = sheet.to_python(skip_empty_area=False)
        if archive:
            unread, merges = omissions(archive, name)
        else:
            unread, merges = list(errors_in_xls(data, book.sheet_names.index(name))), []
        _complete(grid, unread, [*merges, *(sheet.merged_cell_ranges or ())])
        if (filled := filled + sum(len(row) - row.count("") for row in grid)) > MAX_FILLED_CELLS:
            raise _TooLarge(f"{MAX_FILLED_CELLS} filled cells")
        if (text := text + sum(len(cell) for row in grid for cell in row if type(cell) is str)) > MAX_TEXT:
            raise _TooLarge(f"{MAX_TEXT >> 20} MiB of text")
        sheets[name] = [
            (number, [*map(_plain, row)]) for number, row in enumerate(grid, 1) if row.count("") < len(row)
        ]
    return {"names": names, "sheets": sheets}


def _checked_archive(data: bytes) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(each.file_size for each in archive.infolist()) > MAX_UNPACKED:
        raise _TooLarge(f"{MAX_UNPACKED >> 20} MiB when it is unpacked")
    # This also finds a part that is larger than it says.
    if damaged := archive.testzip():
        raise ValueError(f"{damaged} is damaged")
    return archive


def _plain(cell: Any) -> str | float:
    if isinstance(cell, bool):
        return str(cell).lower()
    return cell if isinstance(cell, str | int | float) else str(cell)


def _complete(grid: list[list[Any]], unread: list[Cell], merges: list[Merge]) -> None:
    for row, column in unread:
        if row < len(grid) and column < _MOST_COLUMNS:
            grid[row] += [""] * (column + 1 - len(grid[row]))
            grid[row][column] = _NO_VALUE
    # A cell that is merged over several rows holds for each of them.
    for (top, column), (bottom, _) in merges:
        for cells in grid[top + 1 : bottom + 1]:
            if column < min(len(cells), len(grid[top])):
                cells[column] = grid[top][column]
