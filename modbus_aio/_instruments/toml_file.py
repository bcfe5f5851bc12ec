"""Profiles in TOML."""

import re
import tomllib
from functools import partial

from .build import Document
from .text import FileError


def parse_toml(text: str) -> Document:
    try:
        return Document(tomllib.loads(text), partial(_locate, text))
    except ValueError as error:
        raise FileError(f"it is not valid TOML: {error}") from None
    except RecursionError:
        raise FileError("it is nested too deeply") from None


def _locate(text: str, section: str, entry: str) -> str:
    """The parser keeps no line numbers, so the entry is looked for once there is something to report."""
    key = f"""["']?{re.escape(entry)}["']?"""
    in_full = re.compile(rf"\[?\s*{section}\s*\.\s*{key}\s*[\].=]")
    within, heading = re.compile(rf"{key}\s*[.=]"), re.compile(rf"\[\s*{section}\s*\]")
    inside = False
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if in_full.match(line) or (inside and within.match(line)):
            return f"line {number}"
        if line.startswith("["):
            inside = bool(heading.match(line))
    return ""
