"""Turns a workbook into rows of cells, within limits. This is what the second process does."""

import io
import zipfile
from typing import Any

from .omissions import Cell, Merge, omissions
from .xls_errors import errors_in_xls

# The most bytes that the process may use, and that a zipped workbook may unpack to.
MAX_MEMORY = 512 * 2**20
MAX_UNPACKED = 128 * 2**20
# The most cells, filled cells and characters of text in all the sheets that are read.
MAX_CELLS = 4_000_000
MAX_FILLED_CELLS = 1_000_000
MAX_TEXT = 32 * 2**20
# The text that is put into a cell that has an error, or a formula without a result.
_NO_VALUE = "#VALUE!"
# Such a cell is ignored if it lies beyond this many columns, since its row would have to grow to reach it.
_MAX_COLUMNS = 1000

# The cells of a sheet, row by row. An empty cell is "".
_Grid = list[list[Any]]


class _TooLarge(Exception):
    """The workbook passes a limit. The message is that limit, with its unit."""


def read_workbook(data: bytes, wanted: str | int | None) -> dict[str, Any]:
    """Reads the wanted sheet, or all sheets if that is None, into types that JSON can carry.

    The result has the "names" of all sheets, and under "sheets" the numbered rows of each that was read.
    After a failure, it has only a message under "error".
    """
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
    sheets = {}
    cells = filled_cells = characters = 0
    for name in _wanted_sheets(names, wanted):
        sheet = book.get_sheet_by_name(name)
        if sheet.end:
            last_row, last_column = sheet.end
            cells += (last_row + 1) * (last_column + 1)
        if cells > MAX_CELLS:
            raise _TooLarge(f"{MAX_CELLS} cells, counting the empty ones between")

        grid: _Grid = sheet.to_python(skip_empty_area=False)
        if archive:
            valueless, merges = omissions(archive, name)
        else:
            valueless = list(errors_in_xls(data, book.sheet_names.index(name)))
            merges = []
        _mark_valueless_cells(grid, valueless)
        _fill_merged_cells(grid, [*merges, *(sheet.merged_cell_ranges or ())])

        filled_cells += sum(map(_count_filled, grid))
        if filled_cells > MAX_FILLED_CELLS:
            raise _TooLarge(f"{MAX_FILLED_CELLS} filled cells")
        characters += sum(len(cell) for row in grid for cell in row if type(cell) is str)
        if characters > MAX_TEXT:
            raise _TooLarge(f"{MAX_TEXT >> 20} MiB of text")
        sheets[name] = [
            (number, [*map(_json_value, row)]) for number, row in enumerate(grid, 1) if _count_filled(row)
        ]
    return {"names": names, "sheets": sheets}


def _wanted_sheets(names: list[str], wanted: str | int | None) -> list[str]:
    """`wanted` is taken as a sheet's name if there is such a sheet, and otherwise as its number from 1."""
    if wanted is None:
        return names
    if by_name := [name for name in names if name.strip() == str(wanted).strip()]:
        return by_name
    return [name for number, name in enumerate(names, 1) if str(number) == str(wanted)]


def _count_filled(row: list[Any]) -> int:
    return len(row) - row.count("")


def _checked_archive(data: bytes) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(each.file_size for each in archive.infolist()) > MAX_UNPACKED:
        raise _TooLarge(f"{MAX_UNPACKED >> 20} MiB when it is unpacked")
    # This also finds a part that is larger than it says.
    if damaged := archive.testzip():
        raise ValueError(f"{damaged} is damaged")
    return archive


def _json_value(cell: Any) -> str | float:
    if isinstance(cell, bool):
        return str(cell).lower()
    return cell if isinstance(cell, str | int | float) else str(cell)


def _mark_valueless_cells(grid: _Grid, valueless: list[Cell]) -> None:
    for row, column in valueless:
        if row < len(grid) and column < _MAX_COLUMNS:
            grid[row] += [""] * (column + 1 - len(grid[row]))
            grid[row][column] = _NO_VALUE


def _fill_merged_cells(grid: _Grid, merges: list[Merge]) -> None:
    """Copies the value of a cell that is merged over several rows into each of those rows."""
    for (top, column), (bottom, _) in merges:
        for cells in grid[top + 1 : bottom + 1]:
            if column < min(len(cells), len(grid[top])):
                cells[column] = grid[top][column]
