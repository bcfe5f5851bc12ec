"""`modbus-aio write`."""

from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import Annotated, Any

import typer

import modbus_aio as mb

from . import options, parsing
from .instruments import ProfileSource
from .output import Output
from .raw_address import Place, refuse_with_profile, refuse_without_profile, split_place, tell_of_unused_width
from .run_and_exit import Shell, run_subcommand

_IN_DOUBT = "the write may have been carried out: read the value back before you repeat it"
# The most that one request may write (Modbus Application Protocol, sections 6.11 and 6.12).
_MAX_BYTES = 246
_MAX_BITS = 1968
# A hint suggests a --scale only for a number with at most this many decimals.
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
        has_unit = unit is not None
        has_one_target = has_unit != broadcast
        if not has_one_target:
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
                # The words are checked now, so that a mistake is reported even if the line cannot be opened.
                _assignments(source.loaded, what)
            async with open_master() as master:
                instrument = await source.instrument(master.unit(unit or 0))
                await _write_points(instrument, what, shell.out)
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
        verb = "broadcast" if broadcast else "wrote"
        plural = "s" if len(items) > 1 else ""
        shell.out.say(f"{verb} {len(items)} {kind}{plural} at {place.number}")

    async def command_with_note(shell: Shell) -> None:
        """Runs the command, and adds a note to an error after which the write may have happened anyway."""
        try:
            await command(shell)
        except mb.ModbusError as error:
            if error.maybe_executed:
                error.add_note(_IN_DOUBT)
            raise

    run_subcommand(context, command_with_note)


async def _write_points(instrument: mb.Instrument, words: list[str], out: Output) -> None:
    for name, value in _assignments(instrument.profile, words):
        try:
            await instrument.write(name, value)
        except mb.ModbusError as error:
            error.add_note(f"while writing {name!r}")
            raise
        out.say(f"wrote {name}")


def _assignments(profile: mb.Profile, words: list[str]) -> list[tuple[str, Any]]:
    """The points and values in words of the form POINT=VALUE, or in the two words POINT VALUE.

    All are checked here, so that a mistake in the last does not leave the first ones written.
    """
    if len(words) == 2 and "=" not in words[0]:
        words = ["=".join(words)]
    pairs = [parsing.pair(word, "POINT=VALUE") for word in words]
    assignments = [(name, parsing.point_value(profile, name, text)) for name, text in pairs]
    for name, value in assignments:
        profile.check_write(name, value)
    return assignments


def _items(place: Place, words: list[str]) -> list[Any]:
    """Encodes the values, and returns the number to write to each address."""
    if not words:
        raise ValueError("give TABLE ADDRESS VALUE..., as in `holding 0 42`, or --profile")
    if place.table not in ("coils", "holding_registers"):
        raise ValueError(f"the {place.table} cannot be written; holding and coils can")
    codec = mb.Codec("bool") if place.holds_bits else place.codec
    registers = [each for word in words for each in _encoded(word, codec, place)]
    data = b"".join(each.to_bytes(2) for each in registers)
    # The codec has made a whole register of each bit.
    width = 2 if place.holds_bits else place.width
    if len(data) % width != 0:
        raise ValueError(f"{len(data)} bytes do not fill addresses of {width} bytes")
    addresses = len(data) // width
    most = _MAX_BITS if place.holds_bits else place.whole_values_in(_MAX_BYTES)
    if addresses > most:
        raise ValueError(
            f"one request writes at most {most} addresses, not {addresses}: write the rest with a "
            f"second command, from the address {place.number + most}"
        )
    return [int.from_bytes(data[at : at + width]) for at in range(0, len(data), width)]


def _encoded(word: str, codec: mb.Codec, place: Place) -> list[int]:
    """The registers for one value. If it does not fit an integer type, the error suggests other options."""
    value = parsing.value(word, codec.type)
    try:
        return codec.encode(value)
    except (ValueError, TypeError) as error:
        ways = _ways_to_store(value, place) if "int" in codec.type else []
        if ways:
            error.add_note(f"the device's manual says how it is stored: try {', or '.join(ways)}")
        raise


def _ways_to_store(value: Any, place: Place) -> list[str]:
    """Options under which a number that did not fit would."""
    if type(value) not in (int, float, Decimal) or not Decimal(value).is_finite():
        return []
    decimals = -int(Decimal(str(value)).normalize().as_tuple().exponent)
    scale = place.scale
    if scale == 1 and 0 < decimals <= _MOST_DECIMALS:
        scale = 10**-decimals
    ways = []
    if integer_type := _smallest_integer_type(value, scale, least_bits=16 * place.codec.registers):
        changes = []
        if integer_type != place.codec.type:
            changes.append(f"--type {integer_type}")
        if scale != place.scale:
            changes.append(f"--scale {scale:g}")
        ways.append(" ".join(changes))
    if decimals > 0:
        ways.append("--type float32")
    return ways


def _smallest_integer_type(value: Any, scale: float, *, least_bits: int) -> str | None:
    """The smallest integer type that holds the value at this scale, if there is one."""
    for bits in (16, 32, 64):
        if bits < least_bits:
            continue
        name = f"int{bits}" if value < 0 else f"uint{bits}"
        with suppress(ValueError, TypeError):
            mb.Codec(name, scale=scale).encode(value)
            return name
    return None
