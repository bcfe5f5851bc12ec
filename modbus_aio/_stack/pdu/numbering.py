"""How manuals name tables and number addresses, and advice for a number like 40011 given as an address."""

import re
from numbers import Integral
from typing import Any

from ..hints import ManualNumber, compose
from .function import ADDRESSES, Table

_BY_FIRST_DIGIT: dict[int, Table] = {
    0: "coils",
    1: "discrete_inputs",
    3: "input_registers",
    4: "holding_registers",
}
_TABLE_NAMES: dict[Table, str] = {
    "holding_registers": "holding holdingregister holdingreg hr 4x fc3 fc03",
    "input_registers": "input inputregister inputreg ir 3x fc4 fc04",
    "coils": "coil co 0x fc1 fc01",
    "discrete_inputs": "discrete discreteinput di 1x fc2 fc02",
}
_TABLES = {name: table for table, spellings in _TABLE_NAMES.items() for name in spellings.split()}


def parse_table(name: str) -> Table:
    # Bare digits are refused: 3 is the holding registers' function, but the input registers' prefix.
    table = _TABLES.get(re.sub(r"[\s_-]", "", str(name).lower()).removesuffix("s"))
    if not table:
        raise ValueError(f"unknown table {name!r}; the tables are holding, input, coils and discrete")
    return table


def place_of(number: int, *, six_digits: bool = False) -> tuple[Table, int] | None:
    """The table and the wire address, if the number has any."""
    digit, item = divmod(number, 100_000 if six_digits or number > 100_000 else 10_000)
    return (_BY_FIRST_DIGIT[digit], item - 1) if digit in _BY_FIRST_DIGIT and 0 < item <= ADDRESSES else None


def numbering_advice(given: Any) -> str:
    """Empty unless the address looks like a manual's number. A coil's does so only by its leading zeros."""
    if isinstance(given, str) and re.fullmatch(r"(0|[134][xX:]?)[0-9]{4,5}", given.strip()):
        digits = re.sub(r"\D", "", given)
    elif isinstance(given, Integral | float) and not given % 1 and 10_000 < int(given) < 500_000:
        digits = str(int(given))
    else:
        return ""
    six_digits = len(digits) == 6
    if not (place := place_of(int(digits), six_digits=six_digits)):
        return ""
    table, address = place
    numbering = "400001" if six_digits else "40001"
    meaning = ManualNumber(int(digits), numbering, table, address)
    return compose(f"if {digits} is a manual's number, ", meaning)
