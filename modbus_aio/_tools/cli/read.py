"""`modbus-aio read`."""

from functools import partial
from typing import Annotated

import typer

import modbus_aio as mb

from ..._devices.text import shortest
from . import options, parsing
from .explore import show_every_reading
from .hint_rendering import CommandRenderer
from .instruments import ProfileSource
from .raw_address import (
    Place,
    place_to_read,
    refuse_with_profile,
    refuse_without_profile,
    tell_of_unused_width,
)
from .records import Format, Record, show
from .run_and_exit import Shell, run_subcommand

# The most that one request may read (Modbus Application Protocol, sections 6.1 to 6.4).
_MAX_BYTES = 250
_MAX_BITS = 2000
# The sizes that --explore tries in turn if it has no COUNT: a 64-bit value, and then a 32-bit one.
_EXPLORED_BYTES = (8, 4)


def read(
    context: typer.Context,
    url: options.Url,
    what: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="TABLE ADDRESS [COUNT] | [POINT]...",
            show_default=False,
            help="TABLE is holding, input, coils or discrete, and COUNT counts values. "
            "With --profile, the points to read; the default is all.",
        ),
    ] = None,
    unit: options.Unit = 1,
    type_name: options.Type = None,
    order: options.Order = None,
    scale: options.Scale = 1,
    explore: Annotated[
        bool, typer.Option("--explore", "-x", help="Show COUNT registers in every type and byte order.")
    ] = False,
    numbering: options.Numbering = None,
    width: options.Width = 2,
    profile: options.Profile = None,
    settings: options.Settings = None,
    format: options.Formats = Format.TABLE,
    timeout: options.Timeout = 1.0,
    retries: options.Retries = 2,
    delay: options.Delay = 0.0,
    resync: options.Resync = None,
    resync_always: options.ResyncAlways = False,
    quirks: options.Quirks = None,
    trace: options.Trace = False,
) -> None:
    """Read registers, bits, or a profile's points."""
    words = what or []

    async def command(shell: Shell) -> None:
        says_how_to_decode = profile or type_name or order or scale != 1
        if explore and says_how_to_decode:
            raise ValueError("--explore shows every type and order, so it takes none, nor a scale or profile")
        open_master = partial(
            mb.open_master,
            url,
            timeout=timeout,
            retries=retries,
            delay=delay,
            resync=resync,
            resync_always=resync_always,
            quirks=quirks or (),
            on_frame=shell.tracer(),
        )
        if profile:
            refuse_with_profile(type_name=type_name, scale=scale, width=width)
            chosen = parsing.profile_settings(settings, order=order, numbering=numbering)
            source = await ProfileSource.parse(profile, chosen)
            async with open_master() as master:
                instrument = await source.instrument(master.unit(unit))
                show(shell.out, format, await _points(instrument, words, shell.out.renderer))
            return
        refuse_without_profile(settings)
        table, address, count = place_to_read(words)
        place = Place.parse(
            table, address, numbering=numbering, type_name=type_name, order=order, scale=scale, width=width
        )
        addresses = place.addresses_for(1 if count is None else count)
        tell_of_unused_width(shell.out, place)
        if explore and place.holds_bits:
            raise ValueError("--explore is for holding and input registers")
        async with open_master() as master:
            device = master.unit(unit, register_width=width)
            if explore:
                if count:
                    data = await _fetch(device, place, count)
                else:
                    data = await _fetch_to_explore(device, place)
                show_every_reading(shell.out, format, place, data)
            else:
                show(shell.out, format, _values(place, await _fetch(device, place, addresses)))

    run_subcommand(context, command)


async def _points(instrument: mb.Instrument, names: list[str], renderer: CommandRenderer) -> list[Record]:
    return [
        {
            "point": name,
            "value": shortest(reading.value, instrument.profile.points[name].type),
            "units": reading.units,
            "error": renderer.error(reading.error) if reading.error else None,
        }
        for name, reading in (await instrument.read(*names)).items()
    ]


async def _fetch(device: mb.Unit, place: Place, addresses: int) -> bytes:
    """Reads the addresses in as many requests as it takes, and splits no value. A bit comes as one byte."""
    if place.holds_bits:
        item_size = 1
        most_per_request = _MAX_BITS
    else:
        item_size = place.width
        most_per_request = place.whole_values_in(_MAX_BYTES)
    read_table = getattr(device, f"read_{place.table}")
    items: list[int] = []
    while len(items) < addresses:
        count = min(addresses - len(items), most_per_request)
        items += await read_table(place.address + len(items), count)
    return b"".join(item.to_bytes(item_size) for item in items)


async def _fetch_to_explore(device: mb.Unit, place: Place) -> bytes:
    """Reads enough for a 64-bit value, or less if the device refuses that."""
    for size in _EXPLORED_BYTES:
        count = size // place.width
        if 1 < count <= place.room:
            try:
                return await _fetch(device, place, count)
            except (mb.IllegalDataAddress, mb.IllegalDataValue):
                continue
    return await _fetch(device, place, 1)


def _values(place: Place, data: bytes) -> list[Record]:
    """Decodes the data into one record for each value."""
    try:
        values = list(data) if place.holds_bits else place.codec.decode_all(data)
    except ValueError as error:
        # The fault is in the device's registers, and not in the command line.
        raise mb.InvalidResponse(str(error)) from None
    return [
        {"address": place.number + index * place.step, "value": shortest(value, place.codec.type)}
        for index, value in enumerate(values)
    ]
