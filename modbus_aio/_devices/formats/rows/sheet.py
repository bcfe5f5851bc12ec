"""The rows that a file format hands over."""

from collections.abc import Mapping
from typing import NamedTuple

# Each row's cells as trimmed text, by the number that a spreadsheet shows.
Rows = Mapping[int, list[str]]


class Sheet(NamedTuple):
    rows: Rows
    # Only a workbook's sheet has a name, and only a text file has a delimiter.
    name: str = ""
    delimiter: str = ""
