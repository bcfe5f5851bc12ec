"""Checks the description of a register map, from any kind of file, and makes the parts of a Profile."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from itertools import pairwise
from typing import Any, NamedTuple

from ..._stack.errors import message_of
from ..._stack.hints import compose
from .advice import one_of, setting
from .description import FORMAT_VERSION, Description
from .key_reader import KeyReader
from .layout import Layout, Span
from .lone_bytes import CROWDED_CAUSE, DOUBTFUL_CAUSE, LoneBytes
from .model import PointModel
from .point_keys import Enum, PointMaker, parse_enum
from .ranges_and_blocks import Regions
from .references import check_references
from .report import Report
from .settings import Settings
from .spelling import look_up

MAX_POINTS = 100_000
# Only this many unknown names get a "did you mean", since each is compared with the name of every point.
_MAX_SUGGESTIONS = 10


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
    """Checks a description, and raises one ProfileError for all its faults. Otherwise it logs the warnings.

    Args:
        name: The profile's name, if the description gives none.
        overrides: The user's settings, which replace the description's own.
        report: It may already hold what the file's reader found.
    """
    return _Checker(described, report).check(name, overrides)


class _Checker:
    """Checks one description: first what the points rest on, then each point, then the points together."""

    def __init__(self, described: Description, report: Report) -> None:
        self._described = described
        self._report = report

    def check(self, name: str, overrides: Mapping[str, Any]) -> CheckedProfile:
        with self._stopping_at_fault():
            contents, settings = _read_top_level(self._described.contents, name, overrides)
        enums = self._read_enums(contents["enums"])
        regions = self._read_regions(contents, settings)
        points = self._read_points(contents["points"], PointMaker(settings, regions, enums))
        self._check_lone_bytes(points)
        self._remove_bad_references(points, contents["points"])
        if not points and not self._report.has_errors:
            self._report.refuse(f"it has 0 points, and must have 1 to {MAX_POINTS}")
        self._warn_of_overlaps(points.values())
        self._report.raise_errors()
        self._report.log_warnings()
        return CheckedProfile(
            name=contents["name"],
            description=contents["description"],
            unconfirmed=contents["unconfirmed"],
            points=points,
            settings=settings,
            layout=_layout_of(points.values(), regions, settings),
            keys=contents,
        )

    def _read_enums(self, tables: Mapping[str, Any]) -> dict[str, Enum]:
        enums = {}
        for name, table in tables.items():
            with self._stopping_at_fault(("enums", name)):
                enums[name] = parse_enum(table)
        return enums

    def _read_regions(self, contents: Mapping[str, Any], settings: Settings) -> Regions:
        regions = Regions(settings)
        for name, table in contents["ranges"].items():
            with self._stopping_at_fault(("ranges", name)):
                regions.add_range(name, KeyReader(table))
        for name, table in contents["blocks"].items():
            with self._stopping_at_fault(("blocks", name)):
                regions.add_block(name, KeyReader(table))
        return regions

    def _read_points(self, tables: Mapping[str, Any], maker: PointMaker) -> dict[str, PointModel]:
        """The points whose own keys are sound. The others are reported."""
        points = {}
        for name, table in tables.items():
            try:
                points[name] = maker.make(name, KeyReader(table))
            except (ValueError, TypeError) as error:
                self._report.bad_row(message_of(error), self._place("points", name))
        return points

    def _check_lone_bytes(self, points: dict[str, PointModel]) -> None:
        """Removes the 8-bit points that would overwrite a neighbour, and warns of those in doubt."""
        lone_bytes = LoneBytes(points.values())
        for name in lone_bytes.crowded():
            self._report.bad_row(CROWDED_CAUSE, self._place("points", name))
            del points[name]
        for name in lone_bytes.doubtful():
            advice = compose("For all points, give ", one_of("fills_register", True, False))
            self._report.warn(DOUBTFUL_CAUSE, self._place("points", name), advice)

    def _remove_bad_references(self, points: dict[str, PointModel], described: Collection[str]) -> None:
        """Removes the points with a bad part or source, then the points that need those, and so on."""
        while faulty := self._report_bad_references(points, described):
            for name in faulty:
                del points[name]

    def _report_bad_references(
        self, points: Mapping[str, PointModel], described: Collection[str]
    ) -> list[str]:
        """Returns the names that it reported. `described` also has the names of the points with a fault."""
        faulty = []
        unknown_names = 0
        for name, point in points.items():
            needed = point.inputs if point.units_from is None else [*point.inputs, point.units_from]
            if not needed:
                continue
            missing = next((each for each in needed if each not in points), None)
            try:
                if missing in described:
                    raise ValueError(f"it needs {missing!r:.80}, which has a fault")
                if missing is not None:
                    unknown_names += 1
                    if unknown_names > _MAX_SUGGESTIONS:
                        raise ValueError(f"there is no point {missing!r:.80}")
                check_references(point, points)
            except ValueError as error:
                self._report.bad_row(message_of(error), self._place("points", name))
                faulty.append(name)
        return faulty

    def _warn_of_overlaps(self, points: Collection[PointModel]) -> None:
        """Warns of wide values that share only some of their registers, which is seldom meant."""
        wide = [
            (point.storage.span, point.name)
            for point in points
            if point.storage and point.storage.span.count > 1 and point.storage.fills_span
        ]
        advice = compose("If each value has one address, give ", setting(addressing="value"))
        for (first, first_name), (second, second_name) in pairwise(sorted(wide)):
            if first.table == second.table and first.address < second.address < first.stop < second.stop:
                cause = f"the points {first_name!r} and {second_name!r} overlap"
                self._report.warn(cause, self._place("points", second_name), advice)

    @contextmanager
    def _stopping_at_fault(self, entry: tuple[str, str] | None = None) -> Iterator[None]:
        """Raises the report at once if the block finds a fault. `entry` is the section and name to blame.

        It is for what the points rest on, such as an enum. Each point would only repeat that fault.
        """
        try:
            yield
        except (ValueError, TypeError) as error:
            self._report.refuse(message_of(error), self._place(*entry) if entry else "")
            self._report.raise_errors()

    def _place(self, section: str, name: str) -> str:
        """Such as "row 7, point 'flow'" for the section "points" and the name "flow"."""
        entry = f"{section.removesuffix('s')} {name!r:.80}"
        in_file = self._described.locate(section, name)
        return f"{in_file}, {entry}" if in_file else entry


def _layout_of(points: Collection[PointModel], regions: Regions, settings: Settings) -> Layout:
    readable = set(regions.blocks.values())
    write_only: set[Span] = set()
    for point in points:
        if not point.storage:
            continue
        if point.readable:
            readable.add(point.storage.span)
        else:
            write_only.add(point.storage.span)
    return Layout(readable, write_only, regions.index, settings)


def _read_top_level(
    given: Mapping[str, Any], name: str, overrides: Mapping[str, Any]
) -> tuple[dict[str, Any], Settings]:
    """Returns every top-level key of a profile, with defaults and overrides in place, and its settings."""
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
    settings = Settings.take_from(keys)
    # The setting `enums` replaces some of the profile's enums, and cannot add any.
    replaced_enums = keys.take("enums", dict, {})
    keys.finish()
    for enum_name in replaced_enums:
        look_up("enum", enum_name, contents["enums"])
    if len(contents["points"]) > MAX_POINTS:
        raise ValueError(f"it has {len(contents['points'])} points, and must have 1 to {MAX_POINTS}")
    contents["enums"] = contents["enums"] | deepcopy(replaced_enums)
    return contents, settings


def _check_format(top: KeyReader) -> None:
    if "format" not in top:
        raise ValueError(f"it must begin with the line: format = {FORMAT_VERSION}")
    version = top.take("format", int)
    if version != FORMAT_VERSION:
        advice = ": upgrade modbus-aio" if version > FORMAT_VERSION else ""
        raise ValueError(f"it has format {version}, and this release reads format {FORMAT_VERSION}{advice}")
