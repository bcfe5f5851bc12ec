"""Numbers as spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable
from fractions import Fraction

from ...._stack.hints import compose
from ...profiles.advice import one_of
from .cells import Number

_HEX = re.compile(r"(?:0x|\$|16#|&h)([0-9a-f]+)|([0-9a-f]+)h")
_MAX_LENGTH = 40


def _numeral(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '][0-9]{{3}})+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:e[+-]?[0-9]{{1,2}})?")


_NUMERALS = {".": _numeral(".", ","), ",": _numeral(",", ".")}


def _tidy(text: str) -> str:
    if len(text) > _MAX_LENGTH:
        return ""
    text = unicodedata.normalize("NFKC", text).lower()
    return re.sub("[\u2212\u2013]", "-", text).replace("\u2019", "'")


def _readings(cell: str) -> dict[str, Fraction]:
    """What the cell means under each decimal mark that it can have."""
    text = _tidy(cell)
    if isinstance(cell, Number) and _NUMERALS["."].fullmatch(text):
        return dict.fromkeys(_NUMERALS, Fraction(text))
    return {
        mark: Fraction(re.sub(f"[^0-9e+{mark}-]", "", text).replace(mark, "."))
        for mark, numeral in _NUMERALS.items()
        if numeral.fullmatch(text)
    }


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that these numbers show the file to use, if they show one and agree."""
    marks = {next(iter(found)) for found in map(_readings, set(cells)) if len(found) == 1}
    return marks.pop() if len(marks) == 1 else None


def parse_number(what: str, text: str, mark: str | None) -> Fraction:
    """Also takes a quotient, such as 1/10. `mark` decides where "1.000" could be read in two ways."""
    above, slash, below = text.partition("/")
    is_quotient = slash and all(_readings(part.strip()) for part in (above, below))
    if is_quotient and (divisor := parse_number(what, below.strip(), mark)):
        return parse_number(what, above.strip(), mark) / divisor
    return _choose(what, text, _readings(text), mark, "a number")


def parse_integer(what: str, text: str, mark: str | None, *, hexadecimal: bool = False) -> int:
    tidy = _tidy(text)
    if tidy.isascii() and tidy.isdigit() and not hexadecimal:
        return int(tidy)
    if found := _HEX.fullmatch(tidy) or (_HEX.fullmatch(f"0x{tidy}") if hexadecimal else None):
        return int(found[1] or found[2], 16)
    # 1E2 is likelier to be hex without its prefix than a hundred.
    readings = {} if "e" in tidy or hexadecimal else _readings(text)
    whole = {each: value for each, value in readings.items() if value.denominator == 1}
    chosen = _choose(what, text, whole, mark, "a whole number, or hex as in 0x1A")
    # Nobody gives a whole number three decimals, whatever mark the other cells have.
    if chosen < (grouped := max(whole.values())):
        raise ValueError(f"{what} {text!r} may be {chosen} or {grouped}: write it in digits alone")
    return int(chosen)


def _choose(what: str, text: str, readings: dict[str, Fraction], mark: str | None, wanted: str) -> Fraction:
    if not readings:
        raise ValueError(f"{what} must be {wanted}, not {text!r:.60}")
    if len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    if not mark:
        either = " or ".join(f"{float(each):g}" for each in sorted(readings.values()))
        raise ValueError(compose(f"{what} {text!r} may be {either}: give ", one_of("decimal", ".", ",")))
    return readings[mark]
