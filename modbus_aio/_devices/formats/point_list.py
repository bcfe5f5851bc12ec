"""Turns the points that a reader found into a description: those of one unit, each with a name of its own."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from ..._stack.errors import message_of
from ..._stack.hints import compose
from ..profiles.advice import one_of
from ..profiles.checking import MAX_POINTS
from ..profiles.description import FORMAT_VERSION, Description
from ..profiles.report import Report, point_at
from .file_error import FileError

Keys = dict[str, Any]
Names = Iterable[object]
Item = TypeVar("Item")

_MOST_CHOICES = 20


@dataclass(slots=True)
class Entry:
    """One point, as a reader found it."""

    # Such as "row 7".
    place: str
    name: str
    # As in a TOML profile.
    keys: Keys

    @property
    def where(self) -> str:
        return point_at(self.place, self.name)


@contextmanager
def as_bad_row(report: Report, place: str, point: str = "") -> Iterator[None]:
    """Reports a ValueError as the fault of one point, and goes on."""
    try:
        yield
    except ValueError as error:
        report.bad_row(
            message_of(error), place, error.advice if isinstance(error, FileError) else "", point=point
        )


def pick(
    setting: str, wanted: object, items: Sequence[Item], names_of: Callable[[Item], Names], report: Report
) -> list[Item]:
    """The items of the one hub or unit that is wanted. Any of its names will do, and messages use the first.

    Where that fails, all go on, so that the same run finds what else is wrong.
    """
    named = [(tuple(map(str, names_of(item))), item) for item in items]
    chosen = [(names[0], item) for names, item in named if wanted is None or str(wanted) in names]
    choices = list(dict.fromkeys(names[0] for names, _ in named))
    shown = [int(each) if re.fullmatch("0|[1-9][0-9]{0,8}", each) else each[:200] for each in choices]
    report.choices[setting] = shown
    if named and len({name for name, _ in chosen}) != 1:
        cause = f"it has {len(choices)} {setting}s" if chosen else f"it has no {setting} {wanted!r}"
        report.refuse(cause, advice=compose("Give ", one_of(setting, *shown[:_MOST_CHOICES])))
        return list(items)
    if others := [each for each in choices if each != chosen[0][0]]:
        report.leave_out(f"the other {setting}s, {', '.join(f'{each!r:.80}' for each in others)}")
    return [item for _, item in chosen]


def describe_entries(entries: Iterable[Entry], report: Report, **settings: Any) -> Description:
    found: list[Entry] = []
    for entry in entries:
        found.append(entry)
        if len(found) > MAX_POINTS:
            raise FileError(f"it has more than the limit of {MAX_POINTS} points")
    named: dict[str, Entry] = {}
    for entry in tell_apart(found):
        first = named.setdefault(entry.name, entry)
        if first is entry:
            continue
        if first.keys == entry.keys:
            report.leave_out(f"it repeats {first.place}", entry.where)
        else:
            report.bad_row(f"{first.place} has the same name and address", entry.where)
    points = {name: entry.keys for name, entry in named.items()}
    contents = {"format": FORMAT_VERSION, "settings": settings, "points": points}
    return Description(contents, lambda _, name: named[name].place)


def tell_apart(entries: list[Entry]) -> list[Entry]:
    """None of the points that share a name keeps it, so that nobody reads one of them for another."""
    for mark in (_address_mark, _table_mark):
        marks: dict[str, set[str]] = {}
        for entry in entries:
            marks.setdefault(entry.name, set()).add(mark(entry.keys))
        entries = [
            replace(entry, name=(entry.name or "register") + mark(entry.keys))
            if len(marks[entry.name]) > 1 or not entry.name
            else entry
            for entry in entries
        ]
    return entries


def _address_mark(keys: Keys) -> str:
    bits = keys.get("bit", keys.get("bits"))
    return f"@{keys['address']}" + ("" if bits is None else f".{bits}")


def _table_mark(keys: Keys) -> str:
    return f":{keys.get('table', 'holding')}"
