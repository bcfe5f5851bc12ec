"""`modbus-aio run`."""

import asyncio
import gc
import logging
import sys
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Annotated

import typer

import modbus_aio as mb

from ..._devices.text import json_line, printable
from ..site.file.hint_rendering import sample_record
from . import options
from .demo_site import demo_site
from .health_view import show_health
from .live import can_redraw, is_in_background
from .output import Output
from .run_and_exit import USAGE, Failure, Shell, run_subcommand

# All devices are read at the same moment. If that set the garbage collector off, it would go through their
# samples again and again, and take a third of the time.
_OBJECTS_PER_SAMPLE = 200


def run(
    context: typer.Context,
    file: Annotated[
        Path | None, typer.Argument(metavar="SITE.toml", show_default=False, help="The site file.")
    ] = None,
    check: Annotated[bool, typer.Option("--check", help="Only check the file, and open nothing.")] = False,
    demo: Annotated[bool, typer.Option("--demo", help="Run a small site on simulated meters.")] = False,
    trace: options.Trace = False,
) -> None:
    """Poll a whole site, unattended, to MQTT and files."""

    async def command(shell: Shell) -> None:
        if bool(file) == demo:
            raise Failure("give either a site file or --demo", USAGE)
        if shell.tracer():
            logging.getLogger("modbus_aio.frames").setLevel(logging.DEBUG)
        async with AsyncExitStack() as stack:
            path = file or await stack.enter_async_context(demo_site(shell.out))
            await (_check(path, shell.out) if check else _serve(path, shell.out))

    run_subcommand(context, command, endless=not check)


async def _check(file: Path, out: Output) -> None:
    warnings = await asyncio.to_thread(mb.check_site, file)
    for warning in warnings:
        out.say(f"warning: {warning}", "yellow")
    out.line(printable(f"{file} has no errors"))


async def _serve(file: Path, out: Output) -> None:
    _allow_many_connections()
    broken: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    async def print_sample(device: str, sample: mb.Sample) -> None:
        if prints_samples:
            out.line(json_line({"device": device, **sample_record(sample)}))
            try:
                await out.drain()
            except OSError as error:
                if not broken.done():
                    broken.set_exception(error)

    async with mb.open_site(file, on_sample=print_sample) as site:
        prints_samples = not site.outputs
        count = len(site.health)
        gc.set_threshold(gc.get_threshold()[0] + _OBJECTS_PER_SAMPLE * count)
        devices = f"{count} device{'s' * (count != 1)}"
        title = f"polling {devices} to {' and '.join(site.outputs) or 'standard output'}"
        if can_redraw(out) and not is_in_background(out):
            await show_health(out, site, title, until=broken)
        else:
            out.say(title)
        await broken


def _allow_many_connections() -> None:
    """Each TCP line takes a descriptor, and the usual limit of 1024 is only a default."""
    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
