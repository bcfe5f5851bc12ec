"""`modbus-aio poll`."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, aclosing, contextmanager
from functools import partial
from typing import Annotated, Any

import typer

import modbus_aio as mb

from ..._devices.text import as_text
from . import options, parsing
from .dashboard import live_dashboard
from .instruments import ProfileSource, can_be_paired, paired
from .live import can_redraw
from .output import Output
from .raw_address import (
    Place,
    place_to_read,
    raw_profile,
    refuse_with_profile,
    refuse_without_profile,
    tell_of_unused_width,
)
from .records import Format, RecordStream, show_table
from .run_and_exit import Shell, run_subcommand
from .samples import CsvColumns, Wanted, has_failed, json_record

# With --wait, the pause before a SunSpec device is asked for its profile again.
_SECONDS_BETWEEN_TRIES = 1

# A function that shows one sample to the user.
ShowSample = Callable[[mb.Sample], None]


def poll(
    context: typer.Context,
    url: options.Url,
    what: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="TABLE ADDRESS [COUNT] | [POINT]...",
            show_default=False,
            help="As for `read`. With --profile, the default is the profile's choice of points.",
        ),
    ] = None,
    profile: options.Profiles = None,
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
    type_name: options.Type = None,
    order: options.Order = None,
    scale: options.Scale = 1,
    numbering: options.Numbering = None,
    width: options.Width = 2,
    settings: options.Settings = None,
    timeout: options.Timeout = 1.0,
    retries: options.Retries = 2,
    delay: options.Delay = 0.0,
    resync: options.Resync = None,
    resync_always: options.ResyncAlways = False,
    quirks: options.Quirks = None,
    wait: options.Wait = False,
    trace: options.Trace = False,
) -> None:
    """Watch or log registers, bits, or a profile's points. It rides out an unplugged adapter."""
    words = what or []

    async def sources_by_unit(out: Output) -> dict[int, ProfileSource]:
        if profile:
            refuse_with_profile(type_name=type_name, scale=scale, width=width)
            chosen = parsing.profile_settings(settings, order=order, numbering=numbering)
            return await _profile_sources(units, profile, chosen, out)
        refuse_without_profile(settings)
        table, address, values = place_to_read(words)
        place = Place.parse(
            table, address, numbering=numbering, type_name=type_name, order=order, scale=scale, width=width
        )
        tell_of_unused_width(out, place)
        addresses = place.addresses_for(1 if values is None else values)
        raw = await asyncio.to_thread(raw_profile, place, addresses)
        return dict.fromkeys(parsing.unit_ids(units or ["1"]), ProfileSource(raw, {}))

    async def command(shell: Shell) -> None:
        out = shell.out
        sources = await sources_by_unit(out)
        async with mb.open_master(
            url,
            timeout=timeout,
            retries=retries,
            delay=delay,
            resync=resync,
            resync_always=resync_always,
            quirks=quirks or (),
            on_frame=shell.tracer(),
            lazy=wait,
        ) as master:
            instruments = [
                await _instrument(source, master.unit(unit), out, wait=wait)
                for unit, source in sources.items()
            ]
            wanted = _points_by_instrument(words if profile else [], instruments, out)
            samples = mb.poll(wanted, interval, count=count)
            profile_names = dict.fromkeys(each.profile.name for each in wanted)
            title = f"{', '.join(profile_names)} on {url}"
            default_format = Format.TABLE if out.data.is_terminal else Format.JSON
            dashboard = partial(live_dashboard, out, master, title)
            has_had_answer = False
            last_error = None
            with _view(out, format or default_format, wanted, dashboard) as show_sample:
                async with aclosing(samples):
                    async for sample in samples:
                        show_sample(sample)
                        await out.drain()
                        for reading in sample.readings.values():
                            if has_failed(reading):
                                last_error = reading.error
                            else:
                                has_had_answer = True
        # The command fails only if every single reading has failed.
        if last_error and not has_had_answer:
            raise last_error

    run_subcommand(context, command, is_service=True)


async def _profile_sources(
    units: list[str] | None, profiles: list[str], settings: dict[str, Any], out: Output
) -> dict[int, ProfileSource]:
    """Pairs the units with the profiles, and warns if that may not be what the user meant."""
    load = partial(ProfileSource.parse, settings=settings)
    if not can_be_paired(units, profiles):
        parsing.warn(
            f"there are {len(profiles)} profiles for --unit {','.join(units or ())}, "
            f"not one for each unit: the last one, {profiles[-1]}, counts for all"
        )
        return await paired(units, profiles[-1:], load)
    sources = await paired(units, profiles, load)
    if len(sources) < len(profiles) and not units:
        out.say("polling only unit 1, since the profiles are the same; --unit chooses others", "yellow")
    return sources


async def _instrument(source: ProfileSource, unit: mb.Unit, out: Output, *, wait: bool) -> mb.Instrument:
    """Makes a unit's instrument. With `wait`, a SunSpec device is asked for its profile until it answers."""
    has_reported_outage = False
    while True:
        try:
            return await source.instrument(unit)
        except (mb.LinkError, mb.ResponseTimeout, mb.GatewayTargetSilent) as error:
            if not wait:
                raise
            if not has_reported_outage:
                out.say(
                    f"waiting for unit {unit.id} to tell its models: {out.renderer.error(error)}", "yellow"
                )
            has_reported_outage = True
        await asyncio.sleep(_SECONDS_BETWEEN_TRIES)


def _points_by_instrument(names: list[str], instruments: list[mb.Instrument], out: Output) -> Wanted:
    """Each unit is asked for those of the named points that its profile has."""
    known = {name for each in instruments for name in each.profile.points}
    wanted = {}
    for each in instruments:
        # A name that no profile has stays, so that `poll` refuses it and suggests another.
        own = [name for name in names if name in each.profile.points or name not in known]
        if own or not names:
            wanted[each] = own
        else:
            out.say(f"unit {each.unit.id} is left out: {each.profile.name} has no such point", "yellow")
    return wanted


@contextmanager
def _view(
    out: Output, format: Format, wanted: Wanted, dashboard: Callable[[], AbstractContextManager[ShowSample]]
) -> Iterator[ShowSample]:
    """Gives the function that shows each sample: as a record, in the live table, or as a plain table."""
    if format is not Format.TABLE:
        stream = RecordStream(out, format)
        record = json_record if format is Format.JSON else CsvColumns(wanted).record
        yield lambda sample: stream.write(record(sample, out.renderer))
    elif can_redraw(out):
        with dashboard() as show_sample:
            yield show_sample
    else:
        yield lambda sample: _show_plainly(out, sample)


def _show_plainly(out: Output, sample: mb.Sample) -> None:
    whole = json_record(sample, out.renderer)
    out.line(f"{as_text(sample.time)}  unit {whole['unit']}")
    rows = [
        {"point": name, "value": value, "units": whole["units"].get(name), "error": whole["errors"].get(name)}
        for name, value in whole["values"].items()
    ]
    show_table(out, rows)
    out.line("")
