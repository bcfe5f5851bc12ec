"""The tables [devices.NAME]."""

import os
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from ..._arguments import integer
from ..._formats import load_profile
from ..._formats.sunspec.definitions import definitions_folder
from ..._link.unit_ids import check_serial_unit
from ..._link.urls import parse_endpoint
from ..._master.master import open_master
from ..._master.target import Target
from ..._profiles import Profile, ProfileError
from ..._profiles.key_reader import KeyReader
from ..._profiles.settings import Settings
from ..._profiles.spelling import look_up
from ..points import faults_of
from ..settings import DeviceSettings, LineSettings
from .lines import UNIT_KEYS, Kinds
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

    def read(self, table: Table) -> DeviceSettings:
        table.allow_only((*_OWN_KEYS, *UNIT_KEYS, *_PROFILE_KEYS, *_FILE_KEYS))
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
            source = str(table.path("profile"))
        options = {key.removeprefix("profile_"): value for key, value in options.items()}
        options |= table.given(_PROFILE_KEYS)
        with table.blaming("profile"):
            try:
                return self._load(source, options)
            except ProfileError as error:
                # The file may hold several units, of which this device is one.
                with suppress(ProfileError):
                    return self._load(source, {"unit": unit} | options)
                hint = "\nIn a site file, the setting unit is called profile_unit." * ("unit=" in str(error))
                raise table.error("profile", f"{error}{hint}") from None

    def _load(self, source: str, options: dict[str, Any]) -> Profile:
        key = repr((source, sorted(options.items())))
        if key not in self._profiles:
            try:
                self._profiles[key] = load_profile(source, **options)
            except ProfileError as error:
                self._profiles[key] = error
        if isinstance(outcome := self._profiles[key], ProfileError):
            raise outcome
        return outcome


def _unit_options(table: Table, line: LineSettings) -> dict[str, Any]:
    own = table.given(UNIT_KEYS)
    for key, value in own.items():
        with table.blaming(key):
            open_master(line.url, **{key: value}).close()
    with table.blaming("priority"):
        priority = integer("it", table.take("priority", int, 0), -_HIGHEST_PRIORITY, _HIGHEST_PRIORITY)
    usual = Target()
    inherited = {key: value for key, value in line.options.items() if key in UNIT_KEYS}
    return {"timeout": usual.timeout, "retries": usual.retries, "priority": priority} | inherited | own


def _profile_settings(table: Table) -> dict[str, Any]:
    settings = table.given(_PROFILE_KEYS)
    for key, value in settings.items():
        with table.blaming(key):
            Settings.take_from(KeyReader({key: value}))
    return settings
