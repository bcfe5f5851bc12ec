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

# The keys of one point, as a TOML profile would have them.
Keys = dict[str, Any]
# The names by which the user may ask for one hub or unit, such as its id and its title.
Names = Iterable[object]
Item = TypeVar("Item")

# An error suggests at most this many hubs or units, and shows this many characters of each name.
_MAX_CHOICES = 20
_MAX_CHOICE_LENGTH = 200


@dataclass(slots=True)
class Entry:
    """One point, as a reader found it."""

    # Where it is in the file, such as "row 7".
    place: str
    name: str
    keys: Keys

    @property
    def where(self) -> str:
        """Its place together with its name, for a message."""
        return point_at(self.place, self.name)


@contextmanager
def as_bad_row(report: Report, place: str, point: str = "") -> Iterator[None]:
    """Reports a ValueError as the fault of one point, and goes on."""
    try:
        yield
    except ValueError as error:
        advice = error.advice if isinstance(error, FileError) else ""
        report.bad_row(message_of(error), place, advice, point=point)


def pick(
    setting: str, wanted: object, items: Sequence[Item], names_of: Callable[[Item], Names], report: Report
) -> list[Item]:
    """Keeps the items that belong to the one hub or unit that the user wants.

    If that does not single one out, it reports an error and keeps all the items, so that the same run finds
    what else is wrong.

    Args:
        setting: "hub" or "unit".
        wanted: The user's value for that setting. It may be None if the file has only one.
        names_of: Gives the names of an item's hub or unit. Any of them may be wanted. Messages use the first.
    """
    all_names: list[str] = []
    chosen_names: set[str] = set()
    chosen: list[Item] = []
    for item in items:
        names = [str(name) for name in names_of(item)]
        all_names.append(names[0])
        if wanted is None or str(wanted) in names:
            chosen_names.add(names[0])
            chosen.append(item)
    choices = list(dict.fromkeys(all_names))
    values = [_as_setting_value(name) for name in choices]
    report.choices[setting] = values
    if items and len(chosen_names) != 1:
        cause = f"it has {len(choices)} {setting}s" if chosen else f"it has no {setting} {wanted!r}"
        report.refuse(cause, advice=compose("Give ", one_of(setting, *values[:_MAX_CHOICES])))
        return list(items)
    others = [f"{name!r:.80}" for name in choices if name not in chosen_names]
    if others:
        report.leave_out(f"the other {setting}s, {', '.join(others)}")
    return chosen


def _as_setting_value(name: str) -> int | str:
    """A hub's or a unit's name as the user would give it: as a number if it is a plain one."""
    if re.fullmatch("0|[1-9][0-9]{0,8}", name):
        return int(name)
    return name[:_MAX_CHOICE_LENGTH]


def describe_entries(entries: Iterable[Entry], report: Report, **settings: Any) -> Description:
    """Makes a description with these points and settings. A point that is given twice is reported."""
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
    return Description(contents, locate=lambda section, name: named[name].place)


def tell_apart(entries: list[Entry]) -> list[Entry]:
    """Renames the points that share a name, as in "flow@7", or "flow@7:input" if the address is shared too.

    None of them keeps the plain name, so that nobody reads one of them for another. A point without a name
    becomes "register@7".
    """
    by_address = _with_suffixes(entries, _address_suffix)
    return _with_suffixes(by_address, _table_suffix)


def _with_suffixes(entries: list[Entry], suffix_of: Callable[[Keys], str]) -> list[Entry]:
    """Adds a suffix to each empty name, and to each name whose points would not all get the same suffix."""
    suffixes_by_name: dict[str, set[str]] = {}
    for entry in entries:
        suffixes_by_name.setdefault(entry.name, set()).add(suffix_of(entry.keys))
    renamed = []
    for entry in entries:
        if not entry.name:
            renamed.append(replace(entry, name="register" + suffix_of(entry.keys)))
        elif len(suffixes_by_name[entry.name]) > 1:
            renamed.append(replace(entry, name=entry.name + suffix_of(entry.keys)))
        else:
            renamed.append(entry)
    return renamed


def _address_suffix(keys: Keys) -> str:
    bits = keys.get("bit", keys.get("bits"))
    if bits is None:
        return f"@{keys['address']}"
    return f"@{keys['address']}.{bits}"


def _table_suffix(keys: Keys) -> str:
    return f":{keys.get('table', 'holding')}"
