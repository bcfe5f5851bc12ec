"""A sheet with its header, and what is known of its columns."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ...profiles.advice import setting
from ...profiles.report import Report, Row
from ..file_format import Source
from .cells import BLANKS, one_line
from .header_row import Header
from .headings import folded
from .sheet import Rows, Sheet

# Makers write these where format 1 wants an empty cell.
_MORE_BLANKS = frozenset((*BLANKS, "--", "---", "/", "\\", "NA", "N.A.", "n.a.", "None", "none"))


@dataclass
class Listing:
    """A position counts the columns from 0."""

    sheet: Sheet
    header: Header
    source: Source
    report: Report
    # Whether the first release could open it, so that it must keep the meaning that it had.
    is_format_1: bool = False
    # The position that gives each key.
    columns: dict[str, int] = field(default_factory=dict)
    # The keys and positions that the setting `columns` gives and ignores.
    named: set[str] = field(default_factory=set)
    ignored: set[int] = field(default_factory=set)
    # Positions that are known to change no value.
    explained: set[int] = field(default_factory=set)
    # The rows under the header that are titles or notes.
    titles: set[int] = field(default_factory=set)
    # The places of the strings whose type says their length, as in string[6].
    stated_lengths: set[str] = field(default_factory=set)
    hexadecimal: bool = False

    def __post_init__(self) -> None:
        # What the caller does not say of these, the program that wrote the file may.
        options = self.source.options
        self.scaling, self.string_length = options.scaling, options.string_length
        self.usual_type = (options.types or {}).get("", "")

    @cached_property
    def body(self) -> Rows:
        """The rows under the header, but for empty ones, comments and the header's repeats."""
        return {
            row: cells
            for row, cells in self.sheet.rows.items()
            if row > self.header.row and any(cells) and cells != self.header.cells
            if not cells[0].startswith("#")
        }

    @cached_property
    def width(self) -> int:
        return max(map(len, (self.header.cells, *self.body.values())))

    @property
    def blanks(self) -> frozenset[str]:
        return frozenset(BLANKS) if self.is_format_1 else _MORE_BLANKS

    @property
    def header_place(self) -> str:
        return Row(self.header.row) if self.header.row else ""

    @cached_property
    def filled(self) -> dict[int, dict[int, str]]:
        """The cells that are not blank, by position and then by row."""
        filled: dict[int, dict[int, str]] = {}
        for row, cells in self.body.items():
            for position, cell in enumerate(cells):
                if cell not in BLANKS:
                    filled.setdefault(position, {})[row] = cell
        return dict(sorted(filled.items()))

    @cached_property
    def positions(self) -> dict[str, list[int]]:
        """By folded heading."""
        positions: dict[str, list[int]] = {}
        for position, heading in enumerate(self.header.cells):
            positions.setdefault(folded(heading), []).append(position)
        return positions

    def unused(self) -> dict[int, Collection[str]]:
        """The cells of each column that has some, gives no key, and is not meant to be ignored."""
        taken = {*self.columns.values(), *self.ignored, *self.explained}
        return {
            position: cells.values()
            for position, cells in self.filled.items()
            if position not in taken and not self.heading_at(position).startswith("#")
        }

    def heading_at(self, position: int) -> str:
        return one_line(self.header.cells[position]) if position < len(self.header.cells) else ""

    def heading_of(self, key: str) -> str:
        return self.heading_at(self.columns[key]) if key in self.columns else ""

    def label(self, position: int) -> str:
        heading = self.heading_at(position)
        return f"the column {heading!r:.80}" if heading else f"column {position + 1}"

    def naming(self, **positions: int) -> str:
        """The setting `columns` with these keys, and with what the caller has given already."""
        return self.ignoring(**positions)

    def ignoring(self, *ignored: int, **positions: int) -> str:
        """Likewise, with these columns to leave out."""
        given: dict[str, Any] = dict(self.source.options.columns or {})
        given |= {key: self._column(at) for key, at in positions.items()}
        if ignored:
            given["ignore"] = [self._column(at) for at in sorted({*self.ignored, *ignored})]
        return setting(columns=given)

    def doubt(self, cause: str, place: str = "", advice: str = "") -> None:
        """Something that may change values. It stops the loading, unless the file has always opened."""
        (self.report.warn if self.is_format_1 else self.report.refuse)(cause, place, advice)

    def _column(self, position: int) -> str | int:
        heading = self.heading_at(position)
        is_unique = len(self.positions.get(folded(heading), ())) == 1
        is_handy = 0 < len(heading) <= 80 and heading.isprintable() and not heading.isdigit()
        return heading if is_unique and is_handy else position + 1
