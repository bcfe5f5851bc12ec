"""What a cell or a row looks like, whatever its heading."""

import re
from contextlib import suppress

from ..._values.types import parse_type
from ..._values.value_type import ValueType

BLANKS = ("", "-", "\u2013", "\u2014", "n/a", "N/A")


def type_in(cell: str) -> ValueType | None:
    with suppress(ValueError):
        return parse_type(cell)
    return None


def looks_like_point(cells: list[str]) -> bool:
    return len(cells) > 2 and any(cell.strip()[:1].isdigit() for cell in cells) and any(map(type_in, cells))


def words_in(heading: str) -> str:
    """In lower case, with a space between each two."""
    return re.sub(r"[\W_]+", " ", re.sub("(?<=[a-z])(?=[A-Z])", " ", heading[:100])).lower().strip()
