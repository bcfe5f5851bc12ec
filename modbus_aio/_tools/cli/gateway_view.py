"""The live view of `gateway`: its clients, its units and the line's load."""

import asyncio
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from rich.console import Group
from rich.table import Table
from rich.text import Text

import modbus_aio as mb

from ..._devices.text import printable
from .live import live_view
from .output import Output
from .traffic import Clients, LineLoad

_SECONDS_BETWEEN_DRAWS = 0.5
# The most rows of clients and units together, however tall the window is.
_MAX_ROWS = 40
# Three rows for the URL and the greeting, three around each table, three for the line, and the cursor's.
_OTHER_ROWS = 13
# The load is shown in yellow once the line is busy for this share of the time.
_CROWDED = 0.8

Row = Sequence[Any]


class _Unit(NamedTuple):
    """A row of the table of units."""

    # The id on the line if the unit is routed, and otherwise the id that the clients asked for.
    id: int
    is_routed: bool


class GatewayView:
    """Counts the gateway's frames, and draws at fixed times so that its cost does not grow with traffic."""

    def __init__(
        self, out: Output, routes: Mapping[int, int], timeout: float, delay: float, *, broadcasts: bool
    ) -> None:
        self._out = out
        self._routes = routes
        self._broadcasts = broadcasts
        self._clock = asyncio.get_running_loop().time
        self._clients = Clients()
        # If requests are routed to unit 0, it is an ordinary unit that replies.
        broadcast_id = None if 0 in routes.values() else 0
        self._load = LineLoad(timeout, delay, broadcast_id, self._clock())
        self._silent: set[int | None] = set()

    def client_frame(self, event: mb.FrameEvent) -> None:
        self._clients.take(event, self._clock())

    def line_frame(self, event: mb.FrameEvent) -> None:
        self._load.take(event, self._clock())

    async def show(self, master: mb.Master, slave: mb.Slave) -> None:
        """Draws the view for as long as the terminal is there. The gateway goes on after that."""
        master.watch(self._track_silent_units)
        with suppress(OSError), live_view(self._out) as draw:
            while True:
                draw(self._picture(master, slave))
                await self._out.drain()
                await asyncio.sleep(_SECONDS_BETWEEN_DRAWS)

    def _track_silent_units(self, event: mb.LinkEvent) -> None:
        if event.kind == "unit_silent":
            self._silent.add(event.unit)
        elif event.kind == "unit_answering":
            self._silent.discard(event.unit)

    def _picture(self, master: mb.Master, slave: mb.Slave) -> Group:
        now = self._clock()
        room = max(2, min(_MAX_ROWS, self._out.data.height - _OTHER_ROWS))
        clients = self._clients.recent(now)
        units = self._requests_by_unit()
        # Each table may have the rows that the other does not need.
        for_units = min(len(units), max(room // 2, room - len(clients)))
        # Silent units are the last to be left out, since they are what one looks for.
        shown = sorted(units, key=lambda each: (each.id not in self._silent, -units[each]))[:for_units]
        unit_rows = [self._unit_row(master, each, units[each]) for each in sorted(shown)]
        client_rows = sorted(
            (_name_of(peer), each.requests, each.exceptions, each.unit, f"{now - each.time:.0f} s")
            for peer, each in clients[: room - for_units]
        )
        return Group(
            *_table("client,requests,exceptions,last unit,idle", client_rows, len(clients)),
            *_table("unit,state,requests,sent,saved,timeouts,latency", unit_rows, len(units)),
            Text(),
            *self._summary(master, slave, now),
        )

    def _requests_by_unit(self) -> Counter[_Unit]:
        """The number of requests for each unit. Ids that are mapped to one unit count together."""
        requests = Counter[_Unit]()
        for asked, count in self._clients.asked.items():
            requests[_Unit(self._routes.get(asked, asked), asked in self._routes)] += count
        return requests

    def _unit_row(self, master: mb.Master, unit: _Unit, requests: int) -> Row:
        if not unit.is_routed:
            is_broadcast = self._broadcasts and unit.id == 0
            return unit.id, Text("broadcast" if is_broadcast else "not routed", "dim"), requests
        counters = master.unit(unit.id).counters
        if unit.id in self._silent:
            state = Text("silent", "red")
        elif counters.replies or counters.exceptions:
            state = Text("answering", "green")
        else:
            state = Text("no reply yet")
        return (
            unit.id,
            state,
            requests,
            counters.frames_sent,
            counters.shared_reads,
            counters.timeouts,
            f"{1000 * counters.latency_mean:.0f} ms" if counters.replies else "",
        )

    def _summary(self, master: mb.Master, slave: mb.Slave, now: float) -> list[Text]:
        counters = master.counters
        busy, rate = self._load.measure(now)
        line = Text.assemble(
            ("line up", "green") if master.connected else ("line down", "red"),
            ": ",
            (f"busy {busy:.0%}", "yellow" if busy >= _CROWDED else ""),
            f", {rate:.1f} requests/s, reads saved {counters.shared_reads}",
        )
        faults = f"timeouts {counters.timeouts}, damaged {counters.crc_errors}, late {counters.late_replies}"
        return [line, Text(f"connections {slave.connections}, {faults}")]


def _name_of(peer: Any) -> str:
    if not isinstance(peer, tuple):
        return printable(str(peer))
    host, port = peer[:2]
    return printable(f"[{host}]:{port}" if ":" in host else f"{host}:{port}")


def _table(headings: str, rows: Sequence[Row], total: int) -> list[Table | Text]:
    """A table under comma-separated headings, with a note if it shows fewer rows than `total`."""
    table = Table(box=None, pad_edge=False)
    for heading in headings.split(","):
        is_name = heading in ("client", "state")
        table.add_column(heading, justify="left" if is_name else "right", no_wrap=True)
    for row in rows:
        table.add_row(*(cell if isinstance(cell, Text) else Text(str(cell)) for cell in row))
    more = [Text(f"and {total - len(rows)} more", "dim")] if total > len(rows) else []
    return [Text(), table, *more]
