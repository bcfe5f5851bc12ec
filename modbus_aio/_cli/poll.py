"""`modbus-aio poll`."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import aclosing, contextmanager
from typing import Annotated

import typer

import modbus_aio as mb

from .._text import as_text
from . import options, parsing
from .dashboard import live_dashboard
from .endings import Shell, run
from .instruments import ProfileSource
from .output import Output
from .records import Format, RecordStream, show_table
from .samples import CsvColumns, Wanted, has_failed

_SECONDS_BETWEEN_TRIES = 1


def poll(
    context: typer.Context,
    url: options.Url,
    profile: options.Profile,
    points: Annotated[
        list[str] | None,
        typer.Argument(metavar="[POINT]...", show_default=False, help="The default is the profile's choice."),
    ] = None,
    units: options.Units = None,
    interval: Annotated[
        float,
        typer.Option("--interval", "-i", metavar="SECONDS", help="For points without one of their own."),
    ] = 1.0,
    count: Annotated[
        int | None,
        typer.Option("--count", "-n", metavar="N", help="Stop after this many samples of each unit."),
    ] = None,
    format: Annotated[
        Format | None, typer.Option("--format", "-f", help="The default is table on a terminal, else json.")
    ] = None,
    order: options.Order = None,
    settings: options.Settings = None,
    timeout: options.Timeout = 1.0,
    retries: options.Retries = 2,
    quirks: options.Quirks = None,
    wait: options.Wait = False,
    trace: options.Trace = False,
) -> None:
    """Watch or log a profile's points. It rides out an unplugged adapter."""

    async def command(shell: Shell) -> None:
        out, ids = shell.out, parsing.unit_ids(units or ["1"])
        source = await ProfileSource.parse(profile or "", settings, order=order)
        async with mb.open_master(
            url, timeout=timeout, retries=retries, quirks=quirks or (), on_frame=shell.tracer(), lazy=wait
        ) as master:
            instruments = [await _instrument(source, master.unit(each), out, wait=wait) for each in ids]
            wanted = dict.fromkeys(instruments, points or ())
            samples = mb.poll(wanted, interval, count=count)
            chosen = format or (Format.TABLE if out.data.is_terminal else Format.JSON)
            any_answer, error = False, None
            with _view(out, chosen, master, wanted, f"{instruments[0].profile.name} on {url}") as take:
                async with aclosing(samples):
                    async for sample in samples:
                        take(sample)
                        await out.drain()
                        for reading in sample.readings.values():
                            any_answer, error = any_answer or not has_failed(reading), reading.error or error
        if error and not any_answer:
            raise error

    run(context, command, endless=True)


async def _instrument(source: ProfileSource, unit: mb.Unit, out: Output, *, wait: bool) -> mb.Instrument:
    """A device that has to be asked for its profile may not be there yet."""
    told = False
    while True:
        try:
            return await source.instrument(unit)
        except (mb.LinkError, mb.ResponseTimeout, mb.GatewayTargetSilent) as error:
            if not wait:
                raise
            if not told:
                out.say(f"waiting for unit {unit.id} to tell its models: {error}", "yellow")
            told = True
        await asyncio.sleep(_SECONDS_BETWEEN_TRIES)


@contextmanager
def _view(
    out: Output, format: Format, master: mb.Master, wanted: Wanted, title: str
) -> Iterator[Callable[[mb.Sample], None]]:
    if format is not Format.TABLE:
        stream, record = (
            RecordStream(out, format),
            mb.Sample.to_dict if format is Format.JSON else CsvColumns(wanted).record,
        )
        yield lambda sample: stream.write(record(sample))
    elif out.data.is_terminal and not out.data.is_dumb_terminal:
        with live_dashboard(out, master, title) as take:
            yield take
    else:
        yield lambda sample: _show_plainly(out, sample)


def _show_plainly(out: Output, sample: mb.Sample) -> None:
    whole = sample.to_dict()
    out.line(f"{as_text(sample.time)}  unit {whole['unit']}")
    rows = [
        {"point": name, "value": value, "units": whole["units"].get(name), "error": whole["errors"].get(name)}
        for name, value in whole["values"].items()
    ]
    show_table(out, rows)
    out.line("")
