"""What a register map may mean otherwise than we would read it. Each doubt is an error or a warning."""

import re
from collections.abc import Collection, Iterable, Mapping
from itertools import pairwise
from typing import Any

from .._log import logger
from .profile import Point
from .text import FileError

_FIRST_NUMBERS = {10001, 30001, 40001, 100001, 300001, 400001}

Row = Mapping[str, Any]


def used_column(column: str, heading: str, settings: Collection[str]) -> str | None:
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


def check_offsets(rows: Collection[Row], place: str) -> None:
    """Manuals also call the distance from 40001 an offset."""
    offsets = {row.get("offset") for row in rows}
    if None in offsets or not any(offsets):
        return
    bases = {row["address"] - row["offset"] for row in rows}
    if bases <= _FIRST_NUMBERS or (len(bases) == 1 and len(offsets) > 1):
        raise FileError(
            "the column offset follows the addresses, but an offset is added to the value: "
            "put # before its heading to ignore it",
            place,
        )


def warn_of_merged_tables(file: str, rows: Mapping[int, Row], settings: Collection[str]) -> None:
    """A spreadsheet saves a merged cell in its first row only."""
    for (_, above), (number, row) in pairwise(rows.items()) if "table" not in settings else ():
        if "table" not in row and not re.match("hold|hr|4|fc0?3", above.get("table", "hold").lower()):
            logger.warning(
                "%s, row %d: it has no table, and does not take that of the row above", file, number
            )
            return


def warn_of_overlaps(file: str, points: Iterable[Point]) -> None:
    """Numbers that share only some of their registers are seldom meant."""
    wide = [
        (each._storage.span, each.name)
        for each in points
        if each._storage and each._storage.span.count > 1 and each._storage.fills_span
    ]
    for (first, name), (second, other) in pairwise(sorted(wide)):
        if first.table == second.table and first.address < second.address < first.stop < second.stop:
            advice = 'if each value has one address, set addressing to "value"'
            logger.warning("%s: the points %r and %r overlap; %s", file, name, other, advice)
            return
