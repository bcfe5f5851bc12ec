"""From the words of a command line to the library's arguments. Bad ones raise ValueError."""

import asyncio
import logging
import math
import re
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any

import modbus_aio as mb

from ..._stack.errors import message_of

_logger = logging.getLogger("modbus_aio")

_BOOLEANS = {"true": True, "on": True, "false": False, "off": False}
_SERIAL_SCHEMES = ("rtu", "ascii")
_LAST_UNIT = 255
# The settings whose values stay text. A sheet may well be called "2024", and a hub "on".
_TEXT_SETTINGS = ("encoding", "sheet", "hub", "unit")
# The settings whose values mean the same in upper and lower case.
_ANY_CASE_SETTINGS = ("order", "encoding")
# The settings whose values are TOML tables, each with an example for the error message.
_TABLE_SETTINGS = {
    "enums": '{total_units={0="L", 1="kg"}}',
    "columns": '{name="Title", address=3}',
    "types": '{CHR="string"}',
}


def warn(message: str) -> None:
    """Warns the user through the log, which a running subcommand prints. Any thread may call this."""
    _logger.warning("warning: %s", message)


def integer(what: str, text: str) -> int:
    """Parses a decimal or hex number. `what` names it in the error message."""
    # A manual's 0040 is decimal, which int(text, 0) would refuse.
    with suppress(ValueError):
        return int(text, 10 if re.fullmatch(r"[+-]?[0-9]+", text) else 0)
    raise ValueError(f"{what} must be a whole number, or hex as in 0x1A, not {text!r}")


def unit_ids(texts: Iterable[str]) -> list[int]:
    """The ids in texts such as "1,3,10-20", in the given order and without repeats."""
    units: list[int] = []
    parts = [part for text in texts for part in text.split(",")]
    for part in parts:
        first, dash, last = part.strip().partition("-")
        low = integer("a unit", first)
        high = integer("a unit", last) if dash else low
        if not 0 <= low <= high <= _LAST_UNIT:
            raise ValueError(f"units are 0 to {_LAST_UNIT}, and a range goes upwards, unlike {part!r}")
        units += range(low, high + 1)
    return list(dict.fromkeys(units))


def pair(text: str, form: str, separator: str = "=") -> tuple[str, str]:
    """Splits a text such as KEY=VALUE. `form` shows the right shape in the error message."""
    left, found, right = text.partition(separator)
    if not (left and found):
        raise ValueError(f"{text!r} must have the form {form}")
    return left.strip(), right


def scalar(text: str) -> Any:
    """A bool or a number where the text is one, and otherwise the text."""
    if text.lower() in _BOOLEANS:
        return _BOOLEANS[text.lower()]
    with suppress(ValueError):
        return integer("", text)
    with suppress(ValueError, ArithmeticError):
        number = float(text)
        if not math.isfinite(number):
            # "inf" and "nan" are numbers. But 1e999 is a mistake, and must not be written as infinity.
            has_overflowed = any(map(str.isdigit, text))
            return text if has_overflowed else number
        float_keeps_all_digits = Decimal(repr(number)) == Decimal(text)
        return number if float_keeps_all_digits else Decimal(text)
    return text


def value(text: str, type_name: str, labels: Iterable[object] = ()) -> Any:
    """What to write for `text`. The library judges whether it fits."""
    if type_name.startswith("string") or text in labels:
        return text
    if not type_name.startswith("bytes"):
        return scalar(text)
    try:
        return bytes.fromhex(text)
    except ValueError:
        raise ValueError(f"bytes are given in hex, as in '01 ff', not {text!r}") from None


def point_value(profile: mb.Profile, name: str, text: str) -> Any:
    """What to write to a point for `text`. An unknown name is left for the library to refuse."""
    point = profile.points.get(name)
    return value(text, point.type, point.labels) if point else text


async def profile(source: str, settings: Mapping[str, Any]) -> mb.Profile:
    """Loads a profile in a thread. `settings` are those that `profile_settings` returns."""
    try:
        return await asyncio.to_thread(mb.load_profile, source, **settings)
    except mb.ProfileError as error:
        if isinstance(error.__cause__, ImportError):
            # A missing extra has its own exit code.
            raise ImportError(message_of(error)) from None
        raise


def profile_settings(settings: Iterable[str] | None, **options: object) -> dict[str, Any]:
    """The arguments for `load_profile`, from the uses of `--setting`.

    `options` are the settings that have options of their own, such as `--order`. They count as given first.
    """
    chosen: dict[str, Any] = {name: given for name, given in options.items() if given is not None}
    for each in settings or ():
        key, text = pair(each, "KEY=VALUE")
        if key.startswith("columns."):
            _add_column(chosen.setdefault("columns", {}), key.removeprefix("columns."), text)
        else:
            _add_setting(chosen, key.replace("-", "_"), _setting(key, text))
    return chosen


def _add_column(columns: dict[str, Any], name: str, text: str) -> None:
    """Adds `--setting columns.NAME=TEXT`, where the text is a column's number or its heading."""
    column = int(text) if re.fullmatch("[0-9]{1,9}", text) else text
    _add_setting(columns, name, [column] if name == "ignore" else column, prefix="columns.")


def _add_setting(chosen: dict[str, Any], key: str, new: Any, prefix: str = "") -> None:
    """Adds a setting to `chosen`. A value that contradicts the earlier one replaces it, with a warning."""
    if key not in chosen:
        chosen[key] = new
        return
    old = chosen[key]
    try:
        chosen[key] = _combined(prefix + key, old, new)
    except _Contradiction:
        warn(f"the setting {prefix}{key} is given twice, as {old} and as {new}: the last one counts")
        chosen[key] = new


class _Contradiction(Exception):
    """Two values of one setting cannot both hold."""


def _combined(path: str, old: Any, new: Any) -> Any:
    """Combines two values of one setting. Tables and the columns to ignore add up, and others must agree."""
    spelling = str.casefold if path in _ANY_CASE_SETTINGS else str
    if old == new or spelling(str(old)) == spelling(str(new)):
        return old
    if isinstance(old, dict) and isinstance(new, dict):
        shared = {key: _combined(f"{path}.{key}", old[key], new[key]) for key in old if key in new}
        return old | new | shared
    if path == "columns.ignore":
        return _as_list(old) + _as_list(new)
    raise _Contradiction


def _as_list(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [given]


def _setting(key: str, text: str) -> Any:
    """The value of `--setting KEY=TEXT`, in the type that this setting takes."""
    if key in _TEXT_SETTINGS:
        return text
    if key not in _TABLE_SETTINGS:
        return scalar(text)
    with suppress(ValueError, RecursionError):
        table = tomllib.loads(f"table = {text}")["table"]
        if isinstance(table, dict):
            return table
    raise ValueError(f"{key} are given in TOML, as in {key}={_TABLE_SETTINGS[key]}")


def scheme(url: str) -> str:
    return url.strip().partition("://")[0].lower()


def has_serial_framing(url: str) -> bool:
    """Whether the URL has RTU or ASCII frames, on a serial port or over a network as in rtu+tcp://."""
    return scheme(url).partition("+")[0] in _SERIAL_SCHEMES
