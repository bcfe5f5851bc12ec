"""Writes TOML: single values for messages, and whole profiles with one line for each point."""

import re
import unicodedata
from collections.abc import Mapping
from datetime import date, time
from fractions import Fraction
from typing import Any

_ESCAPES = {'"': '\\"', "\\": "\\\\", "\n": "\\n", "\t": "\\t"}


def toml_document(contents: Mapping[str, Any]) -> str:
    """A whole file: first the plain keys, and then each table that is not empty under its heading."""
    tables = {key: value for key, value in contents.items() if isinstance(value, Mapping)}
    plain_keys = {key: value for key, value in contents.items() if key not in tables}
    sections = [_pairs(plain_keys)]
    for name, table in tables.items():
        if table:
            sections.append([f"[{name}]", *_pairs(table)])
    return "\n\n".join("\n".join(lines) for lines in sections) + "\n"


def toml_value(value: Any) -> str:
    """A value as it stands after the `=`, on one line."""
    match value:
        case bool():
            return str(value).lower()
        case str():
            return _quoted(value)
        case Fraction():
            return _exact_number(value)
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


def _exact_number(number: Fraction) -> str:
    """A TOML number if one is exact, and otherwise a quotient in quotes, such as "1/3"."""
    if number.denominator == 1:
        return str(number.numerator)
    decimal = repr(float(number))
    return decimal if Fraction(decimal) == number else f'"{number}"'


def _quoted(text: str) -> str:
    # A file's text is normalised to NFC when it is read, which would change a string that is not in that
    # form. Escapes are safe from that, so such a string is written in ASCII alone.
    is_normalised = unicodedata.is_normalized("NFC", text)
    pieces = []
    for character in text:
        survives_reading = is_normalised or character.isascii()
        if character in _ESCAPES:
            pieces.append(_ESCAPES[character])
        elif character.isprintable() and survives_reading:
            pieces.append(character)
        else:
            pieces.append(_escape(character))
    return f'"{"".join(pieces)}"'


def _escape(character: str) -> str:
    # TOML has no way to write half of a surrogate pair, which a file's name may hold.
    code = 0xFFFD if unicodedata.category(character) == "Cs" else ord(character)
    return f"\\u{code:04X}" if code <= 0xFFFF else f"\\U{code:08X}"
