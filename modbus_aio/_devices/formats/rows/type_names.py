"""The names that makers' tables give to types, beyond those that a profile may use."""

import re
from contextlib import suppress
from functools import lru_cache

from ...values.types import parse_type
from ..point_list import Keys

# Each pattern, and what it stands for.
_RESPELLINGS = {
    r"(?:bitfield|bitmap|bitmask|enum|acc)(16|32|64)": r"uint\1",
    r"sunssf": "int16",
    r"(8|16|32|64)bits?(unsigned|signed|float)(?:int|integer|ingpoint)?": r"\2\1",
    r"(unsigned|signed|float)(?:int|integer)?(8|16|32|64)(?:bits?)?(?:int|integer)?": r"\1\2",
    r"utf8": "string",
}
# ioBroker's endings. Elsewhere "LE" can also mean that only the words are swapped.
_ENDINGS = {"be": "ABCD", "le": "DCBA", "sw": "CDAB"}
_WITH_ENDING = re.compile(r"(u?int(?:8|16|32|64)|float|double)(be|le|sw)")
_WITH_ORDER = re.compile(r"(.+?)[ _(-]*(be|abcd|cdab|badc|dcba)\)?")
# The codes of Python's `struct`, after the < or > that gives their order.
_STRUCT_CODES = {
    "h": "int16", "i": "int32", "l": "int32", "q": "int64", "f": "float32",
    "H": "uint16", "I": "uint32", "L": "uint32", "Q": "uint64", "d": "float64",
}  # fmt: skip


def type_keys(cell: str) -> Keys:
    """The type under its usual name, and the order or the byte if the name gives that too."""
    return dict(_type_keys(cell[:100]))


def is_type(cell: str) -> bool:
    with suppress(ValueError):
        return bool(_type_keys(cell[:100]))
    return False


def has_a_type(cells: list[str]) -> bool:
    """Whether a row that is left out may well be a point."""
    return len(cells) - cells.count("") > 2 and any(map(is_type, cells))


@lru_cache(maxsize=256)
def _type_keys(cell: str) -> Keys:
    with suppress(ValueError):
        return {"type": _usual_name(cell)}
    if cell[:1] in ("<", ">") and cell[1:] in _STRUCT_CODES:
        return {"type": _STRUCT_CODES[cell[1:]], "order": "DCBA" if cell[0] == "<" else "ABCD"}
    if found := _WITH_ENDING.fullmatch(cell.lower()) or _WITH_ORDER.fullmatch(cell.lower()):
        with suppress(ValueError):
            name, order = _usual_name(found[1]), _ENDINGS.get(found[2], found[2].upper())
            if parse_type(name).size != 1:
                return {"type": name, "order": order}
            return {"type": name, "byte": 0} if order in ("DCBA", "BADC") else {"type": name}
    # This raises, and names the cell as it was written.
    return {"type": parse_type(cell).name}


def _usual_name(name: str) -> str:
    squeezed = re.sub(r"[\s_-]", "", name.lower())
    for pattern, meaning in _RESPELLINGS.items():
        if found := re.fullmatch(pattern, squeezed):
            return parse_type(found.expand(meaning)).name
    return parse_type(name).name
