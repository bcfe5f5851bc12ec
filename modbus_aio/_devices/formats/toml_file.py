"""Profiles in TOML, whose keys are the description as it is."""

import re
import tomllib
from functools import cache
from typing import Any

from ..profiles.description import Description, convert_quotients
from ..profiles.report import Report
from .file_error import parsed
from .file_format import FileFormat, Source

_KEY = r"""\s*("[^"]*"|'[^']*'|[\w-]+)\s*"""
_DOTTED = re.compile(rf"\[?{_KEY}(?:\.{_KEY})?[\].=]")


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
    heading: list[str] = []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if found := _DOTTED.match(line):
            path = [each.strip("\"'") for each in found.groups() if each]
            heading, path = (path, path) if line.startswith("[") else (heading, heading + path)
            if len(path) > 1:
                places.setdefault((path[0], path[1]), f"line {number}")
    return places


FORMAT = FileFormat(suffixes=(".toml",), describe=_describe)
