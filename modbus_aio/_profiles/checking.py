"""Checks the description of a register map, from any kind of file, and makes the Profile."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

from .._log import logger
from .description import FORMAT_VERSION, Description
from .key_reader import KeyReader
from .layout import Layout
from .model import PointModel
from .point_keys import Enum, PointMaker, parse_enum
from .profile import Profile, ProfileError
from .ranges_and_blocks import Regions
from .references import check_references
from .settings import Settings
from .spelling import look_up

MAX_POINTS = 100_000


def make_profile(file: str, name: str, described: Description, overrides: Mapping[str, Any]) -> Profile:
    """`file` is for messages, `name` is for a map that gives none, and `overrides` replace its settings."""

    @contextmanager
    def blaming(section: str = "", entry: str = "") -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError) as error:
            what = f"{section.removesuffix('s')} {entry!r:.80}" if section else ""
            place = filter(None, (file, section and described.locate(section, entry), what))
            raise ProfileError(f"{', '.join(place)}: {error}") from None

    with blaming():
        top = KeyReader(described.contents)
        _check_format(top)
        given = KeyReader({**top.take("settings", dict, {}), **overrides}, "setting")
        name, description = top.take("name", str, name), top.take("description", str, "")
        unconfirmed = top.texts("unconfirmed")
        sections = {each: top.take(each, dict, {}) for each in ("enums", "ranges", "blocks", "points")}
        top.finish()
        settings, replaced = Settings.take_from(given), given.take("enums", dict, {})
        given.finish()
        for each in replaced:
            look_up("enum", each, sections["enums"])
        if not 0 < len(sections["points"]) <= MAX_POINTS:
            raise ValueError(f"it has {len(sections['points'])} points, and must have 1 to {MAX_POINTS}")

    enums: dict[str, Enum] = {}
    for entry, table in (sections["enums"] | replaced).items():
        with blaming("enums", entry):
            enums[entry] = parse_enum(table)
    regions = Regions(settings)
    for section, add in (("ranges", regions.add_range), ("blocks", regions.add_block)):
        for entry, table in sections[section].items():
            with blaming(section, entry):
                add(entry, KeyReader(table))
    maker, points = PointMaker(settings, regions, enums), dict[str, PointModel]()
    for entry, table in sections["points"].items():
        with blaming("points", entry):
            points[entry] = maker.make(entry, KeyReader(table))
    for entry, point in points.items():
        if point.inputs or point.units_from is not None:
            with blaming("points", entry):
                check_references(point, points)

    _warn_of_overlaps(file, points.values())
    readable = {point.storage.span for point in points.values() if point.storage and point.readable}
    write_only = {point.storage.span for point in points.values() if point.storage and not point.readable}
    layout = Layout(readable | set(regions.blocks.values()), write_only, regions.index, settings)
    return Profile(name, description, unconfirmed, points, settings, layout)


def _check_format(top: KeyReader) -> None:
    if "format" not in top:
        raise ValueError(f"it must begin with the line: format = {FORMAT_VERSION}")
    version = top.take("format", int)
    if version != FORMAT_VERSION:
        advice = ": upgrade modbus-aio" if version > FORMAT_VERSION else ""
        raise ValueError(f"it has format {version}, and this release reads format {FORMAT_VERSION}{advice}")


def _warn_of_overlaps(file: str, points: Collection[PointModel]) -> None:
    """Numbers that share only some of their registers are seldom meant."""
    wide = [
        (each.storage.span, each.name)
        for each in points
        if each.storage and each.storage.span.count > 1 and each.storage.fills_span
    ]
    for (first, name), (second, other) in pairwise(sorted(wide)):
        if first.table == second.table and first.address < second.address < first.stop < second.stop:
            advice = 'if each value has one address, set addressing to "value"'
            logger.warning("%s: the points %r and %r overlap; %s", file, name, other, advice)
            return
