"""Reads the values of an entity's keys as Home Assistant would, and refuses unknown keys."""

import re
from collections.abc import Collection, Iterator
from fractions import Fraction
from typing import Any

from ...profiles.report import Report, point_at
from ...profiles.spelling import did_you_mean
from ..point_list import Keys
from ..rows.cells import one_line
from ..yaml_tree import Bare, Block, Tagged

# The points of an entity, each as a suffix and its keys. The point's name is the entity's name and the
# suffix, which is empty for the main point.
Points = Iterator[tuple[str, Keys]]

# The default for a key that must be there.
REQUIRED: Any = object()

# The unit id of an entity that gives none.
_DEFAULT_UNIT = 1
_FLAGS = {
    **dict.fromkeys(("true", "yes", "on", "enable", "1"), True),
    **dict.fromkeys(("false", "no", "off", "disable", "0"), False),
}
# These keys only say how Home Assistant shows a value or times its requests, so they do not affect a point.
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
# The digits are limited so that no file can ask for an enormous number.
_NUMBER = re.compile(r"[+-]?([0-9]{1,30}\.?[0-9]{0,30}|\.[0-9]{1,30})([eE][+-]?[0-9]{1,2})?")
_HEX_OR_BINARY = re.compile("[+-]?0([xX][0-9a-fA-F]{1,16}|b[01]{1,64})")
_OCTAL = re.compile("[+-]?0[0-7]{1,22}")


class Entity:
    """The keys of one entity, with a method to read each type of value.

    The methods raise ValueError for a value that is missing or wrong. They remember which keys were asked
    for, so that `refuse_other_keys` can refuse the rest.
    """

    def __init__(self, block: Block, report: Report) -> None:
        self._block = block
        self._report = report
        self._asked = {*_NO_EFFECT, "slave", "device_address"}
        self.place = f"line {block.line}"
        name = block.get("name")
        self.name = str(one_line(name.strip())) if isinstance(name, str) else ""
        # This gets True if any of the entity's writes uses function 15 or 16, and False if any uses 5 or 6.
        self.writes_multiple: set[bool] = set()

    def __contains__(self, key: str) -> bool:
        return key in self._block

    @property
    def unit_names(self) -> list[object]:
        """The names by which the setting `unit` can choose this entity. Messages use the first."""
        unit = self._block.get("slave", self._block.get("device_address", _DEFAULT_UNIT))
        if isinstance(unit, Tagged):
            # The id behind `!secret meter` is not known, so the unit is called "meter".
            return [unit.text, unit]
        if not isinstance(unit, str):
            return [_DEFAULT_UNIT]
        try:
            return [self._integer("slave", unit)]
        except ValueError:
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
        """Reads a list of integers. A single integer counts as a list of one."""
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
        """The mapping under a key, as an Entity of its own. It is empty if the key is missing."""
        value = self._take(key, None) or Block()
        if not isinstance(value, Block):
            raise ValueError(f"{key} must be a mapping of keys and values")
        part = Entity(value, self._report)
        part.place = self.place
        part.name = self.name
        return part

    def keys(self) -> list[str]:
        return list(self._block)

    def finish(self) -> Keys:
        """Refuses the keys that nothing has read, and returns the keys that all the entity's points share."""
        interval = self.number("scan_interval")
        self.refuse_other_keys()
        if interval is None:
            return {}
        if interval == 0:
            return {"polled": False}
        return {"interval": interval}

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
        number = self._number(key, text)
        if number.denominator != 1:
            raise ValueError(f"{key} must be a whole number, not {text!r:.60}")
        return int(number)

    def _number(self, key: str, text: str) -> Fraction:
        digits = text.strip().replace("_", "")
        if _HEX_OR_BINARY.fullmatch(digits):
            return Fraction(int(digits, 0))
        is_octal = isinstance(text, Bare) and _OCTAL.fullmatch(digits)
        if is_octal and int(digits, 8) != int(digits):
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
