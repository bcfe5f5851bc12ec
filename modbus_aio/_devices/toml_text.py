"""Writes TOML: single values for messages, and whole profiles with one line for each point."""

import re
import unicodedata
from collections.abc import Mapping
from datetime import date, time
from fractions import Fraction
from typing import Any

_ESCAPES = {'"': '\\"', "\\": "\\\\", "\n": "\\n", "\t": "\\t"}


def toml_document(contents: Mapping[str, Any]) -> str:
    tables = {key: value for key, value in contents.items() if isinstance(value, Mapping)}
    sections = [_pairs({key: value for key, value in contents.items() if key not in tables})]
    sections += [[f"[{name}]", *_pairs(table)] for name, table in tables.items() if table]
    return "\n\n".join(map("\n".join, sections)) + "\n"


def toml_value(value: Any) -> str:
    match value:
        case bool():
            return str(value).lower()
        case str():
            return _quoted(value)
        case Fraction():
            return _exactly(value)
        case Mapping():
            return f"{{ {', '.join(_pairs(value))} }}" if value else "{}"
        case list() | tuple():
            return f"[{', '.join(map(toml_value, value))}]"
        case date() | time():
            return value.isoformat()
        case int():
            return str(int(value))
        case _:
            return repr(float(value))


def _pairs(table: Mapping[Any, Any]) -> list[str]:
    return [f"{_key(str(key))} = {toml_value(value)}" for key, value in table.items()]


def _key(key: str) -> str:
    return key if re.fullmatch("[A-Za-z0-9_-]+", key) else _quoted(key)


def _exactly(number: Fraction) -> str:
    """A quotient, as text, where no decimal number will do."""
    if number.denominator == 1:
        return str(number.numerator)
    decimal = repr(float(number))
    return decimal if Fraction(decimal) == number else f'"{number}"'


def _quoted(text: str) -> str:
    # A file is normalised as it is read, but its escapes are not.
    is_normal = unicodedata.is_normalized("NFC", text)
    escaped = (
        _ESCAPES.get(each, each if each.isprintable() and (is_normal or each.isascii()) else _escape(each))
        for each in text
    )
    return f'"{"".join(escaped)}"'


def _escape(character: str) -> str:
    # TOML has no way to write half of a surrogate pair, which a file's name may hold.
    code = 0xFFFD if unicodedata.category(character) == "Cs" else ord(character)
    return f"\\u{code:04X}" if code <= 0xFFFF else f"\\U{code:08X}"
