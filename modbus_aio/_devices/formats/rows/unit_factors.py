"""Finds the factor that makers write into the units, as in 0.1V."""

import re
from typing import NamedTuple

# Not 1/min, 0=off or 0-100.
_UNITS = r"(?:[^\W\d]|[%°℃‰])(?:[^=;\d]|(?<=m)[23])*"
_WITH_FACTOR = re.compile(rf"([x\u00d7*]?) ?(10+|0?[.,][0-9]+) ?(?:\* ?)?({_UNITS})?")
# As in V*10, (0.1 V), 1/10 °C, 10^3 l or 25 us.
_HINT = re.compile(
    r"[x\u00d7*/] ?(?!1\b)[0-9]|(?<![\w.,])(?:10+(?![0-9])|[0-9]*[.,][0-9])|^(?!1\D)[0-9]+\.? ?[^\W\d]"
)
_LABELS_OR_RANGE = re.compile(r"=|[0-9] ?(?:[-~\u2013\u2026]|\.\.\.?|to) ?[+-]?[0-9]")


class UnitFactor(NamedTuple):
    factor: str
    units: str
    # Whether it can only mean to multiply.
    is_plain: bool


def split_factor(text: str) -> UnitFactor | None:
    if not (found := _WITH_FACTOR.fullmatch(text[:100])):
        return None
    sign, factor, units = found[1], found[2], (found[3] or "").strip()
    # Makers write x10, or 10 alone, also for a value that is ten times too large. 100% is a full scale.
    may_divide = factor.startswith("1") and bool(sign or re.match(r"$|%|[x\u00d7]$|ths?\b", units))
    return UnitFactor(factor, units, not may_divide)


def hints_at_factor(text: str) -> bool:
    """Also where `split_factor` cannot take it out."""
    return bool(_HINT.search(text[:100])) and not _LABELS_OR_RANGE.search(text[:100])
