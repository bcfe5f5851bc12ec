"""The ways in which manuals name tables and number addresses."""

from ..._stack.arguments import integer, names
from ..._stack.hints import OtherNumbering, compose
from ..._stack.pdu.fields import ADDRESSES
from ..._stack.pdu.function import Table
from ..._stack.pdu.numbering import parse_table, place_of

NUMBERINGS = ("wire", "1-based", "40001", "400001")
WRITABLE_TABLES = ("coils", "holding_registers")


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
            cause = f"the address must be {first} to {ADDRESSES - 1 + first}, not {number}"
            if number > ADDRESSES:
                cause = compose(cause, " (for numbers like 400001, ", OtherNumbering("400001"), ")")
            raise ValueError(cause)
        return given or "holding_registers", number - first
    if not (place := place_of(number, six_digits=numbering == "400001")):
        raise ValueError(f"{number} is no address in the numbering {numbering}")
    if given not in (None, place[0]):
        raise ValueError(f"{number} is in the {place[0]}, not the {given}")
    return place
