"""`modbus-aio profile`."""

import asyncio
from pathlib import Path
from typing import Annotated

import typer

import modbus_aio as mb

from . import options, parsing
from .records import Format, Record, show
from .run_and_exit import USAGE, Failure, Shell, run_subcommand


def profile(
    context: typer.Context,
    source: Annotated[
        str,
        typer.Argument(
            metavar="NAME_OR_PATH",
            show_default=False,
            help="A file, or ldg, ldg-packed, optisonic-v6, sdm120 or sdm630.",
        ),
    ],
    settings: options.Settings = None,
    save: Annotated[
        Path | None,
        typer.Option(metavar="FILE.toml", help="Write it as a TOML profile instead, to a new file."),
    ] = None,
    format: options.Formats = Format.TABLE,
    trace: options.Trace = False,
) -> None:
    """Check a profile, and list its points with their wire addresses."""

    async def command(shell: Shell) -> None:
        loaded = await parsing.profile(source, parsing.profile_settings(settings))
        if save:
            if format is not Format.TABLE:
                shell.out.say("--format has no effect with --save, which writes TOML", "yellow")
            await asyncio.to_thread(_save, loaded, save)
            shell.out.say(f"saved {len(loaded.points)} points to {save}")
            return
        points = [point for point in loaded.points.values() if not point.hidden]
        record_of = _table_row if format is Format.TABLE else _full_record
        show(shell.out, format, [record_of(point) for point in points])
        for doubt in loaded.unconfirmed:
            shell.out.say(f"unconfirmed: {doubt}")
        if format is Format.TABLE and any(point.unconfirmed for point in points):
            shell.out.say("--format csv or json says what is unconfirmed about each point marked ?")

    run_subcommand(context, command)


def _save(loaded: mb.Profile, path: Path) -> None:
    if path.suffix.lower() != ".toml":
        raise Failure(f"{path} must end in .toml, or it could not be loaded again", USAGE)
    data = loaded.to_toml().encode()
    try:
        file = path.open("xb")
    except FileExistsError:
        raise Failure(f"{path} exists already: remove it, or choose another name", USAGE) from None
    try:
        with file:
            file.write(data)
    except OSError:
        # The first half of a profile would load, with points missing.
        path.unlink()
        raise


def _table_row(point: mb.Point) -> Record:
    """A point's row in the table, which has room only for a mark where something is unconfirmed."""
    return _common_fields(point) | {"?": "?" if point.unconfirmed else "", "decoding": point.decoding}


def _full_record(point: mb.Point) -> Record:
    return _common_fields(point) | {
        "decoding": point.decoding,
        "description": point.description,
        "unconfirmed": point.unconfirmed,
    }


def _common_fields(point: mb.Point) -> Record:
    access = ""
    if point.readable:
        access += "r"
    if point.writable:
        access += "w"
    return {
        "point": point.name,
        "table": point.table.partition("_")[0] if point.table else None,
        "address": point.address,
        "type": point.type,
        "units": "(read)" if point.units_from else point.units,
        "access": access,
    }
