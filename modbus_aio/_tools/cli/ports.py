"""`modbus-aio ports`."""

import asyncio
import os
from pathlib import Path

import typer

from ..._devices.text import as_text
from . import options
from .records import Format, Record, show
from .run_and_exit import Shell, run_subcommand

# Names that stay the same when an adapter is plugged in again.
_STABLE_NAMES = Path("/dev/serial/by-id")


def ports(
    context: typer.Context, format: options.Formats = Format.TABLE, trace: options.Trace = False
) -> None:
    """List the serial ports."""

    async def command(shell: Shell) -> None:
        records = await asyncio.to_thread(_find_ports)
        if not records:
            shell.out.say("no serial port was found: plug an adapter in, or try `modbus-aio simulate`")
        if format is not Format.TABLE:
            show(shell.out, format, records)
            return
        for record in records:
            shell.out.line(as_text(record.pop("port")), "bold")
            for name, value in record.items():
                if value:
                    shell.out.line(f"  {name:13}{as_text(value)}")

    run_subcommand(context, command)


def _find_ports() -> list[Record]:
    from serial.tools.list_ports import comports

    stable = {os.path.realpath(link): str(link) for link in _STABLE_NAMES.glob("*")}
    return [
        {
            "port": port.device,
            "description": None if port.description == "n/a" else port.description,
            "hardware": None if port.hwid == "n/a" else port.hwid,
            "url": f"rtu://{stable.get(port.device, port.device)}",
        }
        for port in sorted(comports())
    ]
