"""`modbus-aio gateway`."""

from typing import Annotated

import typer

import modbus_aio as mb

from ..gateway import GatewayRoute
from . import options, parsing
from .gateway_view import GatewayView
from .live import can_redraw, is_in_background
from .run_and_exit import Shell, run_subcommand


def gateway(
    context: typer.Context,
    listen_url: Annotated[
        str,
        typer.Argument(
            metavar="LISTEN_URL", show_default=False, help="tcp://0.0.0.0:502 is open to all hosts."
        ),
    ],
    line_url: Annotated[
        str, typer.Argument(metavar="LINE_URL", show_default=False, help="Where the devices are.")
    ],
    read_only: Annotated[
        bool, typer.Option("--read-only", help="Refuse all that may change a device, with exception 01.")
    ] = False,
    units: options.Units = None,
    maps: Annotated[
        list[str] | None,
        typer.Option("--map", metavar="ASKED=UNIT", help="Pass requests for one id to another, as in 255=1."),
    ] = None,
    broadcast: Annotated[bool, typer.Option("--broadcast", help="Pass writes for unit 0 on to all.")] = False,
    max_age: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="Answer identical reads from one reply, up to this old. "
            "Only 0 is safe for clients that combine several requests.",
        ),
    ] = None,
    timeout: options.Timeout = 1.0,
    retries: options.Retries = 0,
    delay: options.Delay = 0.0,
    resync: options.Resync = None,
    resync_always: options.ResyncAlways = False,
    quirks: options.Quirks = None,
    wait: options.Wait = False,
    trace: options.Trace = False,
) -> None:
    """Forward requests from one endpoint to another. It prints the URL that it listens on."""

    async def command(shell: Shell) -> None:
        default_units = _default_units(listen_url, line_url, broadcast=broadcast)
        # For each id that a client may ask for, the id of the unit on the line.
        routes = {unit: unit for unit in parsing.unit_ids(units or [default_units])}
        routes |= _mapped(maps or [])
        # Whoever sets the timeout or the retries has chosen how long the clients are to wait.
        answers_early = not (retries or _is_given(context, "timeout"))
        out = shell.out
        # A trace would have the view drawn again for each frame.
        has_view = can_redraw(out) and not (shell.tracer() or is_in_background(out))
        view = GatewayView(out, routes, timeout, delay, broadcasts=broadcast) if has_view else None
        async with (
            mb.open_master(
                line_url,
                timeout=timeout,
                retries=retries,
                delay=delay,
                max_age=max_age,
                resync=resync,
                resync_always=resync_always,
                quirks=quirks or (),
                on_frame=view.line_frame if view else shell.tracer("line  "),
                lazy=wait,
            ) as master,
            mb.open_slave(
                listen_url,
                _served(master, routes, answers_early=answers_early),
                authorize=mb.read_only if read_only else None,
                broadcast_to=[master.broadcast] if broadcast else [],
                on_frame=view.client_frame if view else shell.tracer("client"),
            ) as slave,
        ):
            out.line(slave.url)
            action = "forwarding reads" if read_only else "forwarding"
            out.say(f"{action} from {slave.url} to {line_url}; Ctrl-C stops")
            await out.drain()
            if view:
                await view.show(master, slave)
            await slave.serve_forever()

    run_subcommand(context, command, is_service=True)


def _default_units(listen_url: str, line_url: str, *, broadcast: bool) -> str:
    """The ids that are forwarded if the user gives no --unit."""
    if parsing.has_serial_framing(listen_url) or parsing.has_serial_framing(line_url):
        # On a serial line, 0 is the broadcast and the ids above 247 are reserved.
        return "1-247"
    return "1-255" if broadcast else "0-255"


def _is_given(context: typer.Context, parameter: str) -> bool:
    """Whether the user typed the option, even if with its default value."""
    source = context.get_parameter_source(parameter)
    return source is not None and source.name == "COMMANDLINE"


def _served(master: mb.Master, routes: dict[int, int], *, answers_early: bool) -> dict[int, mb.Servable]:
    """What the slave serves under each id that a client may ask for."""
    if not answers_early:
        return {asked: master.unit(unit) for asked, unit in routes.items()}
    return {asked: GatewayRoute(master.unit(unit)) for asked, unit in routes.items()}


def _mapped(maps: list[str]) -> dict[int, int]:
    """The routes that the uses of --map give."""
    routes: dict[int, int] = {}
    for each in maps:
        asked, unit = (parsing.integer("a unit", text) for text in parsing.pair(each, "ASKED=UNIT"))
        if routes.setdefault(asked, unit) != unit:
            raise ValueError(f"--map sends {asked} to both {routes[asked]} and {unit}")
    return routes
