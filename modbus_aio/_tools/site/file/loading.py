"""From a site file's bytes to its settings."""

import os
from pathlib import Path

from ...._devices.formats.file_error import FileError
from ...._devices.formats.file_format import read_file
from ...._devices.formats.text_encodings import decode_text
from ...._devices.formats.toml_file import parse_toml
from ..settings import LogSettings, SiteSettings
from .devices import DeviceReader, duplicates
from .line_load import overload_of
from .lines import read_lines
from .mqtt import check_topic_level, read_mqtt
from .table import SiteError, Table

FORMAT_VERSION = 1
_LOG_SUFFIXES = (".jsonl", ".ndjson", ".json", ".csv")
_SMALLEST_LOG = 1000


def load_site_file(path: str | os.PathLike[str]) -> SiteSettings:
    """It reads files, so it belongs in a thread."""
    site = _parse(Path(path))
    _check_format(site)
    site.allow_only(("format", "mqtt", "log", "lines", "devices"))
    mqtt = read_mqtt(site.table("mqtt")) if "mqtt" in site else None
    log = _read_log(site.table("log")) if "log" in site else None
    line_tables, device_tables = site.tables("lines"), site.tables("devices")
    lines = read_lines(line_tables)
    if not lines:
        raise site.error("lines", "there is no line: add a table [lines.NAME] with a url")
    for table in device_tables if mqtt else ():
        check_topic_level(table, None, table.name)
    reader = DeviceReader(lines)
    devices = reader.read_all(device_tables)
    if not (devices or any(line.listen for line in lines)):
        raise site.error("devices", "there is no device: add a table [devices.NAME] with a profile")

    taken = {path: f"the profile of devices.{name}" for path, name in reader.files.items()}
    taken[site.file], warnings = "the site file", [*duplicates(device_tables, devices)]
    for name, key, output in (("log", "path", log and log.path), ("mqtt", "spool", mqtt and mqtt.spool)):
        if output:
            if owner := next((owner for other, owner in taken.items() if _is_same(output, other)), None):
                raise site.table(name).error(key, f"it is the same file as {owner}")
            taken[output] = f"{name}.{key}"
            if barred := barred_place(output):
                cause = f"this user cannot write to {barred}: set {key} to another place, or allow it"
                warnings.append(site.table(name).about(key, cause))
    warnings += [
        table.about("retry_writes", "it has no effect, since a site never repeats a write")
        for table in (*line_tables, *device_tables)
        if table.take("retry_writes", bool, False)
    ]
    for table, line in zip(line_tables, lines, strict=True):
        if overload := overload_of(line, devices):
            warnings.append(table.about(None, overload))
    return SiteSettings(
        file=site.file, lines=lines, devices=devices, mqtt=mqtt, log=log, warnings=tuple(warnings)
    )


def barred_place(output: Path) -> Path | None:
    """The file or its folder, if this process may not write there. Both outputs make files beside it."""
    places = (output.parent, output)
    return next((each for each in places if os.path.exists(each) and not os.access(each, os.W_OK)), None)


def _is_same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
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
    given = {"max_size": table.size("max_size", _SMALLEST_LOG)} if "max_size" in table else {}
    given |= {"keep": table.number("keep", whole=True)} if "keep" in table else {}
    return LogSettings(path=path, is_csv=path.suffix.lower() == ".csv", **given)
