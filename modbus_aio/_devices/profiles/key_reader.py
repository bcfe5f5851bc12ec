"""Takes typed values out of a profile's tables, and refuses keys that nothing asked for."""

from collections.abc import Mapping
from datetime import date
from fractions import Fraction
from typing import Any

from ..._stack.arguments import integer
from .spelling import closest, did_you_mean

REQUIRED: Any = object()
NUMBER = (int, float, Fraction)

_KINDS = {
    str: "text",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    list: "a list",
    date: "a date",
}


class KeyReader:
    def __init__(self, table: Any, what: str = "key") -> None:
        if not isinstance(table, Mapping):
            raise ValueError("it must be a table of keys and values")
        self._table, self._what = table, what
        self._known: list[str] = []

    def __contains__(self, key: str) -> bool:
        return key in self._table

    def take(self, key: str, kinds: type | tuple[type, ...], default: Any = REQUIRED) -> Any:
        self._known.append(key)
        if key not in self._table:
            if default is REQUIRED:
                misspelt = closest(key, (other for other in self._table if other not in self._known))
                raise ValueError(f"{key} is missing" + (f" (is {misspelt!r} misspelt?)" if misspelt else ""))
            return default
        value, kinds = self._table[key], kinds if isinstance(kinds, tuple) else (kinds,)
        if not isinstance(value, kinds) or (isinstance(value, bool) and bool not in kinds):
            wanted = (
                "a number" if float in kinds else " or ".join(_KINDS.get(each, "a table") for each in kinds)
            )
            raise ValueError(f"{key} must be {wanted}, not {value!r:.60}")
        return value

    def integer(self, key: str, lowest: int, highest: int, default: Any = REQUIRED) -> int:
        return integer(key, self.take(key, int, default), lowest, highest)

    def texts(self, key: str) -> tuple[str, ...]:
        values = self.take(key, list, [])
        if not all(isinstance(value, str) for value in values):
            raise ValueError(f"{key} must be a list of texts")
        return tuple(values)

    def finish(self) -> None:
        for key in self._table:
            if key not in self._known:
                advice = did_you_mean(key, self._known)
                raise ValueError(
                    f"the {self._what} {key!r} is not valid here{advice}; "
                    f"the valid ones are {', '.join(self._known)}"
                )
