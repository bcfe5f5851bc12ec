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
_MAX_ROWS = 40
# Three rows for the URL and the greeting, three around each table, three for the line, and the cursor's.
_OTHER_ROWS = 13
_CROWDED = 0.8

Row = Sequence[Any]


class _Unit(NamedTuple):
    # On the line if it is routed, and otherwise as it was asked for.
    id: int
    is_routed: bool


class GatewayView:
    """It is drawn by the clock, so its cost does not grow with the traffic."""

    def __init__(
        self, out: Output, routes: Mapping[int, int], timeout: float, delay: float, *, broadcasts: bool
    ) -> None:
        self._out, self._routes, self._broadcasts = out, routes, broadcasts
        self._clock = asyncio.get_running_loop().time
        self._clients = Clients()
        self._load = LineLoad(timeout, delay, None if 0 in routes.values() else 0, self._clock())
        self._silent: set[int | None] = set()

    def client_frame(self, event: mb.FrameEvent) -> None:
        self._clients.take(event, self._clock())

    def line_frame(self, event: mb.FrameEvent) -> None:
        self._load.take(event, self._clock())

    async def show(self, master: mb.Master, slave: mb.Slave) -> None:
        """Returns only when the terminal has gone, which must not end the gateway."""
        master.watch(self._note)
        with suppress(OSError), live_view(self._out) as draw:
            while True:
                draw(self._picture(master, slave))
                await self._out.drain()
                await asyncio.sleep(_SECONDS_BETWEEN_DRAWS)

    def _note(self, event: mb.LinkEvent) -> None:
        if event.kind == "unit_silent":
            self._silent.add(event.unit)
        elif event.kind == "unit_answering":
            self._silent.discard(event.unit)

    def _picture(self, master: mb.Master, slave: mb.Slave) -> Group:
        now = self._clock()
        room = max(2, min(_MAX_ROWS, self._out.data.height - _OTHER_ROWS))
        clients, units = self._clients.recent(now), self._requests_by_unit()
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
        """Ids that are mapped to one unit count together."""
        requests = Counter[_Unit]()
        for asked, count in self._clients.asked.items():
            requests[_Unit(self._routes.get(asked, asked), asked in self._routes)] += count
        return requests

    def _unit_row(self, master: mb.Master, unit: _Unit, requests: int) -> Row:
        if not unit.is_routed:
            is_broadcast = self._broadcasts and not unit.id
            return unit.id, Text("broadcast" if is_broadcast else "not routed", "dim"), requests
        counters = master.unit(unit.id).counters
        state = (
            Text("answering", "green") if counters.replies or counters.exceptions else Text("no reply yet")
        )
        return (
            unit.id,
            Text("silent", "red") if unit.id in self._silent else state,
            requests,
            counters.frames_sent,
            counters.shared_reads,
            counters.timeouts,
            f"{1000 * counters.latency_mean:.0f} ms" if counters.replies else "",
        )

    def _summary(self, master: mb.Master, slave: mb.Slave, now: float) -> list[Text]:
        counters, (busy, rate) = master.counters, self._load.look(now)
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
    table = Table(box=None, pad_edge=False)
    for heading in headings.split(","):
        is_name = heading in ("client", "state")
        table.add_column(heading, justify="left" if is_name else "right", no_wrap=True)
    for row in rows:
        table.add_row(*(cell if isinstance(cell, Text) else Text(str(cell)) for cell in row))
    more = [Text(f"and {total - len(rows)} more", "dim")] if total > len(rows) else []
    return [Text(), table, *more]
