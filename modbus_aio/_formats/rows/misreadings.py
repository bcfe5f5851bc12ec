"""Signs that the rows mean something other than we would read. Each gives an error or a warning."""

import re
from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import Any

from ..._log import logger
from ..file_error import FileError
from .cells import looks_like_point, words_in
from .sheet import Records, Sheet

_FIRST_NUMBERS = {10001, 30001, 40001, 100001, 300001, 400001}
_TABLE_IN_TITLE = r"\b(input reg|discrete input|coils\b|(function|fc)( code)? ?0?[124]\b)"


def warn_of_titles(file: str, sheet: Sheet, records: Records, settings: Collection[str]) -> None:
    """The rows above the header are left out, whatever they say."""
    header = sheet.header
    has_table = "table" in header.columns or "table" in settings or "numbering" in settings
    has_decimals = not header.hexadecimal and any(each["address"].isdigit() for each in records.values())
    for row in range(1, header.row):
        cells = sheet.rows.get(row, [])
        title = words_in(" ".join(cells))
        if looks_like_point(cells) and not cells[0].startswith("#"):
            doubt = "it is left out, since it is above the header"
        elif not has_table and re.search(_TABLE_IN_TITLE, title):
            doubt = "it names a table, which the points do not take from it: give the setting table"
        elif has_decimals and re.search(r"\bhex", title):
            doubt = "it speaks of hex, but the addresses are taken as decimal: put (hex) in their heading"
        else:
            continue
        logger.warning("%s, row %d: %s", file, row, doubt)


def check_offsets(points: Collection[Mapping[str, Any]], place: str) -> None:
    """Manuals also call the distance from 40001 an offset."""
    offsets = {keys.get("offset") for keys in points}
    if None in offsets or not any(offsets):
        return
    bases = {keys["address"] - keys["offset"] for keys in points}
    if bases <= _FIRST_NUMBERS or (len(bases) == 1 and len(offsets) > 1):
        raise FileError(
            "the column offset follows the addresses, but an offset is added to the value: "
            "put # before its heading to ignore it",
            place,
        )


def warn_of_merged_tables(file: str, records: Records, settings: Collection[str]) -> None:
    """A spreadsheet saves a merged cell in its first row only."""
    if "table" in settings or "numbering" in settings:
        return
    for (_, above), (number, row) in pairwise(records.items()):
        if "table" not in row and not re.match("hold|hr|4|fc0?3", above.get("table", "hold").lower()):
            logger.warning(
                "%s, row %d: it has no table, and does not take that of the row above", file, number
            )
            return
