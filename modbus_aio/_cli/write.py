"""`modbus-aio write`."""

from typing import Annotated, Any

import typer

import modbus_aio as mb

from . import options, parsing
from .endings import Shell, run
from .instruments import ProfileSource
from .raw_address import Place, refuse_with_profile, refuse_without_profile

_IN_DOUBT = "the write may have been carried out: read the value back before you repeat it"


def write(
    context: typer.Context,
    url: options.Url,
    what: Annotated[
        list[str],
        typer.Argument(
            metavar="TABLE ADDRESS VALUE... | POINT=VALUE...",
            show_default=False,
            help="TABLE is holding or coils. With --profile, points and their values.",
        ),
    ],
    unit: Annotated[
        int | None, typer.Option("--unit", "-u", metavar="N", help="The device's id. There is no default.")
    ] = None,
    broadcast: Annotated[bool, typer.Option("--broadcast", help="Write to all units, unconfirmed.")] = False,
    type_name: options.Type = None,
    order: options.Order = None,
    scale: options.Scale = 1,
    multiple: Annotated[
        bool, typer.Option("--multiple", help="Use function 15 or 16 even for one coil or register.")
    ] = False,
    numbering: options.Numbering = None,
    width: options.Width = 2,
    profile: options.Profile = None,
    settings: options.Settings = None,
    timeout: options.Timeout = 1.0,
    quirks: options.Quirks = None,
    trace: options.Trace = False,
) -> None:
    """Write registers, coils, or a profile's points."""

    async def command(shell: Shell) -> None:
        if unknown := [word for word in what if word.startswith("--")]:
            raise ValueError(f"there is no option {unknown[0]}; see `modbus-aio write --help`")
        if (unit is not None) == broadcast:
            raise ValueError("say which device to write to: either --unit N or --broadcast")
        if broadcast and (profile or width != 2):
            raise ValueError("--broadcast goes with neither --profile nor --width")
        opening = mb.open_master(url, timeout=timeout, quirks=quirks or (), on_frame=shell.tracer())
        if profile:
            refuse_with_profile(type_name=type_name, scale=scale, width=width)
            chosen = [*(settings or ()), *(["write_multiple=true"] if multiple else ())]
            source = await ProfileSource.parse(profile, chosen, order=order, numbering=numbering)
            if source.loaded:
                # A slip is told even where the line cannot be opened.
                _assignments(source.loaded, what)
            async with opening as master:
                instrument = await source.instrument(master.unit(unit or 0))
                for name, value in _assignments(instrument.profile, what):
                    try:
                        await instrument.write(name, value)
                    except mb.ModbusError as error:
                        error.add_note(f"while writing {name!r}")
                        raise
                    shell.out.say(f"wrote {name}")
            return
        refuse_without_profile(settings)
        if len(what) < 3:
            raise ValueError("give TABLE ADDRESS VALUE..., as in `holding 0 42`, or --profile")
        place = Place.parse(
            *what[:2], numbering=numbering, type_name=type_name, order=order, scale=scale, width=width
        )
        items = _items(place, what[2:])
        async with opening as master:
            device = master.broadcast if unit is None else master.unit(unit, register_width=width)
            kind = "coil" if place.holds_bits else "register"
            if multiple or len(items) > 1:
                await getattr(device, f"write_{kind}s")(place.address, items)
            else:
                await getattr(device, f"write_{kind}")(place.address, items[0])
        plural = "s" * (len(items) > 1)
        shell.out.say(
            f"{'broadcast' if broadcast else 'wrote'} {len(items)} {kind}{plural} at {place.number}"
        )

    async def with_doubt_told(shell: Shell) -> None:
        try:
            await command(shell)
        except mb.ModbusError as error:
            if error.maybe_executed:
                error.add_note(_IN_DOUBT)
            raise

    run(context, with_doubt_told)


def _assignments(profile: mb.Profile, words: list[str]) -> list[tuple[str, Any]]:
    """Checks them all, so that a slip in the last does not leave the first ones written."""
    if len(words) == 2 and "=" not in words[0]:
        words = ["=".join(words)]
    pairs = [parsing.pair(word, "POINT=VALUE") for word in words]
    assignments = [(name, parsing.point_value(profile, name, text)) for name, text in pairs]
    for name, value in assignments:
        profile.check_write(name, value)
    return assignments


def _items(place: Place, words: list[str]) -> list[Any]:
    """What goes into each address."""
    if place.table not in ("coils", "holding_registers"):
        raise ValueError(f"the {place.table} cannot be written; holding and coils can")
    codec = mb.Codec("bool") if place.holds_bits else place.codec
    registers = [each for word in words for each in codec.encode(parsing.value(word, codec.type))]
    data, width = b"".join(each.to_bytes(2) for each in registers), 2 if place.holds_bits else place.width
    if len(data) % width:
        raise ValueError(f"{len(data)} bytes do not fill addresses of {width} bytes")
    return [int.from_bytes(data[at : at + width]) for at in range(0, len(data), width)]
