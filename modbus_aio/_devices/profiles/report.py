"""Collects the errors and warnings about a register map, so that the user learns of them all in one run.

Each has up to three parts:

- The *cause* says what is wrong. It has no full stop.
- The *place* says where, such as "row 7" or "line 3, point 'flow'". It is empty for the file as a whole.
- The *advice* says what to do. It is a sentence without its full stop, and may carry hints.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Self

from ..._stack.hints import Renderer, Subject, compose, joined, render
from ..._stack.log import logger
from .advice import setting

# Quoted names and numbers. Causes that differ only in these are reported as one, so that a fault in every
# row of a table makes one item. This compares causes with each other, and depends on no wording.
_NAMES_AND_NUMBERS = re.compile(r"""(?<!\w)'[^']*'?|"[^"]*"?|-?\d+""")
# An error lists at most this many places for one cause. A logged warning lists them all, since nothing else
# tells the user what was left out.
_MAX_PLACES_IN_ERROR = 200
_HOW_TO_SKIP = compose("To load the rest, give ", setting(skip_bad_rows=True))

# Words the hints of logged warnings. With None, they are logged as they are, for the log's handler to word.
_warning_renderer: ContextVar[Renderer | None] = ContextVar("warning_renderer", default=None)


class ProfileError(ValueError):
    """A profile cannot be loaded. The message names the file, the row and the cause."""


@contextmanager
def warnings_rendered_by(renderer: Renderer) -> Iterator[None]:
    """Profiles that are loaded in this block log their warnings in the renderer's syntax."""
    token = _warning_renderer.set(renderer)
    try:
        yield
    finally:
        _warning_renderer.reset(token)


class Row(str):
    """The place "row 7", which keeps its number, so that a report can list many rows as "rows 7-9, 12"."""

    number: int

    def __new__(cls, number: int) -> Self:
        row = super().__new__(cls, f"row {number}")
        row.number = number
        return row

    def __reduce__(self) -> tuple[Any, ...]:
        # Without this, `copy` and `pickle` would pass the text to `__new__`, in place of the number.
        return Row, (self.number,)


def point_at(place: str, name: str) -> str:
    """Adds a point's name, if it has one, to a place: "row 7, point 'flow'"."""
    return f"{place}, point {name!r:.80}" if name else place


@dataclass
class _Finding:
    """One cause, as it was first met, and each place that has it or a similar one."""

    cause: str
    advice: str
    places: list[str] = field(default_factory=list)
    # Whether a later place had other names or numbers in its cause.
    causes_differ: bool = False

    def place_and_text(self, max_places: int | None) -> tuple[str, str]:
        """The two halves of its message.

        Rows with the very same cause are listed in front: "rows 7-9: CAUSE". Otherwise the cause is given
        for the first place alone: "row 7: CAUSE. Likewise rows 8-9".
        """
        places = list(dict.fromkeys(self.places))
        same_cause_in_rows = not self.causes_differ and _row_numbers(places) is not None
        if len(places) == 1 or same_cause_in_rows:
            return _list_places(places, max_places), joined(". ", (self.cause, self.advice))
        likewise = f"Likewise {_list_places(places[1:], max_places)}"
        return places[0], joined(". ", (self.cause, likewise, self.advice))

    def as_list_item(self) -> str:
        return compose("- ", joined(": ", self.place_and_text(_MAX_PLACES_IN_ERROR)))


# The key is the cause without its names and numbers, and the advice.
_Findings = dict[tuple[str, str], _Finding]


class Report:
    """The errors and warnings about one file. Its reader adds to them first, and then `checking.py` does."""

    def __init__(self, file: str) -> None:
        self._file = file
        # The user's setting `skip_bad_rows`, or None for a kind of file that does not have that setting.
        self.skip_bad_rows: bool | None = None
        # The hubs and the units that the file has, under the keys "hub" and "unit".
        self.choices: dict[str, list[int | str]] = {}
        # The last line of an error. It says what the reader saw, such as the headings.
        self.seen = ""
        self._errors: _Findings = {}
        self._warnings: _Findings = {}

    @property
    def has_errors(self) -> bool:
        return bool(self._errors)

    def refuse(self, cause: str, place: str = "", advice: str = "") -> None:
        """Records an error. Nothing is raised yet, so the caller can go on and find more."""
        _add(self._errors, cause, place, advice)

    def warn(self, cause: str, place: str = "", advice: str = "") -> None:
        _add(self._warnings, cause, place, advice)

    def leave_out(self, cause: str, place: str = "", advice: str = "") -> None:
        """Warns that a part of the file is not in the profile."""
        self.warn(compose("left out: ", cause), place, advice)

    def bad_row(self, cause: str, place: str, advice: str = "", *, point: str = "") -> None:
        """Records a fault that concerns one point alone.

        It is an error, unless the user gave `skip_bad_rows`. Then it is a warning that names the `point`.
        """
        if self.skip_bad_rows:
            self.leave_out(cause, point_at(place, point), advice)
        elif self.skip_bad_rows is None:
            self.refuse(cause, place, advice)
        else:
            self.refuse(cause, place, joined(". ", (advice, _HOW_TO_SKIP)))

    def error(self) -> ProfileError:
        """One exception that tells of all the errors, and of the warnings too."""
        errors = list(self._errors.values())
        if len(errors) == 1:
            place, text = errors[0].place_and_text(_MAX_PLACES_IN_ERROR)
            lines = [self._with_file(place, text)]
        else:
            lines = [self._with_file("", f"{len(errors)} things must be settled.")]
            lines += [finding.as_list_item() for finding in errors]
        if self._warnings:
            lines.append("Also note:")
            lines += [finding.as_list_item() for finding in self._warnings.values()]
        return ProfileError(joined("\n", (*lines, self.seen)))

    def raise_errors(self) -> None:
        if self._errors:
            raise self.error() from None

    def log_warnings(self) -> None:
        renderer = _warning_renderer.get()
        for finding in self._warnings.values():
            place, text = finding.place_and_text(max_places=None)
            warning = self._with_file(place, text)
            logger.warning("%s", render(warning, renderer) if renderer else warning)

    def _with_file(self, place: str, text: str) -> str:
        return compose(Subject(joined(", ", (self._file, place))), text)


def _add(findings: _Findings, cause: str, place: str, advice: str) -> None:
    # A cause without a place is never merged with a similar one, since no "Likewise" could point to it.
    pattern = _NAMES_AND_NUMBERS.sub("_", cause) if place else cause
    finding = findings.setdefault((pattern, advice), _Finding(cause, advice))
    finding.places.append(place)
    if cause != finding.cause:
        finding.causes_differ = True


def _row_numbers(places: list[str]) -> list[int] | None:
    """The places' numbers in ascending order, or None unless each place is a `Row`."""
    numbers = [place.number for place in places if isinstance(place, Row)]
    return sorted(numbers) if len(numbers) == len(places) else None


def _list_places(places: list[str], max_places: int | None) -> str:
    """Such as "rows 7-9, 12", or "line 3; line 8 and 40 more"."""
    shown = places[:max_places]
    numbers = _row_numbers(shown)
    text = f"rows {_as_ranges(numbers)}" if numbers and len(numbers) > 1 else "; ".join(shown)
    if len(shown) < len(places):
        text += f" and {len(places) - len(shown)} more"
    return text


def _as_ranges(ascending: list[int]) -> str:
    """Writes [7, 8, 9, 12] as "7-9, 12"."""
    runs: list[list[int]] = []
    for number in ascending:
        if runs and number == runs[-1][-1] + 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
