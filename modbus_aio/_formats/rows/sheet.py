"""The rows that a file format hands over."""

from collections.abc import Mapping
from typing import NamedTuple

from .header import Header

# The filled cells of the rows that are points, by row number and then by column.
Records = Mapping[int, Mapping[str, str]]


class Sheet(NamedTuple):
    # Each row's cells as trimmed text, by the number that a spreadsheet shows.
    rows: Mapping[int, list[str]]
    header: Header
    # Whether a scale or offset of 1.000 is 1, if neither the caller nor another cell gives the decimal mark.
    point_is_decimal: bool
    # What to do about a row with more cells than the header.
    spare_cell_advice: str
