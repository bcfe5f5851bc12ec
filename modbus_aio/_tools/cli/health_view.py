"""The live table of `run`."""

import asyncio
from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime

from rich.console import Console, Group
from rich.text import Text

import modbus_aio as mb

from ..._devices.text import printable
from ..._stack.hints import Subject, without
from .live import live_view
from .output import Output

_SECONDS_BETWEEN_DRAWINGS = 0.5
# The states of a device, with their styles. If not all devices fit the window, the first states come first.
_STATES = {"down": "red", "errors": "yellow", "starting": "dim", "up": "green"}
# Units of time with their lengths in seconds, the longest first.
_TIME_UNITS = (("d", 86400), ("h", 3600), ("min", 60))
# The screen rows for the title, the table's header, the totals and the cursor.
_OTHER_ROWS = 4
_HEADINGS = ("device", "line", "unit", "state", "for", "samples", "skipped", "error")


async def show_health(out: Output, site: mb.Site, title: str, *, until: asyncio.Future[None]) -> None:
    """Draws the table until `until` is done. If the terminal has gone, it returns and the site goes on."""
    with suppress(OSError), live_view(out) as draw:
        while not until.done():
            draw(_view(site, title, out.data))
            await out.drain()
            await asyncio.wait([until], timeout=_SECONDS_BETWEEN_DRAWINGS)


def _view(site: mb.Site, title: str, console: Console) -> Group:
    health = site.health
    now = datetime.now(UTC)
    footer = _broker_rows(site)
    room = max(1, console.height - _OTHER_ROWS - len(footer))
    states = {name: _state(each.online, each.since, each.error) for name, each in health.items()}
    shown = list(health)
    if len(shown) > room:
        shown = sorted(shown, key=lambda name: list(_STATES).index(states[name]))[:room]
    rows = [[Text(heading, "bold") for heading in _HEADINGS]]
    for name in shown:
        each = health[name]
        rows.append(
            [
                _cut(name, console.width // 5),
                _cut(each.line, console.width // 8),
                Text(str(each.unit)),
                Text(states[name], _STATES[states[name]]),
                Text(_duration((now - each.since).total_seconds()) if each.since else ""),
                Text(str(each.samples)),
                Text(str(each.skipped), "yellow" if each.skipped else ""),
                # The row has the unit already, and a narrow window needs the room for the cause.
                Text(printable(without(Subject, each.error or ""))),
            ]
        )
    counts = Counter(states.values())
    total = ", ".join(f"{state} {counts[state]}" for state in reversed(_STATES) if counts[state])
    hidden = f"; {len(health) - len(shown)} more do not fit the window" if len(shown) < len(health) else ""
    heading = Text(f"{now.astimezone():%H:%M:%S}  {printable(title)}", "bold")
    return Group(*map(_one_row, (heading, *_aligned(rows), Text(total + hidden, "dim"), *footer)))


def _broker_rows(site: mb.Site) -> list[Text]:
    broker = site.broker
    if not broker:
        return []
    state = ("broker up", "green") if broker.connected else ("broker down", "red")
    dropped = (f"dropped {broker.dropped}", "red" if broker.dropped else "")
    return [Text.assemble(state, f": samples waiting {broker.waiting}, ", dropped)]


def _aligned(rows: list[list[Text]]) -> list[Text]:
    """Joins each row's cells in aligned columns. The error comes last, so a narrow window cuts only that."""
    for heading, column in zip(_HEADINGS[:-1], zip(*rows, strict=True), strict=False):
        width = max(cell.cell_len for cell in column)
        for cell in column:
            cell.align("left" if heading in ("device", "line", "state") else "right", width)
    return [Text("  ").join(row) for row in rows]


def _cut(name: str, width: int) -> Text:
    text = Text(printable(name))
    text.truncate(width, overflow="ellipsis")
    return text


def _state(online: bool, since: datetime | None, error: str | None) -> str:
    if online:
        return "errors" if error else "up"
    return "down" if since else "starting"


def _duration(seconds: float) -> str:
    """The duration in the longest unit that it holds at least twice, such as "90 min" or "2 h"."""
    for name, length in _TIME_UNITS:
        if seconds >= 2 * length:
            return f"{int(seconds // length)} {name}"
    return f"{max(0, int(seconds))} s"


def _one_row(text: Text) -> Text:
    """Makes the text end in an ellipsis where it would wrap."""
    text.rstrip()
    text.no_wrap = True
    text.overflow = "ellipsis"
    return text
