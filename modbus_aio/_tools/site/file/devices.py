"""The tables [devices.NAME]."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...._devices.formats.loading import load_profile, unit_ids_in
from ...._devices.formats.sunspec.definitions import definitions_folder
from ...._devices.profiles import Profile, ProfileError
from ...._devices.profiles.key_reader import KeyReader
from ...._devices.profiles.report import warnings_rendered_by
from ...._devices.profiles.settings import Settings
from ...._devices.profiles.spelling import look_up
from ...._stack.arguments import integer
from ...._stack.link.unit_ids import check_serial_unit
from ...._stack.link.urls import parse_endpoint
from ...._stack.master.target import Target
from ..points import faults_of, intervals_of
from ..settings import DeviceSettings, LineSettings
from .hint_rendering import error_text, in_site_syntax
from .lines import UNIT_KEYS, Kinds, master_options
from .table import Table

_SUNSPEC = "sunspec"
_OWN_KEYS = ("line", "unit", "profile", "points", "interval", "intervals", "deadband", "writable", "priority")
_PROFILE_KEYS: Kinds = {
    **dict.fromkeys(("table", "order", "addressing"), str),
    "numbering": (str, int),
    **dict.fromkeys(("address_offset", "max_registers", "max_bits", "max_gap"), int),
    **dict.fromkeys(("write_multiple", "mask_write", "fills_register"), bool),
}
# They say how the profile's file is read. `profile_unit` is `load_profile`'s `unit`.
_FILE_KEYS: Kinds = {
    **dict.fromkeys(("encoding", "decimal", "scaling", "string_length", "w_means", "hub"), str),
    **dict.fromkeys(("sheet", "profile_unit"), (str, int)),
    **dict.fromkeys(("columns", "types"), dict),
    "skip_bad_rows": bool,
}
_HIGHEST_PRIORITY = 1_000_000


class DeviceReader:
    def __init__(self, lines: Iterable[LineSettings]) -> None:
        self._lines = {line.name: line for line in lines}
        self._profiles: dict[str, Profile | ProfileError] = {}
        self._unit_ids: dict[str, list[int]] = {}
        # The profiles' files, each with the name of a device that has it.
        self.files: dict[Path, str] = {}

    def read_all(self, tables: Sequence[Table]) -> tuple[DeviceSettings, ...]:
        for table in tables:
            table.allow_only((*_OWN_KEYS, *UNIT_KEYS, *_PROFILE_KEYS, *_FILE_KEYS))
        on_line = Counter(self._line(table).name for table in tables)
        for table in tables:
            if "unit" not in table and on_line[self._line(table).name] > 1:
                raise table.error("unit", "it is missing, and must be given on a line with several devices")
            if "unit" not in table and "profile_unit" in table:
                raise table.error(
                    "unit", "it is missing: profile_unit only picks a part of the profile's file"
                )
        return tuple(map(self._read, tables))

    def _read(self, table: Table) -> DeviceSettings:
        line = self._line(table)
        options = _unit_options(table, line)
        with table.blaming("unit"):
            unit = integer("it", table.take("unit", int, 1), 0, 255)
            if parse_endpoint(line.url).framing != "mbap":
                check_serial_unit(unit, frozenset([*line.options.get("quirks", ()), *table.texts("quirks")]))
        if "points" in table and not table.texts("points"):
            raise table.error("points", "it is empty: list some, or leave it out for the profile's choice")
        intervals, by_point = table.by_point("intervals"), table.holds_table("deadband")
        deadbands = table.by_point("deadband") if by_point else Table(table.file, {})
        device = DeviceSettings(
            name=table.name,
            line=line.name,
            unit=unit,
            unit_options=options,
            has_timeout="timeout" in table or "timeout" in line.options,
            profile_options=_profile_settings(table),
            profile=self._profile(table, unit),
            points=table.texts("points"),
            interval=table.seconds("interval", 1),
            intervals={name: intervals.seconds(name) for name in intervals},
            deadband=0 if by_point else table.number("deadband", 0),
            deadbands={name: deadbands.number(name) for name in deadbands},
            writable=frozenset(table.texts("writable")),
        )
        if device.profile and (fault := next(faults_of(device, device.profile), None)):
            raise table.error(*fault)
        return device

    def _line(self, table: Table) -> LineSettings:
        if "line" not in table and len(self._lines) == 1:
            return next(iter(self._lines.values()))
        with table.blaming("line"):
            return look_up("line", table.take("line", str), self._lines)

    def _profile(self, table: Table, unit: int) -> Profile | None:
        source, options = table.take("profile", str), table.given(_FILE_KEYS)
        if source == _SUNSPEC:
            if options:
                raise table.error(next(iter(options)), "it is for a profile's file, and sunspec has none")
            with table.blaming("profile"):
                definitions_folder()
            return None
        if os.path.splitext(source)[1]:
            self.files[table.path("profile")] = table.name
            source = str(table.path("profile"))
        options = {key.removeprefix("profile_"): value for key, value in options.items()}
        options |= table.given(_PROFILE_KEYS)
        with table.blaming("profile"):
            if "unit" not in table and (ids := self._ids_in(source, options)) not in ([], [unit]):
                raise table.error(
                    "unit", f"it is missing, and the profile's file is for unit {' or '.join(map(str, ids))}"
                )
            try:
                return self._load(source, options)
            except ProfileError as error:
                # The file may hold several units, of which this device is one.
                with suppress(ProfileError):
                    return self._load(source, {"unit": unit} | options)
                raise table.error("profile", error_text(error)) from None

    def _ids_in(self, source: str, options: dict[str, Any]) -> list[int]:
        if (key := _key_of(source, options)) not in self._unit_ids:
            self._unit_ids[key] = unit_ids_in(source, **options)
        return self._unit_ids[key]

    def _load(self, source: str, options: dict[str, Any]) -> Profile:
        if (key := _key_of(source, options)) not in self._profiles:
            try:
                with warnings_rendered_by(in_site_syntax):
                    self._profiles[key] = load_profile(source, **options)
            except ProfileError as error:
                self._profiles[key] = error
        if isinstance(outcome := self._profiles[key], ProfileError):
            raise outcome
        return outcome


def duplicates(tables: Sequence[Table], devices: Sequence[DeviceSettings]) -> Iterator[str]:
    """A warning for each device that reads what an earlier one does, as after copying a table."""
    readers = defaultdict[object, dict[str, str]](dict)
    for table, device in zip(tables, devices, strict=True):
        by_point = readers[device.line, device.unit, device.profile]
        points = intervals_of(device, device.profile) if device.profile else device.points or [_SUNSPEC]
        if others := [
            other for each in points if (other := by_point.setdefault(each, device.name)) != device.name
        ]:
            yield table.about(
                "unit",
                f"devices.{others[0]} polls the same points of unit {device.unit} too: is the id right?",
            )


def _key_of(source: str, options: dict[str, Any]) -> str:
    return repr((source, sorted(options.items())))


def _unit_options(table: Table, line: LineSettings) -> dict[str, Any]:
    inherited = {key: value for key, value in line.options.items() if key in UNIT_KEYS}
    options = master_options(table, UNIT_KEYS, line.url, inherited)
    with table.blaming("priority"):
        priority = integer("it", table.take("priority", int, 0), -_HIGHEST_PRIORITY, _HIGHEST_PRIORITY)
    usual = Target()
    return {"timeout": usual.timeout, "retries": usual.retries, "priority": priority} | options


def _profile_settings(table: Table) -> dict[str, Any]:
    settings = table.given(_PROFILE_KEYS)
    for key, value in settings.items():
        with table.blaming(key):
            Settings.take_from(KeyReader({key: value}))
    return settings
