"""What a cell or a row looks like, whatever its heading."""

import re
from contextlib import suppress

from ...values.types import parse_type
from ...values.value_type import ValueType

BLANKS = ("", "-", "\u2013", "\u2014", "n/a", "N/A")


class Number(str):
    """The text of a cell that a workbook stores as a number, so that its decimal mark is not in doubt."""


def tidy(cell: str) -> str:
    cell = cell.replace("\u200b", "").strip()
    # How spreadsheets are told to keep a cell as text.
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")


def format_1_type(cell: str) -> ValueType | None:
    with suppress(ValueError):
        found = parse_type(cell)
        return None if found.name.startswith(("bcd", "float16")) else found
    return None


def looks_like_point(cells: list[str]) -> bool:
    has_number = any(cell.strip()[:1].isdigit() for cell in cells)
    return len(cells) > 2 and has_number and any(map(format_1_type, cells))


def words_in(heading: str) -> str:
    """In lower case, with a space between each two."""
    return re.sub(r"[\W_]+", " ", re.sub("(?<=[a-z])(?=[A-Z])", " ", heading[:100])).lower().strip()


def one_line(text: str) -> str:
    return re.sub(r" *[\n\t]\s*", " ", text) if "\n" in text or "\t" in text else text
