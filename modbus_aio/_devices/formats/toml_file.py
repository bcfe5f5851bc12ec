"""Profiles in TOML. A description has the structure of this format, so there is little to convert."""

import re
import tomllib
from functools import cache
from typing import Any

from ..profiles.description import Description, convert_quotients
from ..profiles.report import Report
from .file_error import parsed
from .file_format import FileFormat, Source

# One TOML key, in quotes or bare.
_KEY = r"""\s*("[^"]*"|'[^']*'|[\w-]+)\s*"""
# The first one or two keys of a line, as in `[points.flow]`, `points.flow.type =` or `flow =`.
_LEADING_KEYS = re.compile(rf"\[?{_KEY}(?:\.{_KEY})?[\].=]")


def parse_toml(text: str) -> dict[str, Any]:
    """The contents of a profile or a site file. Raises FileError if the text is not TOML."""
    contents: dict[str, Any] = parsed("TOML", tomllib.loads, text)
    return contents


def _describe(source: Source, report: Report) -> Description:
    text = source.text
    contents = parse_toml(text)
    convert_quotients(contents)
    # The parser keeps no line numbers, so they are looked for once there is something to report.
    places = cache(lambda: _places(text))
    return Description(contents, lambda section, entry: places().get((section, entry), ""))


def _places(text: str) -> dict[tuple[str, str], str]:
    """The line on which each entry of each section is first named."""
    places: dict[tuple[str, str], str] = {}
    # The keys of the heading that the current line stands under.
    heading: list[str] = []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        found = _LEADING_KEYS.match(line)
        if not found:
            continue
        keys = [key.strip("\"'") for key in found.groups() if key]
        if line.startswith("["):
            heading = keys
            path = keys
        else:
            path = heading + keys
        if len(path) >= 2:
            section, entry = path[:2]
            places.setdefault((section, entry), f"line {number}")
    return places


FORMAT = FileFormat(suffixes=(".toml",), describe=_describe)
