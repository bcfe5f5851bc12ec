"""The ways in which manuals name tables and number addresses."""

from ..._stack.arguments import integer, names
from ..._stack.hints import OtherNumbering, compose
from ..._stack.pdu.fields import ADDRESSES
from ..._stack.pdu.function import Table
from ..._stack.pdu.numbering import parse_table, place_of

NUMBERINGS = ("wire", "1-based", "40001", "400001")
# In these, a number does not say which table it is in.
NUMBERINGS_WITHOUT_TABLE = ("wire", "1-based")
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
    given_table = None if table is None else parse_table(table)
    number = integer("the address", number, 0)
    if numbering in NUMBERINGS_WITHOUT_TABLE:
        first = 1 if numbering == "1-based" else 0
        last = first + ADDRESSES - 1
        if not first <= number <= last:
            cause = f"the address must be {first} to {last}, not {number}"
            if number > ADDRESSES:
                cause = compose(cause, " (for numbers like 400001, ", OtherNumbering("400001"), ")")
            raise ValueError(cause)
        return given_table or "holding_registers", number - first
    place = place_of(number, six_digits=numbering == "400001")
    if place is None:
        raise ValueError(f"{number} is no address in the numbering {numbering}")
    found_table, address = place
    if given_table is not None and given_table != found_table:
        raise ValueError(f"{number} is in the {found_table}, not the {given_table}")
    return found_table, address
