"""From a command's payload to the value to write. What could be read in two ways raises ValueError."""

import json
import re
from decimal import Decimal
from typing import Any

from ...._devices.profiles import Point

_LONGEST = 4096
_BOOLS = {"true": True, "on": True, "1": True, "false": False, "off": False, "0": False}
_WHOLE = re.compile(r"[+-]?[0-9]+")
_HEX = re.compile(r"0[xX][0-9a-fA-F]+")
_DECIMAL = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,2})?")


class _Bare(str):
    """A number in JSON, as it was written: the label 1.10 is not the label 1.1."""


def value_of(payload: bytes, point: Point) -> Any:
    """Parses a command's payload. Whether the value fits the point is for the profile to check afterwards."""
    if len(payload) > _LONGEST:
        raise ValueError(f"a command has at most {_LONGEST} bytes")
    try:
        text = payload.decode()
    except UnicodeDecodeError:
        raise ValueError("a command must be text in UTF-8") from None
    given = _unwrapped(text, point)
    if point.kind == "flags" and isinstance(given, list) and all(isinstance(each, str) for each in given):
        return [str(each) for each in given]
    if point.kind == "bool" and isinstance(given, bool):
        return given
    if not isinstance(given, str) or (isinstance(given, _Bare) and point.kind in ("text", "bytes", "time")):
        raise ValueError(f"{text!r:.60} is no value for {point.name}")
    return _from_text(str(given), point)


def _unwrapped(text: str, point: Point) -> Any:
    start = text.lstrip()[:1]
    is_json = start in ('"', "{", "[") or text.strip() == "null"
    if not is_json or (start != '"' and text in point.labels):
        return text
    try:
        given = json.loads(text, parse_int=_Bare, parse_float=_Bare, object_pairs_hook=tuple)
    except (ValueError, RecursionError):
        raise ValueError(f"{text!r:.60} begins like JSON, but is not") from None
    match given:
        case tuple([("value", value)]):
            return value
        case tuple():
            raise ValueError('an object must have the one key "value"')
    return given


def _from_text(text: str, point: Point) -> Any:
    if point.kind == "text":
        if "\0" in text:
            raise ValueError("text cannot hold a NUL, since it would end there")
        return text
    labels = {str(label): label for label in point.labels}
    for spelling in (text, word := text.strip()):
        if spelling in labels:
            return labels[spelling]
    if not word:
        raise ValueError("the value is empty")
    match point.kind:
        case "number":
            return _number(word)
        case "label" | "flags" if _WHOLE.fullmatch(word) or _HEX.fullmatch(word):
            return _number(word)
        case "bool" if word.lower() in _BOOLS:
            return _BOOLS[word.lower()]
        case "bool":
            raise ValueError(f"{word!r:.60} is none of {', '.join(_BOOLS)}")
        case "time" if _DECIMAL.fullmatch(word):
            raise ValueError(f"{word!r:.60} is not a time such as 2030-01-01T12:00:00Z")
        case "bytes":
            return bytes.fromhex(word)
    return word


def _number(word: str) -> int | float | Decimal:
    if _WHOLE.fullmatch(word):
        return int(word)
    if _HEX.fullmatch(word):
        return int(word, 16)
    if not _DECIMAL.fullmatch(word) or abs(Decimal(word).adjusted()) > 99:
        raise ValueError(f"{word!r:.60} is not a number such as 12 or -1.5")
    # A float is used unless it would lose some of the digits.
    number = float(word)
    return number if Decimal(repr(number)) == Decimal(word) else Decimal(word)
