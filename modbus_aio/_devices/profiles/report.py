"""Collects all that is wrong or in doubt in a register map, so that one run can tell it all."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import groupby

from ..._stack.hints import Renderer, Subject, compose, joined, render
from ..._stack.log import logger
from .advice import setting

# Quoted names and numbers. Causes that differ only in these are reported as one, so that a fault in every
# row of a table makes one item. This compares causes with each other, and depends on no wording.
_PARTICULARS = re.compile(r"""(?<!\w)'[^']*'?|"[^"]*"?|-?\d+""")
# An error is cut short there. A warning lists them all, since nothing else tells what was left out.
_MOST_PLACES = 200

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


@dataclass
class _Finding:
    """One cause, as it was first met, and each place that has it."""

    cause: str
    advice: str
    places: list[str] = field(default_factory=list)
    causes_differ: bool = False

    def told(self, most_places: int | None) -> tuple[str, str]:
        """Where it is, and what is to be said about it."""
        places = list(dict.fromkeys(self.places))
        if len(places) > 1 and (self.causes_differ or _rows_among(places) is None):
            where, likewise = places[0], f"Likewise {_listed(places[1:], most_places)}"
        else:
            where, likewise = _listed(places, most_places), ""
        return where, joined(". ", (self.cause, likewise, self.advice))


class Report:
    """A place is such as "row 7", or "row 7, point 'flow'". Advice is a sentence."""

    def __init__(self, file: str) -> None:
        self._file = file
        # None for a kind of file that does not have that setting.
        self.skip_bad_rows: bool | None = None
        # By setting, the hubs or units that the file has.
        self.choices: dict[str, list[int | str]] = {}
        self._errors: dict[tuple[str, str], _Finding] = {}
        self._warnings: dict[tuple[str, str], _Finding] = {}
        # What the reader saw, such as the headings. It is shown with an error.
        self.seen = ""

    @property
    def has_errors(self) -> bool:
        return bool(self._errors)

    def refuse(self, cause: str, place: str = "", advice: str = "") -> None:
        _add(self._errors, cause, place, advice)

    def warn(self, cause: str, place: str = "", advice: str = "") -> None:
        _add(self._warnings, cause, place, advice)

    def leave_out(self, cause: str, place: str = "", advice: str = "") -> None:
        self.warn(compose("left out: ", cause), place, advice)

    def bad_row(self, cause: str, place: str, advice: str = "", *, point: str = "") -> None:
        """A fault of one point, which says nothing against the others. If it is left out, it is named."""
        if self.skip_bad_rows:
            self.leave_out(cause, point_at(place, point), advice)
        elif self.skip_bad_rows is None:
            self.refuse(cause, place, advice)
        else:
            self.refuse(cause, place, joined(". ", (advice, _HOW_TO_SKIP)))

    def error(self) -> ProfileError:
        errors = [each.told(_MOST_PLACES) for each in self._errors.values()]
        if len(errors) == 1:
            lines = [self._with_file(*errors[0])]
        else:
            lines = [self._with_file("", f"{len(errors)} things must be settled."), *map(_item, errors)]
        if self._warnings:
            lines += ["Also note:", *(_item(each.told(_MOST_PLACES)) for each in self._warnings.values())]
        return ProfileError(joined("\n", (*lines, self.seen)))

    def raise_errors(self) -> None:
        if self._errors:
            raise self.error() from None

    def log_warnings(self) -> None:
        renderer = _warning_renderer.get()
        for finding in self._warnings.values():
            warning = self._with_file(*finding.told(None))
            logger.warning("%s", render(warning, renderer) if renderer else warning)

    def _with_file(self, where: str, text: str) -> str:
        return compose(Subject(joined(", ", (self._file, where))), text)


_HOW_TO_SKIP = compose("To load the rest, give ", setting(skip_bad_rows=True))


def point_at(place: str, name: str) -> str:
    return f"{place}, point {name!r:.80}" if name else place


def _add(findings: dict[tuple[str, str], _Finding], cause: str, place: str, advice: str) -> None:
    kind = _PARTICULARS.sub("_", cause) if place else cause
    finding = findings.setdefault((kind, advice), _Finding(cause, advice))
    finding.places.append(place)
    finding.causes_differ |= cause != finding.cause


def _item(told: tuple[str, str]) -> str:
    return compose("- ", joined(": ", told))


def _rows_among(places: list[str]) -> list[int] | None:
    """Their numbers, if they are all bare rows."""
    numbers = [place.removeprefix("row ") for place in places]
    return sorted(map(int, numbers)) if all(map(str.isdecimal, numbers)) else None


def _listed(places: list[str], most: int | None) -> str:
    shown = places[:most]
    more = f" and {len(places) - len(shown)} more" if len(shown) < len(places) else ""
    if len(shown) == 1 or (rows := _rows_among(shown)) is None:
        return "; ".join(shown) + more
    runs = ([row for _, row in run] for _, run in groupby(enumerate(rows), lambda pair: pair[1] - pair[0]))
    return "rows " + ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs) + more
