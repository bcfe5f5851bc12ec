"""How manuals name tables and number addresses, and advice for a number like 40011 given as an address.

In a manual's number, the first digit names the table, and the other four or five count its items from 1.
So 40011 and 400011 both mean the holding register with the wire address 10.
"""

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
# The spellings of each table, in lower case and without separators or a plural "s".
_TABLE_NAMES: dict[Table, str] = {
    "holding_registers": "holding holdingregister holdingreg hr 4x fc3 fc03",
    "input_registers": "input inputregister inputreg ir 3x fc4 fc04",
    "coils": "coil co 0x fc1 fc01",
    "discrete_inputs": "discrete discreteinput di 1x fc2 fc02",
}
_TABLES = {name: table for table, spellings in _TABLE_NAMES.items() for name in spellings.split()}
# A manual's number as text: 40011, 400011, 4x0011 or 4:0011, or a coil's 00011.
_MANUAL_NUMBER = re.compile(r"(0|[134][xX:]?)[0-9]{4,5}")


def parse_table(name: str) -> Table:
    # Bare digits are refused: 3 is the holding registers' function, but the input registers' prefix.
    spelling = re.sub(r"[\s_-]", "", str(name).lower()).removesuffix("s")
    table = _TABLES.get(spelling)
    if not table:
        raise ValueError(f"unknown table {name!r}; the tables are holding, input, coils and discrete")
    return table


def place_of(number: int, *, six_digits: bool = False) -> tuple[Table, int] | None:
    """The table and the wire address that a manual's number stands for, or None if it is no such number.

    `six_digits` is needed for coils only, whose leading zeros an integer does not show.
    """
    has_six_digits = six_digits or number > 100_000
    first_digit, item = divmod(number, 100_000 if has_six_digits else 10_000)
    if first_digit not in _BY_FIRST_DIGIT or not 0 < item <= ADDRESSES:
        return None
    return _BY_FIRST_DIGIT[first_digit], item - 1


def numbering_advice(given: Any) -> str:
    """Says which wire address was meant, if `given` looks like a manual's number. Otherwise it is empty."""
    digits = _manual_digits(given)
    if digits is None:
        return ""
    six_digits = len(digits) == 6
    place = place_of(int(digits), six_digits=six_digits)
    if place is None:
        return ""
    table, address = place
    numbering = "400001" if six_digits else "40001"
    meaning = ManualNumber(int(digits), numbering, table, address)
    return compose(f"if {digits} is a manual's number, ", meaning)


def _manual_digits(given: Any) -> str | None:
    """The digits of what may be a manual's number. A coil's is recognised only as text, by its leading 0."""
    if isinstance(given, str) and _MANUAL_NUMBER.fullmatch(given.strip()):
        return re.sub(r"\D", "", given)
    is_whole_number = isinstance(given, Integral | float) and not given % 1
    if is_whole_number and 10_000 < int(given) < 500_000:
        return str(int(given))
    return None
