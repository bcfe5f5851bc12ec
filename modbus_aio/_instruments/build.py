"""Checks a profile's contents, from either kind of file, and makes the Profile."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from .doubts import warn_of_overlaps
from .keys import Keys
from .layout import Layout
from .points import Enum, PointMaker, check_references, look_up, parse_enum
from .profile import Point, Profile, ProfileError
from .regions import Regions
from .settings import Settings

FORMAT = 1
MAX_POINTS = 100_000


class Document(NamedTuple):
    """A profile's keys as TOML would give them."""

    contents: dict[str, Any]
    # (section, entry) -> where that is in the file, such as "row 7", or "" if that is not known.
    locate: Callable[[str, str], str]


def build_profile(file: str, name: str, document: Document, overrides: Mapping[str, Any]) -> Profile:
    @contextmanager
    def blaming(section: str = "", entry: str = "") -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError) as error:
            what = f"{section.removesuffix('s')} {entry!r:.80}" if section else ""
            place = filter(None, (file, section and document.locate(section, entry), what))
            raise ProfileError(f"{', '.join(place)}: {error}") from None

    with blaming():
        top = Keys(document.contents)
        _check_format(top)
        given = Keys({**top.take("settings", dict, {}), **overrides}, "setting")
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
                add(entry, Keys(table))
    maker, points = PointMaker(settings, regions, enums), dict[str, Point]()
    for entry, table in sections["points"].items():
        with blaming("points", entry):
            points[entry] = maker.make(entry, Keys(table))
    for entry, point in points.items():
        if point._inputs or point.units_from is not None:
            with blaming("points", entry):
                check_references(point, points)

    warn_of_overlaps(file, points.values())
    readable = {point._storage.span for point in points.values() if point._storage and point.readable}
    write_only = {point._storage.span for point in points.values() if point._storage and not point.readable}
    layout = Layout(readable | set(regions.blocks.values()), write_only, regions.index, settings)
    return Profile(name, description, unconfirmed, points, settings, layout)


def _check_format(top: Keys) -> None:
    if "format" not in top:
        raise ValueError(f"it must begin with the line: format = {FORMAT}")
    version = top.take("format", int)
    if version != FORMAT:
        advice = ": upgrade modbus-aio" if version > FORMAT else ""
        raise ValueError(f"it has format {version}, and this release reads format {FORMAT}{advice}")
