"""The plain description of a register map, which `checking.py` takes. It comes from a file or a dict."""

import re
from collections.abc import Callable, Mapping
from datetime import date, time
from fractions import Fraction
from numbers import Integral
from typing import Any, NamedTuple

FORMAT_VERSION = 1

# The keys of a point whose numbers may be written as a quotient.
_KEYS_WITH_QUOTIENTS = ("scale", "offset", "min", "max", "interval", "clamp")
_QUOTIENT = re.compile("-?[0-9]{1,4000}/[1-9][0-9]{0,4000}")
# The most levels of dicts and lists that are copied. A valid profile has five at most. The limit stops a dict
# that contains itself.
_DEEPEST_NESTING = 10


class Description(NamedTuple):
    """A register map in the structure of a TOML profile, whatever its source. It is not checked yet."""

    # The keys of a TOML profile, as tomllib would give them: format, settings, points and so on.
    contents: dict[str, Any]
    # Finds an entry in the file: locate("points", "flow") may give "row 7". It gives "" if it cannot tell.
    locate: Callable[[str, str], str]


def describe_dict(given: Mapping[str, Any]) -> Description:
    """Describes a copy of a program's dict. Raises ValueError if no TOML file could hold it."""
    contents = _toml_copy(given, path=())
    if "format" not in contents:
        raise ValueError(f'it must have the key "format": {FORMAT_VERSION}')
    convert_quotients(contents)
    return Description(contents, locate=lambda section, entry: "")


def convert_quotients(contents: dict[str, Any]) -> None:
    """Turns texts such as "1/3" in the points into fractions, in place. TOML has no number for a third."""
    points = contents.get("points")
    if not isinstance(points, dict):
        return
    for keys in points.values():
        if not isinstance(keys, dict):
            continue
        for key in keys.keys() & _KEYS_WITH_QUOTIENTS:
            if isinstance(keys[key], list):
                keys[key] = [_as_fraction(item) for item in keys[key]]
            else:
                keys[key] = _as_fraction(keys[key])


def _as_fraction(value: Any) -> Any:
    is_quotient = isinstance(value, str) and _QUOTIENT.fullmatch(value)
    return Fraction(value) if is_quotient else value


def _toml_copy(value: Any, path: tuple[str | int, ...]) -> Any:
    """A deep copy in the types that tomllib gives. `path` has the keys that lead to the value."""
    if len(path) > _DEEPEST_NESTING:
        raise ValueError(f"{_in_words(path)} is nested too deeply, or contains itself")
    match value:
        case str():
            # This gives the plain text of a subclass too, such as an enum's member.
            return str.__str__(value)
        case bool() | Fraction() | date() | time():
            return value
        case float():
            return float(value)
        case Integral():
            return int(value)
        case list() | tuple():
            return [_toml_copy(item, (*path, index)) for index, item in enumerate(value)]
        case Mapping():
            return _table_copy(value, path)
        case None:
            raise ValueError(f"{_in_words(path)} is None, which a profile cannot hold: leave it out")
    raise ValueError(
        f"{_in_words(path)} must be text, a number, a bool, a date, a list or a dict, "
        f"not {type(value).__name__}"
    )


def _table_copy(table: Mapping[Any, Any], path: tuple[str | int, ...]) -> dict[str, Any]:
    """The keys of TOML are all text. A whole number, such as an enum's code, stands for its digits."""
    copy: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(key, bool) or not isinstance(key, str | Integral):
            raise ValueError(f"the keys of {_in_words(path)} must be text or whole numbers, not {key!r:.60}")
        name = str(_toml_copy(key, path))
        if name in copy:
            raise ValueError(f"{_in_words(path)} has the key {name} twice, as text and as a number")
        copy[name] = _toml_copy(value, (*path, name))
    return copy


def _in_words(path: tuple[str | int, ...]) -> str:
    """Such as: points['flow']['scale']."""
    if not path:
        return "the dict"
    first, *rest = path
    return f"{first!s:.80}" + "".join(f"[{key!r:.80}]" for key in rest)
