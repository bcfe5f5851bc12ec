"""Loads a whole site file, and checks what concerns several of its tables."""

import os
from collections.abc import Mapping
from pathlib import Path

from ...._devices.formats.file_error import FileError
from ...._devices.formats.file_format import read_file
from ...._devices.formats.text_encodings import decode_text
from ...._devices.formats.toml_file import parse_toml
from ..settings import LogSettings, SiteSettings
from .devices import DeviceReader, duplicate_warnings
from .line_load import overload_warning
from .lines import read_lines
from .mqtt import check_topic_level, read_mqtt
from .table import SiteError, Table

FORMAT_VERSION = 1
_LOG_SUFFIXES = (".jsonl", ".ndjson", ".json", ".csv")
# The lowest `max_size` of a log file, in bytes.
_SMALLEST_LOG = 1000


def load_site_file(path: str | os.PathLike[str]) -> SiteSettings:
    """Raises SiteError at the first fault. It blocks while it reads files, so call it in a thread."""
    site = _parse(Path(path))
    _check_format(site)
    site.allow_only(("format", "mqtt", "log", "lines", "devices"))
    mqtt = read_mqtt(site.table("mqtt")) if "mqtt" in site else None
    log = _read_log(site.table("log")) if "log" in site else None
    line_tables = site.tables("lines")
    device_tables = site.tables("devices")
    lines = read_lines(line_tables)
    if not lines:
        raise site.error("lines", "there is no line: add a table [lines.NAME] with a url")
    if mqtt:
        # Each device's name becomes a level of its topics.
        for table in device_tables:
            check_topic_level(table, None, table.name)
    reader = DeviceReader(lines)
    devices = reader.read_all(device_tables)
    if not devices and not any(line.listen for line in lines):
        raise site.error("devices", "there is no device: add a table [devices.NAME] with a profile")

    outputs = {}
    if log:
        outputs["log", "path"] = log.path
    if mqtt:
        outputs["mqtt", "spool"] = mqtt.spool
    warnings = list(duplicate_warnings(device_tables, devices))
    warnings += _check_outputs(site, outputs, reader.files)
    for table in (*line_tables, *device_tables):
        if table.take("retry_writes", bool, False):
            warnings.append(
                table.about("retry_writes", "it has no effect, since a site never repeats a write")
            )
    for table, line in zip(line_tables, lines, strict=True):
        if overload := overload_warning(line, devices):
            warnings.append(table.about(None, overload))
    return SiteSettings(
        file=site.file, lines=lines, devices=devices, mqtt=mqtt, log=log, warnings=tuple(warnings)
    )


def _check_outputs(
    site: Table, outputs: Mapping[tuple[str, str], Path], profile_files: Mapping[Path, str]
) -> list[str]:
    """Refuses an output that would overwrite another file of the site. Returns the warnings.

    Args:
        outputs: The files that the site writes, by the table and the key that name them.
        profile_files: Each profile's file, with the name of a device that uses it.
    """
    owners = {path: f"the profile of devices.{device}" for path, device in profile_files.items()}
    owners[site.file] = "the site file"
    warnings = []
    for (table_name, key), output in outputs.items():
        table = site.table(table_name)
        for path, owner in owners.items():
            if _is_same_file(output, path):
                raise table.error(key, f"it is the same file as {owner}")
        owners[output] = f"{table_name}.{key}"
        if barred := barred_place(output):
            cause = f"this user cannot write to {barred}: set {key} to another place, or allow it"
            warnings.append(table.about(key, cause))
    return warnings


def barred_place(output: Path) -> Path | None:
    """The output's folder or the output itself, if this process may not write to it.

    The folder counts even if the file exists, since both the log and the spool make other files beside it.
    """
    for path in (output.parent, output):
        if os.path.exists(path) and not os.access(path, os.W_OK):
            return path
    return None


def _is_same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        # One of them may not exist yet.
        return os.path.realpath(one) == os.path.realpath(other)


def _parse(file: Path) -> Table:
    try:
        return Table(file, parse_toml(_text_of(read_file(file))))
    except FileError as error:
        raise SiteError(f"{file}: {error}") from None


def _text_of(data: bytes) -> str:
    try:
        return decode_text(data, None)
    except FileError as error:
        # The decoder's own advice is the setting `encoding`, which only a profile has.
        raise FileError(f"{error.place or 'it'} is not UTF-8 text: save the file as UTF-8") from None


def _check_format(site: Table) -> None:
    if "format" not in site:
        raise site.error("format", f"it is missing: begin the file with the line format = {FORMAT_VERSION}")
    version = site.take("format", int)
    if version > FORMAT_VERSION:
        raise site.error(
            "format", f"this release reads format {FORMAT_VERSION}, and format {version} needs a newer one"
        )
    if version < 1:
        raise site.error("format", f"it must be {FORMAT_VERSION}, not {version}")


def _read_log(table: Table) -> LogSettings:
    table.allow_only(("path", "max_size", "keep"))
    path = table.path_to_write("path")
    if path.suffix.lower() not in _LOG_SUFFIXES:
        raise table.error("path", "it must end in .jsonl or .csv, which says how samples are written")
    given = {}
    if "max_size" in table:
        given["max_size"] = table.size("max_size", _SMALLEST_LOG)
    if "keep" in table:
        given["keep"] = table.number("keep", kinds=int)
    return LogSettings(path=path, is_csv=path.suffix.lower() == ".csv", **given)
