"""Profiles in TOML, whose keys are the description as it is."""

import re
import tomllib
from functools import partial

from .._profiles.description import Description
from .file_error import FileError
from .file_format import FileFormat, Source


def _describe(source: Source) -> Description:
    text = source.text
    try:
        return Description(tomllib.loads(text), partial(_locate, text))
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


FORMAT = FileFormat(suffixes=(".toml",), describe=_describe)
