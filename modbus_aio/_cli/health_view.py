"""The live table of `run`."""

import asyncio
from collections import Counter
from datetime import UTC, datetime

from rich.console import Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

import modbus_aio as mb

from .._text import printable
from .output import Output

_SECONDS_BETWEEN_DRAWINGS = 0.5
# With their styles, and in the order in which they get rows if those are short.
_STATES = {"down": "red", "errors": "yellow", "starting": "dim", "up": "green"}
_TIME_UNITS = (("d", 86400), ("h", 3600), ("min", 60))
# The title, the table's header, the sum, and the cursor's line.
_OTHER_ROWS = 4
_LONGEST_NAME = 24


async def show_health(out: Output, site: mb.Site, title: str, *, until: asyncio.Future[None]) -> None:
    with Live(console=out.data, auto_refresh=False, redirect_stdout=False, redirect_stderr=False) as live:
        out.live = out.data
        try:
            while not until.done():
                live.update(_view(site, title, out.data.height - _OTHER_ROWS), refresh=True)
                await out.drain()
                await asyncio.wait([until], timeout=_SECONDS_BETWEEN_DRAWINGS)
        finally:
            out.live = None


def _view(site: mb.Site, title: str, room: int) -> Group:
    health, now = site.health, datetime.now(UTC)
    states = {name: _state(each.online, each.since, each.error) for name, each in health.items()}
    shown = list(health)
    if len(shown) > room:
        shown = sorted(shown, key=lambda name: list(_STATES).index(states[name]))[: max(room, 1)]
    table = Table(box=None, pad_edge=False, expand=True)
    for heading in ("device", "line", "unit", "state", "for", "samples", "skipped"):
        is_text = heading in ("device", "line", "state")
        table.add_column(
            heading, justify="left" if is_text else "right", no_wrap=True, max_width=_LONGEST_NAME
        )
    table.add_column("error", no_wrap=True, ratio=1)
    for name in shown:
        each = health[name]
        table.add_row(
            Text(printable(name)),
            Text(printable(each.line)),
            str(each.unit),
            Text(states[name], _STATES[states[name]]),
            _duration((now - each.since).total_seconds()) if each.since else "",
            str(each.samples),
            Text(str(each.skipped), "yellow" if each.skipped else ""),
            Text(printable(each.error or "")),
        )
    counts = Counter(states.values())
    total = ", ".join(f"{state} {counts[state]}" for state in reversed(_STATES) if counts[state])
    hidden = f"; {len(health) - len(shown)} more do not fit the window" if len(shown) < len(health) else ""
    heading = f"{now.astimezone():%H:%M:%S}  {printable(title)}"
    return Group(_one_row(heading, "bold"), table, _one_row(total + hidden, "dim"))


def _state(online: bool, since: datetime | None, error: str | None) -> str:
    if online:
        return "errors" if error else "up"
    return "down" if since else "starting"


def _duration(seconds: float) -> str:
    name, length = next((each for each in _TIME_UNITS if seconds >= 2 * each[1]), ("s", 1))
    return f"{max(0, int(seconds // length))} {name}"


def _one_row(text: str, style: str) -> Text:
    return Text(text, style, no_wrap=True, overflow="ellipsis")
