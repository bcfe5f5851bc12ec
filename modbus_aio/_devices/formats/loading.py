"""`load_profile`: finds the file, picks its format, and has its description checked."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from importlib import resources
from typing import Any

from ..._stack.arguments import names
from ..._stack.errors import message_of
from ..profiles.description import Description
from ..profiles.profile import Profile, make_profile
from ..profiles.report import Report
from . import csv_file, home_assistant_file, modpoll_file, sunspec_file, toml_file, workbook_file
from .file_error import FileError
from .file_format import FileFormat, Source, read_file
from .options import Options

# A file is read by the first format that has its suffix and recognizes it. The last format for each suffix
# must recognize every file.
FORMATS = (
    toml_file.FORMAT,
    modpoll_file.FORMAT,
    csv_file.FORMAT,
    workbook_file.FORMAT,
    home_assistant_file.FORMAT,
    sunspec_file.FORMAT,
)


def load_profile(
    source: str | os.PathLike[str],
    /,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    columns: Mapping[str, str | int | Sequence[str | int]] | None = None,
    types: Mapping[str, str] | None = None,
    scaling: str | None = None,
    string_length: str | None = None,
    w_means: str | None = None,
    hub: str | None = None,
    unit: int | str | None = None,
    skip_bad_rows: bool | None = None,
    **settings: Any,
) -> Profile:
    """Loads a built-in profile by its name, or a file of up to 16 MiB.

    The file is a TOML profile, a table (csv, tsv, xlsx, xls or ods), a configuration of modpoll, or Home
    Assistant's YAML. Try it with no settings first: the error names each one that it needs. What is left
    out or in doubt is logged as a warning.

    It reads the file before it returns, so call it at start-up or in a thread.

    Args:
        encoding: The file's character set, for a file that does not show it.
        decimal: A table's decimal mark, "." or ",", for a file that does not show it.
        sheet: A workbook's sheet, by its name or by its number from 1.
        columns: For each of our keys, a column's heading or its number from 1. "ignore" takes a list.
        types: What a table's own names of types stand for. The name "" is for a row that gives none.
        scaling: Whether a table's factors "multiply" or "divide".
        string_length: Whether a table's string[6] counts "bytes" or "registers".
        w_means: Whether a table's access W is "w", which is write-only, or "rw".
        hub, unit: Which one to load, from a file that has several.
        skip_bad_rows: Leaves out the points that have a fault, and lists them in a warning.
        settings: Replace the profile's own, such as `order="CDAB"` or `numbering="40001"`.

    Raises:
        ProfileError: With the file, and with the rows and the advice for each cause.
    """
    file = os.fsdecode(source)
    if decimal is not None:
        names("decimal mark", [decimal], (".", ","))
    options = Options(
        sheet=sheet,
        columns=columns,
        types=types,
        scaling=scaling,
        string_length=string_length,
        w_means=w_means,
        hub=hub,
        unit=unit,
        skip_bad_rows=skip_bad_rows,
    )
    report = Report(file)
    try:
        described = _describe(source, report, encoding, decimal, options, settings)
    except FileError as error:
        report.refuse(message_of(error), error.place, error.advice)
        raise report.error() from error.__cause__
    name, _ = os.path.splitext(os.path.basename(file))
    return make_profile(file, name, described, settings, report)


def unit_ids_in(
    file: str, /, *, encoding: str | None = None, decimal: str | None = None, **settings: Any
) -> list[int]:
    """The unit ids that a file names. It takes the arguments of `load_profile`, but reports no faults."""
    given = {each.name: settings.pop(each.name) for each in fields(Options) if each.name in settings}
    # A table's column of ids is read only if some unit is asked for. Whether the file has it does not matter.
    options = replace(Options(**given), unit="")
    report = Report(file)
    with suppress(FileError):
        _describe(file, report, encoding, decimal, options, settings)
    return [each for each in report.choices.get("unit", ()) if isinstance(each, int)]


def _describe(
    source: str | os.PathLike[str],
    report: Report,
    encoding: str | None,
    decimal: str | None,
    options: Options,
    settings: Mapping[str, Any],
) -> Description:
    """Reads the file, and has the reader of its format describe it."""
    # A path object always means a file, even if a built-in profile has the same name.
    formats, data = _find(os.fsdecode(source), may_be_built_in=isinstance(source, str))
    opened = Source(data=data, encoding=encoding, decimal=decimal, options=options, settings=settings)
    chosen = next(each for each in formats if each.recognizes(opened))
    options.check(chosen.options)
    if "skip_bad_rows" in chosen.options:
        report.skip_bad_rows = bool(options.skip_bad_rows)
    return chosen.describe(opened, report)


def _find(file: str, *, may_be_built_in: bool) -> tuple[list[FileFormat], bytes]:
    """Returns the formats that the file may be in, judging by its name, and its bytes."""
    built_in = {each.name: each for each in (resources.files(__package__) / "built_in").iterdir()}
    if may_be_built_in and f"{file}.toml" in built_in:
        return [toml_file.FORMAT], built_in[f"{file}.toml"].read_bytes()
    if may_be_built_in and file == "sunspec":
        raise FileError(
            "a SunSpec profile comes from the device, and there is none to ask here",
            advice="Use discover_sunspec(unit), or --profile sunspec with the commands read, write and poll",
        )
    own_suffix = os.path.splitext(file)[1].lower()
    formats = [each for each in FORMATS if own_suffix in each.suffixes]
    if formats:
        return formats, read_file(file)
    known = ", ".join(sorted(each.removesuffix(".toml") for each in built_in))
    *suffixes, last = dict.fromkeys(suffix for each in FORMATS for suffix in each.suffixes)
    raise FileError(f"it is neither a built-in profile ({known}) nor a {', '.join(suffixes)} or {last} file")
