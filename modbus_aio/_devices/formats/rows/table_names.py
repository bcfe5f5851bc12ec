"""The ways in which makers' tables name a Modbus table."""

import re
from contextlib import suppress

from ...._stack.pdu.numbering import parse_table
from .cells import words_in

_LETTERS = {"h": "holding", "i": "input", "c": "coils", "d": "discrete"}
# The longer names, from Modicon's guide and the tutorials after it.
_LONG_NAMES = {
    "holding": r"(analog )?(output )?holding( reg(ister)?s?)?|4x+",
    "input": r"(analog )?input reg(ister)?s?|3x+",
    "coils": r"(discrete )?(output )?coils?( status)?|0x+",
    "discrete": r"discrete inputs?( contacts?)?|input (status|discretes?)|1x+",
}
_BY_FUNCTION = {
    **dict.fromkeys((1, 5, 15), "coils"),
    2: "discrete",
    **dict.fromkeys((3, 6, 16, 22, 23), "holding"),
    4: "input",
}
_TITLE = re.compile(
    r"([0-9]+ )*(modbus |read )?(?P<table>(input|holding) registers?|coils|discrete inputs)"
    r"( (table|list|map|read|only|write|r|w|ro|rw|function|code|fc[0-9]*|[0-9][0-9a-fhx]*))*"
)
_MENTION = re.compile(r"\b(input reg|discrete input|coils\b|(function|fc)( code)? ?(0x)?0?[124]\b)")


def table_in_cell(cell: str, heading: str) -> str:
    """Bare numbers are taken only under a heading that makes them function codes."""
    if re.search(r"\bfunc|\bfc\b", words_in(heading)) and (table := _table_of_functions(cell)):
        return table
    name = cell.lower().removeprefix("modbus_").removeprefix("modbus ")
    with suppress(ValueError):
        return parse_table(_LETTERS.get(name, name)).partition("_")[0]
    # A number beside the name, as in "Input register (3x)" or "01 Coil status", adds nothing.
    words = re.sub(r"^(fc ?)?[0-9]{1,2}x* | (fc ?)?[0-9]{1,2}x*$", "", words_in(name))
    for table, pattern in _LONG_NAMES.items():
        if re.fullmatch(pattern, words):
            return table
    return parse_table(cell).partition("_")[0]


def _table_of_functions(cell: str) -> str | None:
    tables = set()
    for code in re.split(r"[\s,;/&+]+", cell.lower()):
        found = re.fullmatch(r"0x([0-9a-f]{1,2})|([0-9a-f]{1,2})h|(?:fc?)?([0-9]{1,2})", code)
        number = found and (int(found[3]) if found[3] else int(found[1] or found[2], 16))
        tables.add(_BY_FUNCTION.get(number or 0))
    # Where functions 3 and 4 both read it, either will do.
    return "holding" if tables == {"holding", "input"} else tables.pop() if len(tables) == 1 else None


def table_in_title(text: str) -> str | None:
    """Only if the title says that and nothing else."""
    found = _TITLE.fullmatch(words_in(text)) if len(text) < 100 else None
    return parse_table(found["table"]).partition("_")[0] if found else None


def table_after(title: str, table: str | None) -> str | None:
    """The table of the rows under a title, given that of the rows above it."""
    mentions_holding = re.search(r"\b(holding|(function|fc)( code)? ?(0x)?0?[36]\b)", words_in(title))
    return table_in_title(title) or (None if mentions_holding or mentions_other_table(title) else table)


def mentions_other_table(text: str) -> bool:
    """Any but the holding registers."""
    return bool(_MENTION.search(words_in(text)))
