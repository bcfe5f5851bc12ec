"""`modbus-aio scan`."""

from collections import Counter
from contextlib import aclosing
from typing import Annotated

import typer
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

import modbus_aio as mb

from ..._devices.text import as_text, printable
from . import options, parsing
from .hint_rendering import CommandRenderer
from .output import Output
from .records import Format, Record, RecordStream, milliseconds
from .run_and_exit import INVALID_REPLY, TIMEOUT, Failure, Shell, run_subcommand

# What --search tries, in this order.
_USUAL_BAUDS = "9600,19200,38400,115200,57600,4800,2400,1200"
_USUAL_PARITIES = "N,E,O"
# The objects of Read Device Identification, by their ids (Modbus Application Protocol, section 6.21).
_OBJECTS = ("vendor", "product_code", "revision", "vendor_url", "product", "model", "application")


def scan(
    context: typer.Context,
    url: options.Url,
    units: options.Units = None,
    search: Annotated[
        bool, typer.Option("--search", "-s", help="Also try the usual baud rates and parities.")
    ] = False,
    bauds: Annotated[
        list[str] | None,
        typer.Option("--baud", "--bauds", metavar="LIST", help="Try these, as in 9600,19200."),
    ] = None,
    parities: Annotated[
        list[str] | None, typer.Option("--parity", "--parities", metavar="LIST", help="Try these, as in N,E.")
    ] = None,
    exhaustive: Annotated[
        bool, typer.Option("--exhaustive", help="Try the other settings even after one has worked.")
    ] = False,
    probes: Annotated[
        list[str] | None,
        typer.Option(
            "--probe", metavar="TABLE:ADDRESS", help="What to read, in place of holding:0 and input:0."
        ),
    ] = None,
    format: options.Formats = Format.TABLE,
    timeout: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The default is 0.1 on a serial port, else 1.")
    ] = None,
    delay: options.Delay = 0.0,
    trace: options.Trace = False,
) -> None:
    """Find the units on a line, and its baud rate and parity. It only reads."""

    async def command(shell: Shell) -> None:
        out = shell.out
        tracer = shell.tracer()
        # If no unit is found, the faults and the ids in good frames help to say why.
        faults = Counter[str]()
        senders: set[int | None] = set()

        def frame_seen(event: mb.FrameEvent) -> None:
            if event.fault:
                faults[event.fault] += 1
            elif event.direction == "rx":
                senders.add(event.unit)
            if tracer:
                tracer(event)

        def advance(tried_url: str, unit: int, share: float) -> None:
            url_options = printable(tried_url.partition("?")[2])[:30]
            bar.update(task, completed=share, description=f"{url_options} unit {unit:3}".lstrip())

        if exhaustive and not (search or bauds or parities):
            out.say("--exhaustive has no effect without --search, --baud or --parity", "yellow")
        places = [parsing.pair(each, "TABLE:ADDRESS", ":") for each in probes or ("holding:0", "input:0")]
        units_found = mb.scan(
            url,
            parsing.unit_ids(units) if units else None,
            bauds=[parsing.integer("a baud rate", each) for each in _listed(bauds, search, _USUAL_BAUDS)],
            parities=_listed(parities, search, _USUAL_PARITIES),
            exhaustive=exhaustive,
            probes=[(table, parsing.integer("the address", address)) for table, address in places],
            timeout=timeout,
            delay=delay,
            progress=advance,
            on_frame=frame_seen,
        )
        stream = RecordStream(out, format)
        all_found = []
        with _progress_bar(out) as bar:
            task = bar.add_task("", total=1)
            out.live = out.messages if out.messages.is_terminal else None
            async with aclosing(units_found):
                async for found in units_found:
                    all_found.append(found)
                    if format is Format.TABLE:
                        _show(out, _record(found, out.renderer))
                    else:
                        stream.write(_record(found, out.renderer))
                    await out.drain()
        if not all_found and senders and parsing.has_serial_framing(url):
            others = ", ".join(sorted(map(str, senders)))
            advice = f"frames came from unit {others}: scan that, or look for another master with `sniff`"
            raise Failure(f"no unit answered as itself, but {advice}", TIMEOUT)
        if not all_found:
            raise Failure(f"no unit answered; {_advice(url, faults, bool(search or bauds))}", TIMEOUT)
        if all(found.problem for found in all_found):
            raise Failure("no unit answered properly; --trace shows the frames", INVALID_REPLY)
        plural = "s" if len(all_found) > 1 else ""
        out.say(f"found {len(all_found)} unit{plural}")

    run_subcommand(context, command)


def _listed(given: list[str] | None, search: bool, usual: str) -> list[str]:
    """The items of an option's comma-separated lists. If there are none, --search gives the usual ones."""
    text = ",".join(given or ())
    if not text and search:
        text = usual
    return [each.strip() for each in text.split(",") if each.strip()]


def _progress_bar(out: Output) -> Progress:
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=30),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=out.messages,
        transient=True,
        refresh_per_second=5,
        redirect_stdout=False,
        redirect_stderr=False,
        disable=not out.messages.is_terminal,
    )


def _record(found: mb.Found, renderer: CommandRenderer) -> Record:
    texts = {number: data.decode(errors="backslashreplace") for number, data in found.identification.items()}
    return {
        "unit": found.unit,
        "url": found.url,
        "latency_ms": milliseconds(found.latency),
        **{name: texts.get(number) for number, name in enumerate(_OBJECTS)},
        # The slice drops the b and the quotes around the escaped bytes.
        "server_id": None if found.server_id is None else repr(found.server_id)[2:-1],
        "problem": renderer.text(found.problem) if found.problem else None,
    }


def _show(out: Output, record: Record) -> None:
    """Prints a heading for the unit, and then a line for each further field that has a value."""
    heading = f"unit {record.pop('unit')}  {as_text(record.pop('url'))}"
    latency = record.pop("latency_ms")
    if latency is not None:
        heading += f"  {latency:.1f} ms"
    out.line(heading, "bold")
    for name, value in record.items():
        if value:
            out.line(f"  {name.replace('_', ' '):14}{as_text(value)}", "yellow" if name == "problem" else "")


def _advice(url: str, faults: Counter[str], searched: bool) -> str:
    """What to try when no unit has answered. `searched` says whether other baud rates were tried."""
    if not parsing.has_serial_framing(url):
        return "try a longer --timeout, another --probe, or rtu+tcp:// if this is a serial converter"
    has_heard_noise = any(fault != "echo" for fault in faults)
    if has_heard_noise:
        advice = "check termination and the A and B wires" if searched else "try --search for the baud rate"
        return f"there was noise, so something is there: {advice}"
    heard = "only our own echo" if faults else "nothing at all"
    first = "" if searched else "try --search for the baud rate, "
    return f"heard {heard}: {first}check the power, swap A and B, or try another --probe"
