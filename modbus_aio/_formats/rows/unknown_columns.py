"""The columns that we do not know. Leaving one out must not change a value unnoticed."""

import re
from collections.abc import Collection, Mapping

from ..._log import logger
from ..._profiles.spelling import closest
from ..file_error import FileError
from .cells import BLANKS, type_in, words_in
from .sheet import Records, Sheet

# Left out, such columns would change values, but what they mean differs from maker to maker.
_HEADINGS = {
    "bit": r"\bbit|\bmask",
    "order": r"order|swap|endian",
    "access": r"read ?only|\bwrit|permission|\baccess|\br ?w\b",
    "table": r"\btable|\bfunc|\bfc\b|\barea\b|\b(reg\w*|object|modbus|memory) ?type",
    "scale": r"\b(s[ck]al|gain|divi|multipl|decimals|decimal p|resolution|fa[ck]tor|coef|conversion|exponent"
    r"|precision|formula|magnif|slope|(dp|sf|lsb|ratio)\b)",
}
# Whatever its heading, a column gives itself away if all its cells are such.
_CELLS = {
    "table": r"(holding|input|discrete|coil)s?([ _](reg\w*|inputs?|status))?",
    "access": r"r|w|r/?[ow]|w/?[or]|read([ /-]?(only|write))?",
    "order": r"[a-d]{2} ?[a-d]{2}|(big|little)\W?endian",
}
_TOML_KEYS = ("byte", "sign from", "decimals from", "units from", "sum")
_HARMLESS = r"\b(comment|note|remark|desc|range|min|max|default|group|categor|example)|^(no|nr|id|index|)$"
_REGISTER_COUNT = r"((no|number) of )?(words?|registers|regs)|(word|reg\w*) count"
_ANY_COUNT = rf"{_REGISTER_COUNT}|(data )?(length|len|size|count|quantity|qty|bytes)( \w+)?"


def check_unknown_columns(file: str, sheet: Sheet, records: Records) -> None:
    header = sheet.header
    filled: dict[int, dict[int, str]] = {position: {} for position in header.unknown}
    for row in records:
        for position, cell in enumerate(sheet.rows[row]):
            if position in filled and cell not in BLANKS:
                filled[position][row] = cell
    # The size of a bit field is not that of its type.
    types = {row: record["type"] for row, record in records.items() if "bit" not in record}
    ignored = []
    for position, cells in filled.items():
        heading = header.cells[position]
        words = words_in(heading)
        gives_sizes = re.fullmatch(_ANY_COUNT, words)
        may_matter = bool(cells) and not (gives_sizes or re.search(_HARMLESS, words))
        if problem := _unused_column(words, _told_by(cells) if may_matter else None, header.columns):
            raise FileError(f"the column {heading!r} {problem}", f"row {header.row}")
        if gives_sizes and (wrong := _row_of_wrong_size(words, cells, types)):
            raise FileError(
                f"the column {heading!r} has {cells[wrong]}, which does not fit the type {types[wrong]!r}: "
                "correct the type, or put # before the heading",
                f"row {wrong}",
            )
        if may_matter:
            ignored.append(heading)
    if ignored:
        logger.warning("%s: these columns are ignored (# before a heading says so): %.400r", file, ignored)


def _told_by(cells: Mapping[int, str]) -> str | None:
    """The column that all these cells look like, if any."""
    for column, pattern in _CELLS.items():
        if all(re.fullmatch(pattern, each.lower()) for each in cells.values()):
            return column
    return None


def _unused_column(words: str, by_cells: str | None, used: Collection[str]) -> str | None:
    """What is wrong with ignoring the column that has these words in its heading, if anything."""
    if words in _TOML_KEYS:
        return "is a key of TOML profiles only: use one, or put # before the heading"
    if re.fullmatch(r"(is )?(un)?sign(ed|edness)?", words):
        return "belongs in the type, as in int16: put it there, and # before the heading"
    by_heading = next((column for column, pattern in _HEADINGS.items() if re.search(pattern, words)), None)
    misspelt = closest(words.replace(" ", ""), ("table", "order", "scale", "offset", "access"))
    meant = by_heading or misspelt or by_cells
    if meant and meant not in used:
        return f"may be meant as {meant}: rename it so, or put # before it to ignore it"
    return None


def _row_of_wrong_size(words: str, cells: Mapping[int, str], types: Mapping[int, str]) -> int | None:
    """Where a column of sizes disagrees with the types, be they in values, registers, bytes or bits."""
    sizes = {
        row: (int(cell), found.size)
        for row, cell in cells.items()
        if re.fullmatch("[0-9]{1,4}", cell)
        and (found := type_in(types.get(row, "")))
        and found.size
        and not found.is_bool
    }
    if all(count == 1 for count, _ in sizes.values()):
        return None
    misfits = [
        [row for row, (count, size) in sizes.items() if not 0 <= count * bits - 8 * size < 16]
        for bits in ((16,) if re.fullmatch(_REGISTER_COUNT, words) else (16, 8, 1))
    ]
    fewest = min(misfits, key=len)
    return fewest[0] if fewest else None
