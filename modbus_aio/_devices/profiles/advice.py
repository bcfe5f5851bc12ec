"""Settings written out for a message, so that they can be pasted into a call or a command."""

import json
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from .toml_text import toml_value


def setting(**settings: Any) -> str:
    """Such as: scaling="divide" (--setting scaling=divide)"""
    in_python = ", ".join(f"{key}={_python(value)}" for key, value in settings.items())
    words = (word for key, value in settings.items() for word in _words(key, value))
    return f"{in_python} ({' '.join(f'--setting {shlex.quote(word)}' for word in words)})"


def one_of(key: str, *values: Any) -> str:
    return " or ".join(setting(**{key: value}) for value in values)


def _python(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_python(key)}: {_python(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_python, value))}]"
    is_plain_text = isinstance(value, str) and value.isprintable()
    return json.dumps(value, ensure_ascii=False) if is_plain_text else repr(value)


def _words(key: str, value: Any) -> Iterator[str]:
    if key == "columns":
        # One at a time, since the command then adds them up.
        for column, given in value.items():
            for each in given if isinstance(given, list) else [given]:
                yield f"columns.{column}={each}"
    else:
        yield f"{key}={value if isinstance(value, str) and value.isprintable() else toml_value(value)}"
