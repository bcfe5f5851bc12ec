"""Reads the tables [devices.NAME], and loads the profiles that they name."""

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
from .lines import UNIT_KEYS, KeyKinds, master_options
from .table import Table

# The value of `profile` for a device that describes itself. Its profile is not known until the site runs.
_SUNSPEC = "sunspec"
_OWN_KEYS = ("line", "unit", "profile", "points", "interval", "intervals", "deadband", "writable", "priority")
# The keys that replace the profile's own settings.
_PROFILE_KEYS: KeyKinds = {
    **dict.fromkeys(("table", "order", "addressing"), str),
    "numbering": (str, int),
    **dict.fromkeys(("address_offset", "max_registers", "max_bits", "max_gap"), int),
    **dict.fromkeys(("write_multiple", "mask_write", "fills_register"), bool),
}
# The keys that say how the profile's file is read. `profile_unit` is `load_profile`'s `unit`.
_FILE_KEYS: KeyKinds = {
    **dict.fromkeys(("encoding", "decimal", "scaling", "string_length", "w_means", "hub"), str),
    **dict.fromkeys(("sheet", "profile_unit"), (str, int)),
    **dict.fromkeys(("columns", "types"), dict),
    "skip_bad_rows": bool,
}
_HIGHEST_PRIORITY = 1_000_000


class DeviceReader:
    """Reads all the devices of a site. Those with the same profile and settings share one `Profile`."""

    def __init__(self, lines: Iterable[LineSettings]) -> None:
        self._lines = {line.name: line for line in lines}
        # What each file has given so far, by `_cache_key`.
        self._profiles: dict[str, Profile | ProfileError] = {}
        self._unit_ids: dict[str, list[int]] = {}
        # The profiles' files, each with the name of a device that has it.
        self.files: dict[Path, str] = {}

    def read_all(self, tables: Sequence[Table]) -> tuple[DeviceSettings, ...]:
        for table in tables:
            table.allow_only((*_OWN_KEYS, *UNIT_KEYS, *_PROFILE_KEYS, *_FILE_KEYS))
        devices_on_line = Counter(self._line(table).name for table in tables)
        for table in tables:
            if "unit" in table:
                continue
            if devices_on_line[self._line(table).name] > 1:
                raise table.error("unit", "it is missing, and must be given on a line with several devices")
            if "profile_unit" in table:
                raise table.error(
                    "unit", "it is missing: profile_unit only picks a part of the profile's file"
                )
        return tuple(map(self._read, tables))

    def _read(self, table: Table) -> DeviceSettings:
        line = self._line(table)
        options = _unit_options(table, line)
        unit = _unit_id(table, line)
        if "points" in table and not table.texts("points"):
            raise table.error("points", "it is empty: list some, or leave it out for the profile's choice")
        intervals = table.by_point("intervals")
        # The key `deadband` has either one number for all points, or a table of numbers by point.
        has_deadband_by_point = table.holds_table("deadband")
        deadbands = table.by_point("deadband") if has_deadband_by_point else Table(table.file, {})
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
            deadband=0 if has_deadband_by_point else table.number("deadband", 0),
            deadbands={name: deadbands.number(name) for name in deadbands},
            writable=frozenset(table.texts("writable")),
        )
        if device.profile:
            for key, cause in faults_of(device, device.profile):
                raise table.error(key, cause)
        return device

    def _line(self, table: Table) -> LineSettings:
        """The device's line, which need not be named if the site has only one."""
        if "line" not in table and len(self._lines) == 1:
            return next(iter(self._lines.values()))
        with table.blaming("line"):
            return look_up("line", table.take("line", str), self._lines)

    def _profile(self, table: Table, unit: int) -> Profile | None:
        """The device's profile, or None for a SunSpec device."""
        source = table.take("profile", str)
        options = table.given(_FILE_KEYS)
        if source == _SUNSPEC:
            if options:
                raise table.error(next(iter(options)), "it is for a profile's file, and sunspec has none")
            with table.blaming("profile"):
                # This raises ImportError if SunSpec's definitions are not installed.
                definitions_folder()
            return None
        # A name without a suffix is that of a built-in profile.
        _, suffix = os.path.splitext(source)
        if suffix:
            path = table.path("profile")
            self.files[path] = table.name
            source = str(path)
        if "profile_unit" in options:
            options["unit"] = options.pop("profile_unit")
        options |= table.given(_PROFILE_KEYS)
        with table.blaming("profile"):
            if "unit" not in table:
                self._check_default_unit(table, unit, source, options)
            try:
                return self._load(source, options)
            except ProfileError as error:
                # The file may hold several units, of which this device is one.
                with suppress(ProfileError):
                    return self._load(source, {"unit": unit} | options)
                raise table.error("profile", error_text(error)) from None

    def _check_default_unit(self, table: Table, unit: int, source: str, options: dict[str, Any]) -> None:
        """Refuses to assume the default unit id if the profile's file names any other."""
        ids = self._ids_in(source, options)
        if ids and ids != [unit]:
            choices = " or ".join(map(str, ids))
            raise table.error("unit", f"it is missing, and the profile's file is for unit {choices}")

    def _ids_in(self, source: str, options: dict[str, Any]) -> list[int]:
        key = _cache_key(source, options)
        if key not in self._unit_ids:
            self._unit_ids[key] = unit_ids_in(source, **options)
        return self._unit_ids[key]

    def _load(self, source: str, options: dict[str, Any]) -> Profile:
        """Loads a profile only once, so that its warnings are logged once. A failure is remembered too."""
        key = _cache_key(source, options)
        if key not in self._profiles:
            try:
                with warnings_rendered_by(in_site_syntax):
                    self._profiles[key] = load_profile(source, **options)
            except ProfileError as error:
                self._profiles[key] = error
        outcome = self._profiles[key]
        if isinstance(outcome, ProfileError):
            raise outcome
        return outcome


def duplicate_warnings(tables: Sequence[Table], devices: Sequence[DeviceSettings]) -> Iterator[str]:
    """A warning for each device that reads what an earlier one does, as after copying a table."""
    # For each line, unit and profile: the first device that polls each point.
    first_pollers = defaultdict[object, dict[str, str]](dict)
    for table, device in zip(tables, devices, strict=True):
        poller_by_point = first_pollers[device.line, device.unit, device.profile]
        earlier_devices = []
        for point in _polled_points(device):
            poller = poller_by_point.setdefault(point, device.name)
            if poller != device.name:
                earlier_devices.append(poller)
        if earlier_devices:
            cause = f"devices.{earlier_devices[0]} polls the same points of unit {device.unit} too"
            yield table.about("unit", f"{cause}: is the id right?")


def _polled_points(device: DeviceSettings) -> Iterable[str]:
    if device.profile:
        return intervals_of(device, device.profile).keys()
    # A SunSpec device's points are not known yet. If it lists none, one name stands for them all.
    return device.points or [_SUNSPEC]


def _cache_key(source: str, options: dict[str, Any]) -> str:
    """The arguments of `load_profile` as text, since some of them are dicts and cannot be hashed."""
    return repr((source, sorted(options.items())))


def _unit_id(table: Table, line: LineSettings) -> int:
    with table.blaming("unit"):
        unit = integer("it", table.take("unit", int, 1), 0, 255)
        if parse_endpoint(line.url).framing != "mbap":
            quirks = frozenset([*line.options.get("quirks", ()), *table.texts("quirks")])
            check_serial_unit(unit, quirks)
    return unit


def _unit_options(table: Table, line: LineSettings) -> dict[str, Any]:
    """The options for `Master.unit`: the device's own, or else its line's, or else the library's defaults."""
    inherited = {key: value for key, value in line.options.items() if key in UNIT_KEYS}
    options = master_options(table, UNIT_KEYS, line.url, inherited)
    with table.blaming("priority"):
        priority = integer("it", table.take("priority", int, 0), -_HIGHEST_PRIORITY, _HIGHEST_PRIORITY)
    defaults = Target()
    return {"timeout": defaults.timeout, "retries": defaults.retries, "priority": priority} | options


def _profile_settings(table: Table) -> dict[str, Any]:
    """The device's overrides of its profile's settings. Each is checked alone, so an error names its key."""
    settings = table.given(_PROFILE_KEYS)
    for key, value in settings.items():
        with table.blaming(key):
            Settings.take_from(KeyReader({key: value}))
    return settings
