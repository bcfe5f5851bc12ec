"""Takes typed values out of a site file's tables.

An error about a value's type never shows the value, since it might be a password.
"""

import json
import math
import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from datetime import date, time
from pathlib import Path
from typing import Any, ClassVar

from ...._devices.profiles.spelling import did_you_mean
from ...._devices.profiles.toml_table import NUMBER, REQUIRED, Kinds, TomlTable
from .hint_rendering import error_text

# The number of bytes in each unit of size.
_SIZE_UNITS = {"kb": 10**3, "mb": 10**6, "gb": 10**9, "kib": 2**10, "mib": 2**20, "gib": 2**30}
# A size such as "1.5 mb", in lower case.
_SIZE = re.compile(rf"(?P<number>[0-9]{{1,15}}(?:\.[0-9]+)?) *(?P<unit>{'|'.join(_SIZE_UNITS)})")
# The limits of an interval or another time, in seconds.
_SHORTEST_TIME = 0.001
_LONGEST_TIME = 366 * 86400

# The advice for keys that other programs have, and a site file has not.
_IN_THE_URL = "it belongs in the line's url, as in url = "
_ADVICE_BY_KEY = {
    **dict.fromkeys(
        ("address", "slave", "slave_id", "slave_address", "device_address", "device_id", "unit_id", "id"),
        "a device's id is its unit, as in unit = 1",
    ),
    **dict.fromkeys(
        ("baud", "baudrate", "baud_rate", "parity", "stopbits", "bytesize"),
        f'{_IN_THE_URL}"rtu:///dev/ttyUSB0?baud=9600&parity=N&stopbits=1&bytesize=8"',
    ),
    **dict.fromkeys(
        ("host", "ip", "port"), f'{_IN_THE_URL}"tcp://192.0.2.1:502" or url = "rtu:///dev/ttyUSB0"'
    ),
    **dict.fromkeys(
        ("scan_interval", "poll_interval", "interval"),
        "each device has an interval in seconds, as in interval = 5",
    ),
    **dict.fromkeys(("url", "listen"), "it belongs to a line, under [lines.NAME]"),
}
_ADVICE_IN_MQTT = dict.fromkeys(
    ("host", "port"), 'it belongs in the url, as in url = "mqtt://192.0.2.1:1883"'
)


class SiteError(ValueError):
    """A site file cannot be used. The message names the file, the key and the cause."""


class Table(TomlTable):
    """One table of a site file. `place` has the keys that lead to it, such as ("devices", "tank")."""

    kind_names: ClassVar[Mapping[type, str]] = {**TomlTable.kind_names, str: "text in quotes"}

    def __init__(self, file: Path, contents: Mapping[str, Any], place: tuple[str, ...] = ()) -> None:
        super().__init__(contents)
        self.file = file
        self._place = place

    @property
    def name(self) -> str:
        return self._place[-1]

    def about(self, key: str | None, text: str) -> str:
        """A message such as "site.toml: devices.tank.unit: TEXT". With no key, it is on the whole table."""
        parts = self._place if key is None else (*self._place, key)
        dotted = ".".join(each if re.fullmatch(r"[\w-]+", each) else json.dumps(each) for each in parts)
        return ": ".join(filter(None, (str(self.file), dotted, text)))

    def error(self, key: str | None, cause: str) -> SiteError:
        return SiteError(self.about(key, cause))

    @contextmanager
    def blaming(self, key: str | None) -> Iterator[None]:
        """Reports what the library's own checks raise as a fault of this key."""
        try:
            yield
        except SiteError:
            raise
        except (ValueError, TypeError, OverflowError, ImportError) as error:
            raise self.error(key, error_text(error)) from None

    def given(self, kinds: Mapping[str, Kinds]) -> dict[str, Any]:
        """The values of those keys of `kinds` that the table has, each checked against its type."""
        return {key: self.take(key, kinds[key]) for key in self if key in kinds}

    def table(self, key: str) -> "Table":
        """The table under a key. It is empty if the key is not given."""
        return Table(self.file, self.take(key, dict, {}), (*self._place, key))

    def tables(self, key: str) -> list["Table"]:
        """The tables with the headings [key.NAME]."""
        outer = self.table(key)
        for name in outer:
            if not outer.holds_table(name):
                raise outer.error(name, f"it must be under a heading with a name, as in [{key}.NAME]")
        return [outer.table(name) for name in outer]

    def by_point(self, key: str) -> "Table":
        """A table whose keys are names of points. TOML splits a name such as 103.W, so it is joined again."""
        return Table(self.file, dict(_flattened(self.take(key, dict, {}))), (*self._place, key))

    def holds_table(self, key: str) -> bool:
        return isinstance(self._contents.get(key), dict)

    def texts(self, key: str) -> tuple[str, ...]:
        """A list of names, without repeats."""
        return tuple(dict.fromkeys(super().texts(key)))

    def number(self, key: str, default: Any = REQUIRED, *, kinds: Kinds = NUMBER) -> Any:
        """A finite number that is not negative."""
        value = self.take(key, kinds, default)
        if not 0 <= value < math.inf:
            raise self.error(key, f"it must be 0 or more, not {value}")
        return value

    def seconds(self, key: str, default: Any = REQUIRED) -> float:
        value = self.take(key, NUMBER, default)
        if not _SHORTEST_TIME <= value <= _LONGEST_TIME:
            raise self.error(key, f"it must be from {_SHORTEST_TIME} seconds to a year, not {value}")
        return float(value)

    def size(self, key: str, least: int) -> int:
        """A size of at least `least` bytes. The file gives a number of bytes, or a text such as "20 MB"."""
        value = self.take(key, (int, str))
        if isinstance(value, str):
            found = _SIZE.fullmatch(value.strip().lower())
            if not found:
                raise self.error(key, 'it must be a number of bytes, or a size such as "500 kB" or "20 MB"')
            value = round(float(found["number"]) * _SIZE_UNITS[found["unit"]])
        if value < least:
            raise self.error(key, f'it must be at least {least} bytes, not {value}; write a size as "20 MB"')
        return int(value)

    def resolve(self, path: str) -> Path:
        """Makes a path absolute. A relative one starts from the site file's folder."""
        return self.file.absolute().parent / os.path.expanduser(path)

    def path(self, key: str, default: Any = REQUIRED) -> Path:
        text = self.take(key, str, default)
        # In double quotes, TOML reads the \t of "C:\temp" as a tab.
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

    def _missing_key(self, key: str) -> SiteError:
        return self.error(key, "it is missing")

    def _wrong_kind(self, key: str, wanted: str, value: Any) -> SiteError:
        found = "a date or time" if isinstance(value, date | time) else self.kind_names[type(value)]
        return self.error(key, f"it must be {wanted}, not {found}")

    def _not_texts(self, key: str) -> SiteError:
        return self.error(key, "it must be a list of names, each in quotes")

    def _unknown_key(self, key: str, valid: Collection[str]) -> SiteError:
        if advice := self._advice_for_foreign(key):
            return self.error(key, f"there is no such key: {advice}")
        choices = did_you_mean(key, valid) or f"; the valid ones are {', '.join(valid)}"
        return self.error(key, f"there is no such key{choices}")

    def _advice_for_foreign(self, key: str) -> str | None:
        """What to write in place of a key that other programs have."""
        if self._place[:1] == ("log",):
            return None
        if self._place == ("mqtt",):
            return _ADVICE_IN_MQTT.get(key)
        return _ADVICE_BY_KEY.get(key)


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The values of nested tables, each with its keys joined by dots."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
