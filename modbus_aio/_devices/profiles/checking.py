"""Checks the description of a register map, from any kind of file, and makes the parts of a Profile."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from itertools import pairwise
from typing import Any, NamedTuple

from ..._stack.errors import message_of
from ..._stack.hints import compose
from .advice import one_of, setting
from .description import FORMAT_VERSION, Description
from .key_reader import KeyReader
from .layout import Layout
from .lone_bytes import LoneBytes
from .model import PointModel
from .point_keys import Enum, PointMaker, parse_enum
from .ranges_and_blocks import Regions
from .references import check_references
from .report import Report
from .settings import Settings
from .spelling import look_up

MAX_POINTS = 100_000
# To suggest a name takes a look at all the others.
_MOST_SUGGESTIONS = 10


class CheckedProfile(NamedTuple):
    """The arguments of `Profile`."""

    name: str
    description: str
    unconfirmed: tuple[str, ...]
    points: dict[str, PointModel]
    settings: Settings
    layout: Layout
    keys: dict[str, Any]


def check_description(
    described: Description, name: str, overrides: Mapping[str, Any], report: Report
) -> CheckedProfile:
    """`name` is for a map that gives none, and `overrides` replace its settings.

    `report` has what the file's reader found. That is raised or logged together with what is found here.
    """
    return _Checker(described, report).profile(name, overrides)


class _Checker:
    def __init__(self, described: Description, report: Report) -> None:
        self._described, self._report = described, report

    def profile(self, name: str, overrides: Mapping[str, Any]) -> CheckedProfile:
        report = self._report
        with self._needing():
            contents, settings = _outline(self._described.contents, name, overrides)
        enums: dict[str, Enum] = {}
        for entry, table in contents["enums"].items():
            with self._needing("enums", entry):
                enums[entry] = parse_enum(table)
        regions = Regions(settings)
        for section, add in (("ranges", regions.add_range), ("blocks", regions.add_block)):
            for entry, table in contents[section].items():
                with self._needing(section, entry):
                    add(entry, KeyReader(table))

        points = self._points(contents["points"], PointMaker(settings, regions, enums))
        if not (points or report.has_errors):
            report.refuse(f"it has 0 points, and must have 1 to {MAX_POINTS}")
        self._warn_of_overlaps(points.values())
        report.raise_errors()
        report.log_warnings()

        readable = {point.storage.span for point in points.values() if point.storage and point.readable}
        write_only = {point.storage.span for point in points.values() if point.storage and not point.readable}
        layout = Layout(readable | set(regions.blocks.values()), write_only, regions.index, settings)
        about = contents["name"], contents["description"], contents["unconfirmed"]
        return CheckedProfile(*about, points, settings, layout, contents)

    def _points(self, tables: Mapping[str, Any], maker: PointMaker) -> dict[str, PointModel]:
        points: dict[str, PointModel] = {}
        for entry, table in tables.items():
            with self._blaming(self._report.bad_row, "points", entry):
                points[entry] = maker.make(entry, KeyReader(table))
        lone_bytes = LoneBytes(points.values())
        for entry in lone_bytes.crowded():
            self._report.bad_row(lone_bytes.CROWDED, self._place("points", entry))
            del points[entry]
        for entry in lone_bytes.doubtful():
            advice = compose("For all points, give ", one_of("fills_register", True, False))
            self._report.warn(lone_bytes.DOUBTFUL, self._place("points", entry), advice)
        # A point that is left out takes those that need it along.
        while unsound := list(self._with_bad_references(points, tables)):
            for entry in unsound:
                del points[entry]
        return points

    def _with_bad_references(self, points: Mapping[str, PointModel], given: Collection[str]) -> Iterator[str]:
        suggestions = 0
        for entry, point in points.items():
            needed = point.inputs if point.units_from is None else [*point.inputs, point.units_from]
            missing = next((each for each in needed if each not in points), None)
            try:
                if missing in given:
                    raise ValueError(f"it needs {missing!r:.80}, which has a fault")
                if missing is not None and (suggestions := suggestions + 1) > _MOST_SUGGESTIONS:
                    raise ValueError(f"there is no point {missing!r:.80}")
                if needed:
                    check_references(point, points)
            except ValueError as error:
                self._report.bad_row(message_of(error), self._place("points", entry))
                yield entry

    def _warn_of_overlaps(self, points: Collection[PointModel]) -> None:
        """Numbers that share only some of their registers are seldom meant."""
        wide = [
            (each.storage.span, each.name)
            for each in points
            if each.storage and each.storage.span.count > 1 and each.storage.fills_span
        ]
        advice = compose("If each value has one address, give ", setting(addressing="value"))
        for (first, name), (second, other) in pairwise(sorted(wide)):
            if first.table == second.table and first.address < second.address < first.stop < second.stop:
                cause = f"the points {name!r} and {other!r} overlap"
                self._report.warn(cause, self._place("points", other), advice)

    @contextmanager
    def _needing(self, section: str = "", entry: str = "") -> Iterator[None]:
        """For what the points rest on. They would only repeat its fault."""

        def give_up(cause: str, place: str) -> None:
            self._report.refuse(cause, place)
            self._report.raise_errors()

        with self._blaming(give_up, section, entry):
            yield

    @contextmanager
    def _blaming(self, tell: Callable[[str, str], None], section: str, entry: str) -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError) as error:
            tell(message_of(error), section and self._place(section, entry))

    def _place(self, section: str, entry: str) -> str:
        what = f"{section.removesuffix('s')} {entry!r:.80}"
        return ", ".join(filter(None, (self._described.locate(section, entry), what)))


def _outline(
    given: Mapping[str, Any], name: str, overrides: Mapping[str, Any]
) -> tuple[dict[str, Any], Settings]:
    """All the keys at the top of a profile, with the overrides in place."""
    top = KeyReader(given)
    _check_format(top)
    chosen = {**top.take("settings", dict, {}), **overrides}
    contents = {
        "format": FORMAT_VERSION,
        "name": top.take("name", str, name),
        "description": top.take("description", str, ""),
        "unconfirmed": top.texts("unconfirmed"),
        "settings": {key: value for key, value in chosen.items() if key != "enums"},
        **{each: top.take(each, dict, {}) for each in ("enums", "ranges", "blocks", "points")},
    }
    top.finish()
    keys = KeyReader(chosen, "setting")
    settings, replaced = Settings.take_from(keys), keys.take("enums", dict, {})
    keys.finish()
    for each in replaced:
        look_up("enum", each, contents["enums"])
    if len(contents["points"]) > MAX_POINTS:
        raise ValueError(f"it has {len(contents['points'])} points, and must have 1 to {MAX_POINTS}")
    return contents | {"enums": contents["enums"] | deepcopy(replaced)}, settings


def _check_format(top: KeyReader) -> None:
    if "format" not in top:
        raise ValueError(f"it must begin with the line: format = {FORMAT_VERSION}")
    version = top.take("format", int)
    if version != FORMAT_VERSION:
        advice = ": upgrade modbus-aio" if version > FORMAT_VERSION else ""
        raise ValueError(f"it has format {version}, and this release reads format {FORMAT_VERSION}{advice}")
