"""Takes typed values out of a site file's tables. No message shows a text, which might be a password."""

import json
import math
import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...._devices.profiles.spelling import did_you_mean
from .terms import in_our_terms, remedy_for_key

REQUIRED: Any = object()
NUMBER = (int, float)

_KINDS = {
    str: "text in quotes",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    list: "a list",
    dict: "a table",
}
_FACTORS = {"kb": 10**3, "mb": 10**6, "gb": 10**9, "kib": 2**10, "mib": 2**20, "gib": 2**30}
_SHORTEST_TIME, _LONGEST_TIME = 0.001, 366 * 86400


class SiteError(ValueError):
    """A site file cannot be used. The message names the file, the key and the cause."""


class Table:
    def __init__(self, file: Path, contents: Mapping[str, Any], place: tuple[str, ...] = ()) -> None:
        self.file, self._contents, self._place = file, contents, place

    def __contains__(self, key: str) -> bool:
        return key in self._contents

    def __iter__(self) -> Iterator[str]:
        return iter(self._contents)

    @property
    def name(self) -> str:
        return self._place[-1]

    def about(self, key: str | None, text: str) -> str:
        """A message on one key, or on the whole table."""
        parts = self._place if key is None else (*self._place, key)
        dotted = ".".join(each if re.fullmatch(r"[\w-]+", each) else json.dumps(each) for each in parts)
        return ": ".join(filter(None, (str(self.file), dotted, text)))

    def error(self, key: str | None, cause: str) -> SiteError:
        return SiteError(self.about(key, cause))

    @contextmanager
    def blaming(self, key: str | None) -> Iterator[None]:
        """For the checks of other parts."""
        try:
            yield
        except SiteError:
            raise
        except (ValueError, TypeError, OverflowError, ImportError) as error:
            raise self.error(key, in_our_terms(str(error))) from None

    def allow_only(self, valid: Collection[str]) -> None:
        for key in self:
            if key not in valid:
                if remedy := remedy_for_key(self._place, key):
                    raise self.error(key, f"there is no such key: {remedy}")
                advice = did_you_mean(key, valid) or f"; the valid ones are {', '.join(valid)}"
                raise self.error(key, f"there is no such key{advice}")

    def take(self, key: str, kinds: type | tuple[type, ...], default: Any = REQUIRED) -> Any:
        if key not in self:
            if default is REQUIRED:
                raise self.error(key, "it is missing")
            return default
        value, kinds = self._contents[key], kinds if isinstance(kinds, tuple) else (kinds,)
        if type(value) not in kinds:
            wanted = " or ".join(_KINDS[each] for each in kinds if each is not int or float not in kinds)
            raise self.error(key, f"it must be {wanted}, not {_KINDS.get(type(value), 'a date or time')}")
        return value

    def given(self, kinds: Mapping[str, type | tuple[type, ...]]) -> dict[str, Any]:
        return {key: self.take(key, kinds[key]) for key in self if key in kinds}

    def table(self, key: str) -> "Table":
        return Table(self.file, self.take(key, dict, {}), (*self._place, key))

    def tables(self, key: str) -> list["Table"]:
        outer = self.table(key)
        for name in outer:
            if not isinstance(outer.take(name, tuple(_KINDS)), dict):
                raise outer.error(name, f"it must be under a heading with a name, as in [{key}.NAME]")
        return [outer.table(name) for name in outer]

    def by_point(self, key: str) -> "Table":
        """TOML takes a name such as 103.W for two keys, which are joined again."""
        return Table(self.file, dict(_flattened(self.take(key, dict, {}))), (*self._place, key))

    def holds_table(self, key: str) -> bool:
        return isinstance(self._contents.get(key), dict)

    def texts(self, key: str) -> tuple[str, ...]:
        values = self.take(key, list, [])
        if not all(isinstance(each, str) for each in values):
            raise self.error(key, "it must be a list of names, each in quotes")
        return tuple(dict.fromkeys(values))

    def number(self, key: str, default: Any = REQUIRED, *, whole: bool = False) -> Any:
        value = self.take(key, int if whole else NUMBER, default)
        if not 0 <= value < math.inf:
            raise self.error(key, f"it must be 0 or more, not {value}")
        return value

    def seconds(self, key: str, default: Any = REQUIRED) -> float:
        value = self.take(key, NUMBER, default)
        if not _SHORTEST_TIME <= value <= _LONGEST_TIME:
            raise self.error(key, f"it must be from {_SHORTEST_TIME} seconds to a year, not {value}")
        return float(value)

    def size(self, key: str, least: int) -> int:
        """In bytes."""
        value = self.take(key, (int, str))
        if isinstance(value, str):
            found = re.fullmatch(
                rf"([0-9]{{1,15}}(?:\.[0-9]+)?) *({'|'.join(_FACTORS)})", value.strip().lower()
            )
            if not found:
                raise self.error(key, 'it must be a number of bytes, or a size such as "500 kB" or "20 MB"')
            value = round(float(found[1]) * _FACTORS[found[2]])
        if value < least:
            raise self.error(key, f'it must be at least {least} bytes, not {value}; write a size as "20 MB"')
        return int(value)

    def resolve(self, path: str) -> Path:
        return self.file.absolute().parent / os.path.expanduser(path)

    def path(self, key: str, default: Any = REQUIRED) -> Path:
        text = self.take(key, str, default)
        if not text or not text.isprintable():
            raise self.error(key, "it must be a file's path; with backslashes, put it in single quotes")
        return self.resolve(text)

    def path_to_write(self, key: str, default: Any = REQUIRED) -> Path:
        path = self.path(key, default)
        if os.path.isdir(path):
            raise self.error(key, f"{path} is a folder, and must be a file")
        if not os.path.isdir(path.parent):
            raise self.error(key, f"the folder {path.parent} does not exist")
        return path


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
