"""The list of subcommands."""

from typing import Annotated

import typer

import modbus_aio as mb

from . import demo, gateway, poll, ports, profile, read, run, scan, simulate, sniff, write
from .command_line import CheckedGroup
from .options import Trace

app = typer.Typer(
    cls=CheckedGroup,
    help="Bring up, watch and diagnose a Modbus line.\n\n"
    "\b\nA URL is, for example:\n"
    "  'rtu:///dev/ttyUSB0?baud=9600&parity=N'\n"
    "  tcp://192.0.2.1:502\n\n"
    "\b\nExit codes:\n"
    "  0 done, 1 a file cannot be written, 2 usage, 3 timeout,\n"
    "  4 exception from the device, 5 link failure, 6 invalid reply",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"modbus-aio {mb.__version__} ({mb.CHECKSUM_BACKEND} checksums)")
        raise typer.Exit


@app.callback()
def _before_any_command(
    trace: Trace = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Declares the options that may come before a subcommand, which finds them in its parent's context."""


# The help lists the subcommands in this order.
app.command()(ports.ports)
app.command()(scan.scan)
app.command()(read.read)
# Without this setting, typer would take a negative value such as -5 for an option.
app.command(context_settings={"ignore_unknown_options": True})(write.write)
app.command()(poll.poll)
app.command()(run.run)
app.command()(sniff.sniff)
app.command()(simulate.simulate)
app.command()(gateway.gateway)
app.command()(profile.profile)
app.command()(demo.demo)
