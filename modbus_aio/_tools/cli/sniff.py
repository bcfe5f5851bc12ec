"""`modbus-aio sniff`."""

import textwrap
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import modbus_aio as mb

from ..._devices.text import printable
from ..survey.with_profiles import open_sniffer_with_profiles
from . import options, parsing
from .instruments import paired
from .named_values import NamedValues, as_fields, as_lines
from .output import Output
from .records import Format, Record, RecordStream, milliseconds
from .run_and_exit import Shell, run_subcommand

# The mark and the style of each kind of row.
_MARKS = {"request": (">", ""), "reply": ("<", "green"), "silence": ("?", "yellow"), "damage": ("!", "red")}
_HEADER = "time           gap ms unit"
# Further lines of a row begin below its summary, which follows the header's columns and the mark.
_INDENT = " " * (len(_HEADER) + 3)


def sniff(
    context: typer.Context,
    url: options.Url,
    capture: Annotated[
        Path | None,
        typer.Option("--capture", "-w", metavar="FILE", help="Save the frames for Wireshark, as pcapng."),
    ] = None,
    count: Annotated[
        int | None, typer.Option("--count", "-n", metavar="N", min=1, help="Stop after this many frames.")
    ] = None,
    hex: Annotated[bool, typer.Option("--hex", help="Show the bytes of good frames too.")] = False,
    format: options.Formats = Format.TABLE,
    timeout: Annotated[
        float,
        typer.Option(
            metavar="SECONDS", help="When a request counts as unanswered. Keep it under the master's."
        ),
    ] = 1.0,
    units: options.Units = None,
    profile: options.Profiles = None,
    settings: options.Settings = None,
    order: options.Order = None,
    width: options.Width = 2,
    trace: options.Trace = False,
) -> None:
    """Decode the traffic that others put on a line. It never transmits."""

    async def command(shell: Shell) -> None:
        out = shell.out
        if not profile and (units or settings or order):
            raise ValueError("--unit, --setting and --order need --profile, whose points they are for")
        load = partial(parsing.profile, settings=parsing.profile_settings(settings, order=order))
        profiles = await paired(units, profile, load) if profile else {}
        stream = RecordStream(out, format)
        named = NamedValues(profiles)
        frames = 0
        async with open_sniffer_with_profiles(
            url, profiles, capture=capture, timeout=timeout, register_width=width, on_frame=shell.tracer()
        ) as sniffer:
            out.say(f"listening on {url}")
            if profile and not units:
                ids = ",".join(map(str, profiles))
                out.say(f"naming the values of unit {ids}; --unit chooses others")
            if format is Format.TABLE:
                show_header(out)
            try:
                async for heard in sniffer:
                    readings = named.take(heard)
                    if format is Format.TABLE:
                        show_heard(out, heard, with_bytes=hex)
                        for line in as_lines(readings, out.renderer):
                            out.line(_INDENT + line, "cyan")
                    else:
                        fields = as_fields(readings, format, out.renderer) if profile else {}
                        stream.write(_record(out, heard) | fields)
                    await out.drain()
                    if heard.kind != "silence":
                        frames += 1
                    if frames == count:
                        break
            finally:
                out.say(_totals(sniffer))

    run_subcommand(context, command, is_service=True)


def show_header(out: Output) -> None:
    out.line(_HEADER, "bold")


def show_heard(out: Output, heard: mb.Overheard, *, with_bytes: bool) -> None:
    """Prints the row for one frame or silence. The bytes of a damaged frame are always shown."""
    mark, style = _MARKS[heard.kind]
    time = heard.time.astimezone().time().isoformat("milliseconds")
    unit = "" if heard.unit is None else heard.unit
    head = f"{time} {_gap_cell(heard.gap):>8} {unit:>4} {mark} "
    summary = printable(_summary(out, heard))
    if heard.latency is not None:
        summary += f" (after {1000 * heard.latency:.1f} ms)"
    if heard.gap_violation:
        summary += " (timing violated)"
    for line in _wrapped(out, head, summary):
        out.line(line, style)
    if heard.data and (with_bytes or heard.kind == "damage"):
        for line in _wrapped(out, _INDENT, heard.data.hex(" ")):
            out.line(line, "dim")


def _gap_cell(seconds: float | None) -> str:
    """The gap in milliseconds. From 100 s on, it drops its decimals to fit the column."""
    if seconds is None:
        return ""
    decimals = 2 if seconds < 100 else 0
    return f"{1000 * seconds:.{decimals}f}"


def _summary(out: Output, heard: mb.Overheard) -> str:
    # The sniffer decodes frames without the profile, so it needs --width even if there is one.
    return replace(out.renderer, has_profile=False).text(heard.summary)


def _wrapped(out: Output, head: str, text: str) -> list[str]:
    if not out.data.is_terminal:
        return [head + text]
    width = max(out.data.width, len(_INDENT) + 20)
    return textwrap.wrap(text, width, initial_indent=head, subsequent_indent=_INDENT)


def _record(out: Output, heard: mb.Overheard) -> Record:
    pdu = heard.pdu
    if not pdu and heard.request:
        # A silence has no PDU, so its function is that of the unanswered request.
        pdu = heard.request.pdu
    return {
        "time": heard.time,
        "kind": heard.kind,
        "unit": heard.unit,
        "function": pdu[0] if pdu else None,
        "summary": _summary(out, heard),
        "gap_ms": milliseconds(heard.gap),
        "gap_violation": heard.gap_violation,
        "latency_ms": milliseconds(heard.latency),
        "data": heard.data,
    }


def _totals(sniffer: mb.Sniffer) -> str:
    counters = sniffer.counters
    totals = (
        f"good frames {counters.frames_received}, damaged {counters.crc_errors}, "
        f"skipped bytes {counters.skipped_bytes}, gap violations {counters.gap_violations}"
    )
    if sniffer.dropped:
        totals += f"; {sniffer.dropped} were not shown, since the output was not read in time"
    if counters.skipped_bytes and not counters.frames_received:
        totals += "; with nothing but noise, suspect the baud rate or parity"
    return totals
