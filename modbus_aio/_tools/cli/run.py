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

# The garbage collector's threshold is raised by this many objects for each device. All devices are read at
# the same moment. If that set the collector off, it would go through their samples again and again, and take
# a third of the time.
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
        has_one_site = bool(file) != demo
        if not has_one_site:
            raise Failure("give either a site file or --demo", USAGE)
        if shell.tracer():
            logging.getLogger("modbus_aio.frames").setLevel(logging.DEBUG)
        async with AsyncExitStack() as stack:
            path = file or await stack.enter_async_context(demo_site(shell.out))
            if check:
                await _check(path, shell.out)
            else:
                await _serve(path, shell.out)

    run_subcommand(context, command, is_service=not check)


async def _check(file: Path, out: Output) -> None:
    warnings = await asyncio.to_thread(mb.check_site, file)
    for warning in warnings:
        out.say(f"warning: {warning}", "yellow")
    out.line(printable(f"{file} has no errors"))


async def _serve(file: Path, out: Output) -> None:
    """Runs the site until it is cancelled, or until its samples can no longer be printed."""
    _allow_many_connections()
    output_failed: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    async def print_sample(device: str, sample: mb.Sample) -> None:
        if prints_samples:
            out.line(json_line({"device": device, **sample_record(sample)}))
            try:
                await out.drain()
            except OSError as error:
                if not output_failed.done():
                    output_failed.set_exception(error)

    async with mb.open_site(file, on_sample=print_sample) as site:
        prints_samples = not site.outputs
        count = len(site.health)
        gc.set_threshold(gc.get_threshold()[0] + _OBJECTS_PER_SAMPLE * count)
        devices = "1 device" if count == 1 else f"{count} devices"
        title = f"polling {devices} to {' and '.join(site.outputs) or 'standard output'}"
        if can_redraw(out) and not is_in_background(out):
            await show_health(out, site, title, until=output_failed)
        else:
            out.say(title)
        await output_failed


def _allow_many_connections() -> None:
    """Raises the limit on open files, usually 1024, as far as is allowed. Each TCP line takes one."""
    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):
            _, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
            resource.setrlimit(resource.RLIMIT_NOFILE, (hard_limit, hard_limit))
