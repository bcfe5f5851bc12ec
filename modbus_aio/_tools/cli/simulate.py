"""`modbus-aio simulate`."""

import asyncio
import os
from contextlib import AsyncExitStack
from functools import partial
from typing import Annotated, Any

import typer

import modbus_aio as mb
from modbus_aio.testing import VirtualLine

from . import options, parsing
from .instruments import paired
from .output import Output
from .run_and_exit import Shell, run_subcommand

_TABLES = ("coils", "discrete_inputs", "holding_registers", "input_registers")
# The number of addresses in each table.
_ADDRESSES = 0x10000
_USUAL_BAUD = 19200
# The bytes that the virtual line delivers at once. A frame takes its time on the wire and then comes in one
# piece, so a busy machine puts no gaps into it.
_WHOLE_FRAME = 256


def simulate(
    context: typer.Context,
    url: Annotated[
        str | None,
        typer.Argument(
            metavar="[URL]", show_default=False, help="Where to serve. The default is a virtual port."
        ),
    ] = None,
    units: options.Units = None,
    profiles: options.Profiles = None,
    values: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="POINT=VALUE", help="Also TABLE:ADDRESS=VALUE,... as in holding:0=1,2,3."
        ),
    ] = None,
    not_available: Annotated[
        list[str] | None,
        typer.Option("--not-available", metavar="POINT", help="Give the point its first invalid code."),
    ] = None,
    settings: options.Settings = None,
    baud: Annotated[
        int | None, typer.Option(metavar="N", help="The virtual line's; the default is 19200.")
    ] = None,
    ports: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=32, help="Virtual ports on the line: 2 to sniff it too."),
    ] = None,
    quirks: options.Quirks = None,
    trace: options.Trace = False,
) -> None:
    """Serve profiles, or a store of zeros. It prints its URL, or the path of its virtual port."""

    async def command(shell: Shell) -> None:
        if url and (baud or ports):
            raise ValueError("--baud and --ports are for the virtual port; a URL has its own options")
        if not url and not hasattr(os, "openpty"):
            raise ValueError("this system has no virtual ports: give a URL, such as tcp://127.0.0.1:5020")
        if settings and not profiles:
            raise ValueError("--setting needs --profile")
        if not_available and not profiles:
            raise ValueError("--not-available needs --profile")
        load = partial(parsing.profile, settings=parsing.profile_settings(settings))
        if profiles:
            by_unit = await paired(units or [f"1-{len(profiles)}"], profiles, load)
            ids = list(by_unit)
            loaded = list(by_unit.values())
        else:
            ids = parsing.unit_ids(units or ["1"])
            loaded = []
        stores = await asyncio.to_thread(_stores, ids, loaded, values or [], not_available or [])
        for unit, store in stores.items():
            store.watch(partial(_tell_of_write, shell.out, unit))
        serve = partial(mb.open_slave, units=stores, quirks=quirks or (), on_frame=shell.tracer())
        async with AsyncExitStack() as stack:
            if url:
                slave = await stack.enter_async_context(serve(url))
                places = [slave.url]
                url_to_copy = slave.url
            else:
                line = VirtualLine(_USUAL_BAUD if baud is None else baud, paced=True, batch=_WHOLE_FRAME)
                await stack.enter_async_context(line)
                opening = serve(f"rtu://virtual?baud={line.baud}", connect=line.node().connect)
                slave = await stack.enter_async_context(opening)
                nodes = [line.node() for _ in range(ports or 1)]
                places = [node.path for node in nodes]
                url_to_copy = f"'{nodes[0].url}'"
            for place in places:
                shell.out.line(place)
            shell.out.say(f"serving unit {','.join(units or map(str, ids))} on {url_to_copy}; Ctrl-C stops")
            await shell.out.drain()
            await slave.serve_forever()

    run_subcommand(context, command, is_service=True)


def _stores(
    units: list[int], profiles: list[mb.Profile], values: list[str], not_available: list[str]
) -> dict[int, mb.DataStore]:
    """Makes each unit's store, with the values of --set and --not-available.

    `profiles` has one profile for each unit, or is empty if the units get plain stores.
    """
    # The values of each profile's points, and the uses of --set that name an address instead.
    by_name: list[dict[str, Any]] = [{} for _ in profiles]
    by_address = []

    def owners(name: str) -> list[int]:
        """The indexes of the profiles that have the point.

        If none has it, it goes to the first, whose simulator refuses it and says which points there are.
        """
        return [index for index, profile in enumerate(profiles) if name in profile.points] or [0]

    for each in values:
        name, text = parsing.pair(each, "POINT=VALUE or TABLE:ADDRESS=VALUE,...")
        is_known_point = any(name in profile.points for profile in profiles)
        looks_like_address = ":" in name and not is_known_point
        if looks_like_address or not profiles:
            by_address.append((name, text))
            continue
        for index in owners(name):
            _set(by_name[index], name, parsing.point_value(profiles[index], name, text))
    for name in not_available:
        for index in owners(name):
            if by_name[index].get(name) is not None:
                raise ValueError(f"{name} is in both --set and --not-available: choose one")
            by_name[index][name] = None

    stores: list[mb.DataStore] = list(map(mb.Simulator, profiles, by_name))
    if not profiles:
        stores = [_plain_store() for _ in units]
    taken: dict[str, Any] = {}
    for place, text in by_address:
        _set_addresses(stores, place, text, taken)
    return dict(zip(units, stores, strict=True))


def _set(values: dict[str, Any], name: str, value: Any) -> None:
    """Sets a value, with a warning if that replaces a different one."""
    old = values.get(name, value)
    # The texts are compared too, since NaN equals nothing.
    if old != value and str(old) != str(value):
        parsing.warn(f"{name} is set twice, to {old} and to {value}: the last one counts")
    values[name] = value


def _plain_store() -> mb.DataStore:
    zeros: dict[str, Any] = {table: {0: [0] * _ADDRESSES} for table in _TABLES}
    return mb.DataStore(**zeros)


def _set_addresses(stores: list[mb.DataStore], place: str, text: str, taken: dict[str, Any]) -> None:
    """Applies TABLE:ADDRESS=VALUE,... to all stores. `taken` has the addresses that were set before."""
    table, number = parsing.pair(place, "TABLE:ADDRESS, since there is no --profile", ":")
    table, address = mb.wire_address(parsing.integer("the address", number), "wire", table)
    items = [parsing.scalar(each.strip()) for each in text.split(",")]
    for at, item in enumerate(items, address):
        _set(taken, f"{table} {at}", item)
    for store in stores:
        getattr(store, table)[address : address + len(items)] = items


def _tell_of_write(out: Output, unit: int, table: str, address: int, values: list[Any]) -> None:
    out.say(f"unit {unit}: {table} {address} = {' '.join(str(int(value)) for value in values)}")
