"""`modbus-aio poll`."""

from collections.abc import Callable, Iterator
from contextlib import aclosing, contextmanager
from typing import Annotated

import typer

import modbus_aio as mb

from . import options, parsing
from .dashboard import live_dashboard
from .output import Output
from .records import Format, Record, RecordStream, show_table
from .running import Shell, run
from .text import as_text, shortest


def poll(
    context: typer.Context,
    url: options.Url,
    profile: options.Profile,
    points: Annotated[
        list[str] | None,
        typer.Argument(metavar="[POINT]...", show_default=False, help="The default is the profile's choice."),
    ] = None,
    units: options.Units = None,
    interval: Annotated[float, typer.Option("--interval", "-i", metavar="SECONDS")] = 1.0,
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
        loaded = await parsing.profile(profile or "", settings, order=order)
        async with mb.open_master(
            url, timeout=timeout, retries=retries, quirks=quirks or (), on_frame=shell.tracer(), lazy=wait
        ) as master:
            wanted = {mb.Instrument(master.unit(each), loaded): points or () for each in ids}
            samples = mb.poll(wanted, interval, count=count)
            chosen = format or (Format.TABLE if out.data.is_terminal else Format.JSON)
            any_value, error = False, None
            with _view(out, chosen, master, f"{loaded.name} on {url}") as take:
                async with aclosing(samples):
                    async for sample in samples:
                        take(sample)
                        await out.drain()
                        for reading in sample.readings.values():
                            any_value, error = any_value or not reading.error, reading.error or error
        if error and not any_value:
            raise error

    run(context, command, endless=True)


@contextmanager
def _view(
    out: Output, format: Format, master: mb.Master, title: str
) -> Iterator[Callable[[mb.Sample], None]]:
    if format is not Format.TABLE:
        stream, record = RecordStream(out, format), _json_record if format is Format.JSON else _csv_record
        yield lambda sample: stream.write(record(sample))
    elif out.data.is_terminal and not out.data.is_dumb_terminal:
        with live_dashboard(out, master, title) as take:
            yield take
    else:
        yield lambda sample: _show_plainly(out, sample)


def _json_record(sample: mb.Sample) -> Record:
    points, readings = sample.instrument.profile.points, sample.readings.items()
    return {
        "time": sample.time,
        "unit": sample.instrument.unit.id,
        "values": {name: shortest(reading.value, points[name].type) for name, reading in readings},
        "units": {name: reading.units for name, reading in readings if reading.units},
        "errors": {name: str(reading.error) for name, reading in readings if reading.error},
        "skipped": sample.skipped,
    }


def _csv_record(sample: mb.Sample) -> Record:
    """Units have columns of their own, since a device can change them."""
    whole = _json_record(sample)
    record: Record = {"time": whole["time"], "unit": whole["unit"]}
    last = {"skipped": sample.skipped, "errors": "; ".join(dict.fromkeys(whole["errors"].values()))}

    def add(column: str, value: object) -> None:
        while column in record or column in last:
            column += "_"
        record[column] = value

    for name, value in whole["values"].items():
        add(name, value)
        point = sample.instrument.profile.points[name]
        if point.units or point.units_from:
            add(f"{name} units", whole["units"].get(name))
    return record | last


def _show_plainly(out: Output, sample: mb.Sample) -> None:
    whole = _json_record(sample)
    out.line(f"{as_text(sample.time)}  unit {whole['unit']}")
    rows = [
        {"point": name, "value": value, "units": whole["units"].get(name), "error": whole["errors"].get(name)}
        for name, value in whole["values"].items()
    ]
    show_table(out, rows)
    out.line("")
