"""Takes typed values out of a TOML table. The readers of profiles and of site files are built on this."""

from collections.abc import Collection, Iterator, Mapping
from datetime import date
from fractions import Fraction
from typing import Any, ClassVar

# The type that a value must have, or several to choose from.
Kinds = type | tuple[type, ...]

# The default of a key that must be given.
REQUIRED: Any = object()
# A profile's quotient, such as "1/3", has become a Fraction by the time that it is taken.
NUMBER = (int, float, Fraction)


class TomlTable:
    """Checks which keys a table has, and the types of their values.

    A subclass words the errors. A profile's errors show the wrong value. A site file's errors must not,
    since the value may be a password.
    """

    kind_names: ClassVar[Mapping[type, str]] = {
        str: "text",
        int: "a whole number",
        float: "a number",
        bool: "true or false",
        list: "a list",
        dict: "a table",
        date: "a date",
    }

    def __init__(self, contents: Mapping[str, Any]) -> None:
        self._contents = contents

    def __contains__(self, key: str) -> bool:
        return key in self._contents

    def __iter__(self) -> Iterator[str]:
        return iter(self._contents)

    def take(self, key: str, kinds: Kinds, default: Any = REQUIRED) -> Any:
        """The key's value, which must be of one of the `kinds`. The default is not checked."""
        if key not in self._contents:
            if default is REQUIRED:
                raise self._missing_key(key)
            return default
        value = self._contents[key]
        allowed = kinds if isinstance(kinds, tuple) else (kinds,)
        # In Python a bool is also an int, but `true` is no number in TOML.
        fits = bool in allowed if isinstance(value, bool) else isinstance(value, allowed)
        if not fits:
            raise self._wrong_kind(key, self._in_words(allowed), value)
        return value

    def texts(self, key: str) -> tuple[str, ...]:
        """A list of strings, which is empty if the key is not given."""
        values = self.take(key, list, [])
        if not all(isinstance(value, str) for value in values):
            raise self._not_texts(key)
        return tuple(values)

    def allow_only(self, valid: Collection[str]) -> None:
        for key in self._contents:
            if key not in valid:
                raise self._unknown_key(key, valid)

    def _in_words(self, kinds: tuple[type, ...]) -> str:
        if float in kinds:
            # "A number" covers the other kinds of number.
            kinds = tuple(kind for kind in kinds if kind not in (int, Fraction))
        return " or ".join(self.kind_names[kind] for kind in kinds)

    def _missing_key(self, key: str) -> ValueError:
        raise NotImplementedError

    def _wrong_kind(self, key: str, wanted: str, value: Any) -> ValueError:
        raise NotImplementedError

    def _not_texts(self, key: str) -> ValueError:
        raise NotImplementedError

    def _unknown_key(self, key: str, valid: Collection[str]) -> ValueError:
        raise NotImplementedError
