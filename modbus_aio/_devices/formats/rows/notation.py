"""How a cell writes what is more than a number or a text: addresses, access, labels and lists."""

import math
import re
from collections.abc import Callable
from fractions import Fraction

from ...values.byte_orders import parse_order
from ...values.value_type import ValueType
from .cells import words_in
from .numerals import parse_integer

_FLAGS = {
    **dict.fromkeys(("yes", "y", "true", "1", "x", "ja", "wahr"), True),
    **dict.fromkeys(("no", "n", "false", "0", "nein", "falsch"), False),
}
_ACCESS = {
    **dict.fromkeys(("r", "ro", "read", "readonly"), "r"),
    **dict.fromkeys(("w", "wo", "write", "writeonly"), "w"),
    **dict.fromkeys(("rw", "wr", "readwrite", "readandwrite"), "rw"),
}
_ORDERS = {"big endian": "ABCD", "high word first": "ABCD", "low word first": "CDAB"}
_SECONDS: dict[str, Fraction | int] = {"ms": Fraction(1, 1000), "s": 1, "sec": 1, "min": 60, "h": 3600}

# (what it is, cell) -> number
NumberParser = Callable[[str, str], Fraction]


def flag(what: str, cell: str) -> bool:
    if cell.lower() not in _FLAGS:
        raise ValueError(f"{what} must be yes or no, not {cell!r:.60}")
    return _FLAGS[cell.lower()]


def addresses(cell: str, mark: str | None, *, hexadecimal: bool) -> tuple[int, int | None]:
    """The first, and their number if the cell gives a range such as 30001-30002."""
    ends = re.fullmatch(r"(\w+) ?(?:[-~\u2013\uff5e]|\.\.\.?| to ) ?(\w+)", cell[:100])
    first, *last = (
        parse_integer("the address", each, mark, hexadecimal=hexadecimal)
        for each in (ends.groups() if ends else [cell])
    )
    if last and last[0] < first:
        raise ValueError(f"the addresses {cell!r} run backwards")
    return first, last[0] - first + 1 if last else None


def access(cell: str, heading: str) -> str | None:
    """The cell may be empty, and under a heading such as "Writable" it may be yes or no."""
    if found := _ACCESS.get(re.sub(r"[\s/_,+&-]", "", cell.lower())):
        return found
    words = words_in(heading)
    if re.fullmatch("(is )?(write?able|write|read ?only)", words):
        return "rw" if flag(f"{heading!r:.60}", cell or "no") == ("writ" in words) else "r"
    if cell:
        raise ValueError(f"access must be r, w or rw, not {cell!r:.60}")
    return None


def order(cell: str, heading: str, value_type: ValueType) -> str | None:
    """Under a heading such as "Swap words", the cell may be yes or no."""
    words = words_in(heading)
    if cell.lower() not in _FLAGS or not re.fullmatch(
        "mixed endian|swap(ped)? words?|words? swap(ped)?", words
    ):
        return parse_order(_ORDERS.get(words_in(cell), cell))
    if value_type.registers == 1:
        return None
    if not _FLAGS[cell.lower()]:
        return "ABCD"
    if value_type.has_word_order and value_type.size == 4:
        return "CDAB"
    # VOLTTRON's mixed endian reverses all the registers. Others swap them in pairs.
    if value_type.has_word_order and value_type.size == 8 and words == "mixed endian":
        return "GHEFCDAB"
    raise ValueError(f"the words of a {value_type} can be swapped in several ways")


def is_labels(cell: str) -> bool:
    return bool(re.match(r"(-?[0-9]+|0x[0-9a-fA-F]+) ?=", cell))


def labels(cell: str) -> dict[str, str] | dict[str, int]:
    equals = "=" if "=" in cell else ":"
    pairs = [item.partition(equals) for item in re.split(r"[;|\n]", cell) if item.strip()]
    found = {code.strip(): label.strip() for code, _, label in pairs}
    if len(found) < len(pairs) or not all(label and equals not in label for label in found.values()):
        raise ValueError(f"labels are written as 0=off|1=on, with each code once, not {cell!r:.60}")
    if all(re.fullmatch("0|-?[1-9][0-9]{0,19}", label) for label in found.values()):
        return {code: int(label) for code, label in found.items()}
    return found


def invalid_codes(cell: str, number: NumberParser) -> list[int | float]:
    codes = re.split(r"\s*[|;\n]\s*|,\s+|,(?=0[xX])", cell[:1000])
    return [_code(code, number) for code in codes if code]


def _code(text: str, number: NumberParser) -> int | float:
    if text.lower() in ("nan", "inf", "-inf"):
        return float(text)
    if re.fullmatch(r"0[xX]\w+|\w+[hH]", text):
        return parse_integer("an invalid code", text, None)
    code = number("invalid code", text)
    return int(code) if code.denominator == 1 else float(code)


def clamp(cell: str, number: NumberParser) -> list[Fraction | float]:
    ends = [each.strip() for each in re.split(r"[|;]|\.\.| to ", cell)]
    if len(ends) != 2:
        raise ValueError(f"a clamp is written as 0..100, not {cell!r:.60}")
    return [
        far if end in ("", str(far)) else number("clamp", end)
        for end, far in zip(ends, (-math.inf, math.inf), strict=True)
    ]


def seconds(cell: str, heading: str, number: NumberParser) -> Fraction:
    """The cell or its heading may give another unit, as in "500 ms"."""
    found = re.fullmatch(rf"(.*?) ?({'|'.join(_SECONDS)})", cell[:100])
    in_heading = next((word for word in words_in(heading).split() if word in _SECONDS), "s")
    return number("interval", found[1] if found else cell) * _SECONDS[found[2] if found else in_heading]
