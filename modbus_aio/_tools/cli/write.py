"""`modbus-aio write`."""

from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import Annotated, Any

import typer

import modbus_aio as mb

from . import options, parsing
from .instruments import ProfileSource
from .raw_address import Place, refuse_with_profile, refuse_without_profile, split_place, tell_of_unused_width
from .run_and_exit import Shell, run_subcommand

_IN_DOUBT = "the write may have been carried out: read the value back before you repeat it"
_MAX_BYTES, _MAX_BITS = 246, 1968
_MOST_DECIMALS = 4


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
    delay: options.Delay = 0.0,
    resync: options.Resync = None,
    resync_always: options.ResyncAlways = False,
    quirks: options.Quirks = None,
    trace: options.Trace = False,
) -> None:
    """Write registers, coils, or a profile's points."""

    async def command(shell: Shell) -> None:
        if (unit is not None) == broadcast:
            raise ValueError("say which device to write to: either --unit N or --broadcast")
        if broadcast and (profile or width != 2):
            raise ValueError("--broadcast goes with neither --profile nor --width")
        open_master = partial(
            mb.open_master,
            url,
            timeout=timeout,
            delay=delay,
            resync=resync,
            resync_always=resync_always,
            quirks=quirks or (),
            on_frame=shell.tracer(),
        )
        if profile:
            refuse_with_profile(type_name=type_name, scale=scale, width=width)
            # --multiple comes last, so that it counts even if a setting says otherwise.
            all_settings = [*(settings or ()), "write_multiple=true"] if multiple else settings
            chosen = parsing.profile_settings(all_settings, order=order, numbering=numbering)
            source = await ProfileSource.parse(profile, chosen)
            if source.loaded:
                # A slip is told even where the line cannot be opened.
                _assignments(source.loaded, what)
            async with open_master() as master:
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
        table, address, values = split_place(what, "VALUE...", "42")
        place = Place.parse(
            table, address, numbering=numbering, type_name=type_name, order=order, scale=scale, width=width
        )
        tell_of_unused_width(shell.out, place)
        items = _items(place, values)
        async with open_master() as master:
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

    run_subcommand(context, with_doubt_told)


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
    if not words:
        raise ValueError("give TABLE ADDRESS VALUE..., as in `holding 0 42`, or --profile")
    if place.table not in ("coils", "holding_registers"):
        raise ValueError(f"the {place.table} cannot be written; holding and coils can")
    codec = mb.Codec("bool") if place.holds_bits else place.codec
    registers = [each for word in words for each in _encoded(word, codec, place)]
    data, width = b"".join(each.to_bytes(2) for each in registers), 2 if place.holds_bits else place.width
    if len(data) % width:
        raise ValueError(f"{len(data)} bytes do not fill addresses of {width} bytes")
    most = _MAX_BITS if place.holds_bits else _MAX_BYTES // width // (place.step or 1) * (place.step or 1)
    if len(data) // width > most:
        raise ValueError(
            f"one request writes at most {most} addresses, not {len(data) // width}: write the rest with a "
            f"second command, from the address {place.number + most}"
        )
    return [int.from_bytes(data[at : at + width]) for at in range(0, len(data), width)]


def _encoded(word: str, codec: mb.Codec, place: Place) -> list[int]:
    value = parsing.value(word, codec.type)
    try:
        return codec.encode(value)
    except (ValueError, TypeError) as error:
        if "int" in codec.type and (ways := _ways_to_store(value, place)):
            error.add_note(f"the device's manual says how it is stored: try {', or '.join(ways)}")
        raise


def _ways_to_store(value: Any, place: Place) -> list[str]:
    """Options under which a number that did not fit would."""
    if type(value) not in (int, float, Decimal) or not Decimal(value).is_finite():
        return []
    decimals = -int(Decimal(str(value)).normalize().as_tuple().exponent)
    scale = 10**-decimals if place.scale == 1 and 0 < decimals <= _MOST_DECIMALS else place.scale
    ways = []
    for bits in (bits for bits in (16, 32, 64) if bits >= 16 * place.codec.registers):
        name = f"{'' if value < 0 else 'u'}int{bits}"
        with suppress(ValueError, TypeError):
            mb.Codec(name, scale=scale).encode(value)
            changes = [f"--type {name}"] * (name != place.codec.type)
            ways.append(" ".join(changes + [f"--scale {scale:g}"] * (scale != place.scale)))
            break
    return [*ways, "--type float32"] if decimals > 0 else ways
