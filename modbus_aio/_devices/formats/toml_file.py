"""Profiles in TOML, whose keys are the description as it is."""

import re
import tomllib
from fractions import Fraction
from functools import cache
from typing import Any

from ..profiles.description import Description
from ..profiles.report import Report
from .file_error import parsed
from .file_format import FileFormat, Source

_NUMBERS = ("scale", "offset", "min", "max", "interval", "clamp")
_QUOTIENT = re.compile("-?[0-9]{1,4000}/[1-9][0-9]{0,4000}")
_KEY = r"""\s*("[^"]*"|'[^']*'|[\w-]+)\s*"""
_DOTTED = re.compile(rf"\[?{_KEY}(?:\.{_KEY})?[\].=]")


def _describe(source: Source, report: Report) -> Description:
    text = source.text
    contents = parsed("TOML", tomllib.loads, text)
    points = contents.get("points")
    for keys in points.values() if isinstance(points, dict) else ():
        if isinstance(keys, dict):
            keys.update({key: _with_quotients(keys[key]) for key in _NUMBERS if key in keys})
    # The parser keeps no line numbers, so they are looked for once there is something to report.
    places = cache(lambda: _places(text))
    return Description(contents, lambda section, entry: places().get((section, entry), ""))


def _with_quotients(value: Any) -> Any:
    """TOML has no number for a third, so it is written as the text "1/3"."""
    if isinstance(value, list):
        return [each if isinstance(each, list) else _with_quotients(each) for each in value]
    return Fraction(value) if isinstance(value, str) and _QUOTIENT.fullmatch(value) else value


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
