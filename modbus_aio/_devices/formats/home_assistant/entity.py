"""Takes values out of an entity's keys, as Home Assistant would, and refuses keys that nothing asked for."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any

from ...profiles.report import Report, point_at
from ...profiles.spelling import did_you_mean
from ..point_list import Keys
from ..rows.cells import one_line
from ..yaml_tree import Bare, Block, Tagged

# What follows the entity's name in each point's name, and that point's keys.
Points = Iterator[tuple[str, Keys]]

REQUIRED: Any = object()

_USUAL_UNIT = 1
_FLAGS = {
    **dict.fromkeys(("true", "yes", "on", "enable", "1"), True),
    **dict.fromkeys(("false", "no", "off", "disable", "0"), False),
}
# They say how Home Assistant shows a value, or how it goes about its requests.
_NO_EFFECT = (
    "name",
    "unique_id",
    "state_class",
    "precision",
    "lazy_error_count",
    "temp_step",
    "icon",
    "delay",
)
_NUMBER = re.compile(r"[+-]?([0-9]{1,30}\.?[0-9]{0,30}|\.[0-9]{1,30})([eE][+-]?[0-9]{1,2})?")


class Entity:
    """Its methods raise ValueError."""

    def __init__(self, block: Block, report: Report) -> None:
        self._block, self._report = block, report
        self._asked = {*_NO_EFFECT, "slave", "device_address"}
        self.place = f"line {block.line}"
        name = block.get("name")
        self.name = str(one_line(name.strip())) if isinstance(name, str) else ""
        # For each of its writes, whether that uses function 15 or 16.
        self.writes_multiple: set[bool] = set()

    def __contains__(self, key: str) -> bool:
        return key in self._block

    @property
    def unit_names(self) -> list[object]:
        """A unit that a tag hides goes by the tag's text."""
        unit = self._block.get("slave", self._block.get("device_address", _USUAL_UNIT))
        if isinstance(unit, Tagged):
            return [unit.text, unit]
        with suppress(ValueError):
            return [self._integer("slave", unit)] if isinstance(unit, str) else [_USUAL_UNIT]
        return [unit]

    def warn(self, cause: str) -> None:
        self._report.warn(cause, point_at(self.place, self.name))

    def text(self, key: str, default: Any = REQUIRED) -> Any:
        value = self._take(key, default)
        return value if value is default else str(_scalar(key, value))

    def choice(self, key: str, choices: Collection[str], default: Any = REQUIRED) -> Any:
        value = self.text(key, default)
        if value is not default and value not in choices:
            raise ValueError(f"{key} must be one of {', '.join(choices)}, not {value!r:.60}")
        return value

    def flag(self, key: str) -> bool:
        value = self.text(key, "false").lower()
        if value not in _FLAGS:
            raise ValueError(f"{key} must be true or false, not {value!r:.60}")
        return _FLAGS[value]

    def integer(self, key: str, default: Any = REQUIRED) -> Any:
        value = self._take(key, default)
        return value if value is default else self._integer(key, _scalar(key, value))

    def integers(self, key: str, default: Any = REQUIRED) -> Any:
        """A list, even where the file gives one alone."""
        value = self._take(key, default)
        if value is default:
            return value
        values = value if isinstance(value, list) and value else [value]
        return [self._integer(key, _scalar(key, each)) for each in values]

    def number(self, key: str, default: Any = None) -> Any:
        value = self._take(key, default)
        return value if value is default else self._number(key, _scalar(key, value))

    def is_list(self, key: str) -> bool:
        return isinstance(self._block.get(key), list)

    def part(self, key: str) -> "Entity":
        """The keys under this one. There may be none."""
        value = self._take(key, None) or Block()
        if not isinstance(value, Block):
            raise ValueError(f"{key} must be a mapping of keys and values")
        part = Entity(value, self._report)
        part.place, part.name = self.place, self.name
        return part

    def keys(self) -> list[str]:
        return list(self._block)

    def finish(self) -> Keys:
        """Returns what holds for all its points."""
        interval = self.number("scan_interval")
        self.refuse_other_keys()
        return {} if interval is None else {"interval": interval} if interval else {"polled": False}

    def refuse_other_keys(self) -> None:
        for key in self._block:
            if key not in self._asked:
                raise ValueError(f"the key {key!r:.60} is not valid here{did_you_mean(key, self._asked)}")

    def _take(self, key: str, default: Any) -> Any:
        self._asked.add(key)
        if self._block.get(key) is not None:
            return self._block[key]
        if default is REQUIRED:
            raise ValueError(f"{key} is missing")
        return default

    def _integer(self, key: str, text: str) -> int:
        if (number := self._number(key, text)).denominator != 1:
            raise ValueError(f"{key} must be a whole number, not {text!r:.60}")
        return int(number)

    def _number(self, key: str, text: str) -> Fraction:
        digits = text.strip().replace("_", "")
        if re.fullmatch("[+-]?0([xX][0-9a-fA-F]{1,16}|b[01]{1,64})", digits):
            return Fraction(int(digits, 0))
        if (
            isinstance(text, Bare)
            and re.fullmatch("[+-]?0[0-7]{1,22}", digits)
            and int(digits, 8) != int(digits)
        ):
            self.warn(
                f"{key} {text!r} is {int(digits, 8)}, as in Home Assistant, since a leading 0 means octal"
            )
            return Fraction(int(digits, 8))
        if not _NUMBER.fullmatch(digits):
            raise ValueError(f"{key} must be a number, not {text!r:.60}")
        return Fraction(digits)


def _scalar(key: str, value: Any) -> str:
    if isinstance(value, Tagged):
        raise ValueError(f"{key} is {str(value)!r:.80}, and tags are never resolved")
    if not isinstance(value, str):
        raise ValueError(f"{key} must be a single value")
    return value
