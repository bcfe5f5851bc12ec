"""The ways in which manuals name tables and number addresses."""

import re

from .._arguments import integer, names
from .._pdu.fields import ADDRESSES
from .._pdu.function import Table
from .._pdu.numbering import place_of

NUMBERINGS = ("wire", "1-based", "40001", "400001")
WRITABLE_TABLES = ("coils", "holding_registers")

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


def wire_address(number: int, numbering: str, table: str | None = None) -> tuple[Table, int]:
    """The table and the wire address for a manual's number.

    Args:
        numbering: "wire" counts from 0 and "1-based" from 1. "40001" and "400001" count from 1 after a first
            digit that names the table; "40001" also takes numbers of six digits.
        table: "holding", "input", "coils" or "discrete". Without it, and without a first digit to tell,
            it is the holding registers.
    """
    names("numbering", [numbering], NUMBERINGS)
    given = None if table is None else parse_table(table)
    number = integer("the address", number, 0)
    if numbering in ("wire", "1-based"):
        first = int(numbering == "1-based")
        if number - first not in range(ADDRESSES):
            advice = ' (for numbers like 400001, choose the numbering "400001")' if number > ADDRESSES else ""
            raise ValueError(f"the address must be {first} to {ADDRESSES - 1 + first}, not {number}{advice}")
        return given or "holding_registers", number - first
    if not (place := place_of(number, six_digits=numbering == "400001")):
        raise ValueError(f"{number} is no address in the numbering {numbering}")
    if given not in (None, place[0]):
        raise ValueError(f"{number} is in the {place[0]}, not the {given}")
    return place
