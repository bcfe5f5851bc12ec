"""Picks out the rows that are points, and lists those that are not."""

import re
from collections.abc import Mapping

from ...._stack.hints import compose
from ...profiles.report import Row, point_at
from ..point_list import pick
from .cells import one_line
from .headed_sheet import Listing
from .headings import REQUIRED, key_of
from .table_names import table_after
from .type_names import has_a_type, is_type

# A row's filled cells, by key.
Record = dict[str, str]
# By the number of the row.
Records = Mapping[int, Record]

# Cells that begin with # without being comments: numbers, counts, and a spreadsheet's errors.
_NO_COMMENT = re.compile(r"#(\d| of |N/A|[A-Z/0]+[!?])")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])|Err:[0-9]+")
_NO_VALUE = "an error, or a formula that was saved without its result"
_RESERVED = re.compile(r"\W*(reserved\b|(reserve|reserviert|unused|not used|spare)[\W\d]*$)", re.IGNORECASE)


def read_records(listing: Listing) -> Records:
    _check_comments(listing)
    records: dict[int, Record] = {}
    takes_titles = not listing.is_format_1 and "table" not in listing.columns
    table = None if "table" in listing.source.settings else _table_above_header(listing)
    spare_from, blanks = _first_spare_position(listing), listing.blanks
    for row, cells in listing.body.items():
        record = {
            key: cells[at]
            for key, at in listing.columns.items()
            if at < len(cells) and cells[at] not in blanks
        }
        if _is_title(record):
            listing.report.leave_out("titles and notes, with no address and no type", Row(row))
            listing.titles.add(row)
            table = table_after(" ".join(cells), table)
        elif _is_point(listing, row, record, spare_from):
            records[row] = record | {"table": table} if table and takes_titles else record
    return _of_one_unit(listing, records)


def _table_above_header(listing: Listing) -> str | None:
    table = table_after(listing.sheet.name, None)
    for row in range(1, listing.header.row):
        table = table_after(" ".join(listing.sheet.rows.get(row, ())), table)
    return table


def _check_comments(listing: Listing) -> None:
    for row, cells in listing.sheet.rows.items():
        if row <= listing.header.row or not (cells and _NO_COMMENT.match(cells[0]) and has_a_type(cells)):
            continue
        if _SPREADSHEET_ERROR.fullmatch(cells[0]) and not listing.is_format_1:
            listing.report.bad_row(f"its first cell is {_NO_VALUE}", Row(row))
        else:
            listing.report.warn(f"{cells[0]!r:.80} is left out, since it begins with #", Row(row))


def _first_spare_position(listing: Listing) -> int:
    """A cell from here on suggests that a delimiter inside a cell has shifted the rest of its row."""
    headings = listing.header.cells
    # A spreadsheet gives all rows the same length, and quotes what needs it.
    is_even = all(len(cells) == len(headings) for cells in listing.body.values())
    if is_even or not (listing.sheet.delimiter and headings):
        return listing.width
    known = (*listing.columns.values(), *listing.ignored, *(at for at, each in enumerate(headings) if each))
    return max(known) + 1


def _is_title(record: Record) -> bool:
    has_address = bool(re.match(r"[0-9]|\$|&h|[a-f][0-9a-f]{3}h?$", record.get("address", "").lower()))
    # A title that begins with its number may stand in the column of the addresses.
    has_address &= not re.match(r"[0-9.]+\s+[^\W\d]{4}", record.get("address", ""))
    has_details = "name" in record and not record.keys().isdisjoint(("scale", "divisor", "units", "access"))
    return not (has_address or "type" in record or has_details)


def _is_point(listing: Listing, row: int, record: Record, spare_from: int) -> bool:
    """If it is none, the report says why."""
    if listing.is_format_1:
        return True
    cells, report = listing.body[row], listing.report
    place = point_at(Row(row), one_line(record.get("name", "")))
    if key_of(record.get("address", "")) and sum(key_of(cell) in REQUIRED for cell in cells) > 1:
        if [key_of(cell) for cell in cells] != [key_of(cell) for cell in listing.header.cells]:
            report.refuse("it is another header, with other columns", place, "Give each table its own file")
    elif _is_unused(record, cells):
        report.leave_out("addresses that are reserved or unused", Row(row))
    elif any(cells[spare_from:]):
        report.bad_row(
            f"it has more cells than the header: quote any cell that has a {listing.sheet.delimiter!r} in it",
            Row(row),
            compose(
                "If they are only remarks, give ", listing.ignoring(*range(spare_from, listing.width)[:50])
            ),
        )
    elif broken := [key for key, cell in record.items() if _SPREADSHEET_ERROR.fullmatch(cell)]:
        report.bad_row(f"its {broken[0]} is {_NO_VALUE}", place)
    elif "address" not in record:
        report.bad_row("it has no address", place)
    else:
        return True
    return False


def _is_unused(record: Record, cells: list[str]) -> bool:
    """A reserved register that has a type and an address of its own is a point like any other."""
    name, type_name = record.get("name", ""), record.get("type", "")
    if _RESERVED.match(type_name) or record.keys() == {"address"}:
        return True
    is_whole = is_type(type_name) and record.get("address", "").isalnum()
    return not is_whole and any(map(_RESERVED.match, [name] if name else cells))


def _of_one_unit(listing: Listing, records: dict[int, Record]) -> Records:
    wanted = listing.source.options.unit
    if wanted is None and "unit_id" not in listing.columns:
        return records
    rows = pick(
        "unit", wanted, list(records), lambda row: [records[row].get("unit_id", "none")], listing.report
    )
    return {row: records[row] for row in rows}
