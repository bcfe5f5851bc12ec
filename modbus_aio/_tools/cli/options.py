"""The arguments and options that several subcommands have."""

from typing import Annotated

from typer import Argument, Option

from .records import Format

Url = Annotated[
    str,
    Argument(
        metavar="URL", show_default=False, help="Such as 'rtu:///dev/ttyUSB0?baud=9600' or tcp://HOST:502."
    ),
]
Unit = Annotated[int, Option("--unit", "-u", metavar="N", help="The device's id.")]
Units = Annotated[
    list[str] | None, Option("--unit", "--units", "-u", metavar="IDS", help="Unit ids, as in 1,3,10-20.")
]
Timeout = Annotated[float, Option(metavar="SECONDS", help="How long a reply may take to begin.")]
Retries = Annotated[int, Option(metavar="N", help="Further attempts at a read. A write is never repeated.")]
Delay = Annotated[float, Option(metavar="SECONDS", help="The least silence before each request.")]
Quirks = Annotated[
    list[str] | None, Option("--quirk", metavar="NAME", help="Accept a departure from the standard.")
]
Resync = Annotated[
    str | None,
    Option(
        metavar="REQUEST",
        help="After a timeout, send this harmless request to rule out late replies: "
        "loopback, or a read such as holding:10:3.",
    ),
]
ResyncAlways = Annotated[
    bool, Option("--resync-always", help="Also send it between like requests, to rule out repeated replies.")
]
Trace = Annotated[bool, Option("--trace", help="Show each frame on standard error.")]
Wait = Annotated[bool, Option("--wait", help="Start even if the line cannot be opened yet.")]
Formats = Annotated[Format, Option("--format", "-f", help="JSON is one object per line.")]

Profile = Annotated[
    str | None,
    Option(
        "--profile",
        "-p",
        metavar="NAME_OR_PATH",
        help="A file, sunspec to ask the device, or ldg, ldg-packed, optisonic-v6, sdm120 or sdm630.",
    ),
]
Profiles = Annotated[
    list[str] | None,
    Option(
        "--profile",
        "-p",
        metavar="NAME_OR_PATH",
        help="A file or a built-in profile: one for all units, or one for each.",
    ),
]
Settings = Annotated[
    list[str] | None, Option("--setting", metavar="KEY=VALUE", help="Replace a setting of each profile.")
]

Type = Annotated[
    str | None,
    Option(
        "--type", "-t", metavar="TYPE", help="uint16 (the default), int32, float32, string[16] and so on."
    ),
]
Order = Annotated[
    str | None,
    Option("--order", "-o", metavar="ORDER", help="ABCD (the default), CDAB, BADC, DCBA, or 8 letters."),
]
Scale = Annotated[float, Option(metavar="FACTOR", help="The value is the stored number times this.")]
Numbering = Annotated[
    str | None, Option(metavar="KIND", help="wire (from 0, the default), 1-based, 40001 or 400001.")
]
Width = Annotated[int, Option(metavar="BYTES", help="Bytes per address: 4 or 8 for Enron and not-Modicon.")]
