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
    """Only declares the options. A subcommand finds them in its parent's context."""


for command in (ports.ports, scan.scan, read.read):
    app.command()(command)
# A negative value is no option.
app.command(context_settings={"ignore_unknown_options": True})(write.write)
for other in (
    poll.poll,
    run.run,
    sniff.sniff,
    simulate.simulate,
    gateway.gateway,
    profile.profile,
    demo.demo,
):
    app.command()(other)
