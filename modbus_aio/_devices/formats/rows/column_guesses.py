"""What a column that we do not know may be meant as. This only ever leads to a question, never to a value."""

import re
from collections.abc import Collection, Mapping

from ...profiles.spelling import closest
from .cells import words_in
from .type_names import is_type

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
_ALWAYS = ("byte", "sign from", "decimals from", "units from", "sum")
_HARMLESS = r"\b(comment|note|remark|desc|range|min|max|default|group|categor|example)|^(no|nr|id|index|)$"
_KINDS_OF_SCALE = {
    "divisor": r"\bdivi",
    "decimals": r"decimal|\bdp\b|precision",
    "exponent": "exponent",
    "formula": "formula",
}
REGISTER_COUNT = r"((no|number) of )?(words?|registers|regs)|(word|reg\w*) count"
_ANY_COUNT = rf"{REGISTER_COUNT}|(data )?(length|len|size|count|quantity|qty|bytes)( \w+)?"
_POWER_OF_TEN = r"-?(10*([.,]0+)?|0?[.,]0*1)"
_USUAL_UNITS = r"(0?[.,]0*1 ?)?([mk]?(V|A|W|Wh|VA|[vV][aA][rR]|Hz|Pa)|%|°[CF]|℃|s|bar|rpm)"


def gives_sizes(heading: str) -> bool:
    return bool(re.fullmatch(_ANY_COUNT, words_in(heading)))


def is_harmless(heading: str) -> bool:
    return gives_sizes(heading) or bool(re.search(_HARMLESS, words_in(heading)))


def meant_by(heading: str, cells: Collection[str]) -> str | None:
    """Format 1 goes by this, so it must never find more than it does."""
    words = words_in(heading)
    if words in _ALWAYS:
        return words.replace(" ", "_")
    if re.fullmatch(r"(is )?(un)?sign(ed|edness)?", words):
        return "sign"
    by_heading = next((key for key, pattern in _HEADINGS.items() if re.search(pattern, words)), None)
    misspelt = closest(words.replace(" ", ""), ("table", "order", "scale", "offset", "access"))
    return by_heading or misspelt or (None if is_harmless(heading) else _told_by(cells, _CELLS))


def may_be_meant_by(heading: str, cells: Collection[str]) -> str | None:
    """Is more suspicious than `meant_by`, and tells the kinds of scale apart."""
    words, meant = words_in(heading), meant_by(heading, cells)
    if has_fixed_points(cells):
        return "decimals"
    if meant == "scale":
        return next((key for key, pattern in _KINDS_OF_SCALE.items() if re.search(pattern, words)), meant)
    if meant or (heading and is_harmless(heading)):
        return meant
    if re.search(r"\b(negate|invert)", words) and set(cells) - {"0", "no", "false"}:
        return "sign"
    patterns = _CELLS | {"scale": _POWER_OF_TEN, "table": f"(modbus.)?{_CELLS['table']}"}
    return _told_by(cells, patterns) if set(cells) != {"1"} else None


def has_units_with_factors(cells: Collection[str]) -> bool:
    """Such as 0.1V and kWh."""
    units = [cell for cell in cells if re.fullmatch(_USUAL_UNITS, cell)]
    return 2 * len(units) > len(cells) and any(cell[0] in "0.," for cell in units)


def has_fixed_points(cells: Collection[str]) -> bool:
    """As in SMA's tables, where the format FIX2 has two decimals."""
    return any(re.fullmatch("FIX[1-9]", cell) for cell in cells)


def _told_by(cells: Collection[str], patterns: Mapping[str, str]) -> str | None:
    distinct = {cell.lower() for cell in cells}
    for key, pattern in patterns.items():
        if distinct and all(re.fullmatch(pattern, cell) for cell in distinct):
            return key
    return None


def likeliest(key: str, columns: Mapping[int, Collection[str]]) -> int | None:
    """The position of the column whose cells most look like names, addresses, types or units."""
    scores = {position: _score(key, cells) for position, cells in columns.items()}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else None


def _score(key: str, cells: Collection[str]) -> int:
    distinct = set(cells)
    if key == "type":
        fitting = set(filter(is_type, distinct))
        return count if 2 * (count := sum(cell in fitting for cell in cells)) > len(cells) else 0
    if key == "address":
        numbers = [cell for cell in distinct if re.fullmatch(r"[0-9]{1,6}|0[xX][0-9a-fA-F]{1,4}", cell)]
        # A column that merely counts the rows has fewer digits.
        return sum(100 + len(each) for each in numbers) if 2 * len(numbers) > len(distinct) else 0
    if key == "units":
        return sum(bool(re.fullmatch(_USUAL_UNITS, cell)) for cell in distinct)
    return sum(len(cell) <= 80 and bool(re.search(r"[^\W\d]", cell)) for cell in distinct)
