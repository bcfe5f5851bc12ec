"""The live table of `poll`."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Group
from rich.table import Table
from rich.text import Text

import modbus_aio as mb

from ..._devices.text import as_text, printable, shortest
from .live import live_view
from .output import Output
from .samples import has_failed

# The number of values that a point's trend shows.
_HISTORY = 20
# The characters of a trend, from the lowest value to the highest.
_BARS = "▁▂▃▄▅▆▇█"
_ASCII_BARS = "_.-=*#"
# The most error messages that are shown below the table.
_MAX_ERRORS = 3
# The screen rows for the table's header, the line about more points, and the cursor.
_OTHER_ROWS = 3


@contextmanager
def live_dashboard(out: Output, master: mb.Master, title: str) -> Iterator[Callable[[mb.Sample], None]]:
    """Gives a function that adds a sample to the table, and draws it again."""
    dashboard = _Dashboard(out, master, title)
    with live_view(out, "waiting for the first sample") as draw:
        yield lambda sample: draw(dashboard.with_sample(sample))


class _Dashboard:
    def __init__(self, out: Output, master: mb.Master, title: str) -> None:
        self._console = out.data
        self._renderer = out.renderer
        self._master = master
        self._title = title
        # The latest readings by unit and point. A sample has only the points that were due.
        self._latest: defaultdict[int, dict[str, mb.Reading]] = defaultdict(dict)
        self._profiles: dict[int, mb.Profile] = {}
        self._history: dict[tuple[int, str], deque[float]] = defaultdict(lambda: deque(maxlen=_HISTORY))
        self._skipped = 0

    def with_sample(self, sample: mb.Sample) -> Group:
        """Takes a sample in, and returns the whole view."""
        unit = sample.instrument.unit.id
        self._latest[unit].update(sample.readings)
        self._profiles[unit] = sample.instrument.profile
        self._skipped += sample.skipped
        for name, reading in sample.readings.items():
            value = reading.value
            self._history[unit, name].append(value if isinstance(value, int | float) else math.nan)
        heading = Text(f"{sample.time.astimezone():%H:%M:%S}  {printable(self._title)}", "bold")
        footer = [*self._errors(), self._health()]
        used = _OTHER_ROWS + sum(
            len(text.wrap(self._console, self._console.width)) for text in (heading, *footer)
        )
        return Group(heading, *self._table(max(1, self._console.height - used)), *footer)

    def _table(self, room: int) -> list[Table | Text]:
        """The table of as many points as fit into `room` rows."""
        table = Table(box=None, pad_edge=False)
        table.add_column("unit", justify="right")
        table.add_column("point", overflow="fold")
        table.add_column("value", justify="right", overflow="fold")
        table.add_column("units", overflow="fold")
        table.add_column("trend", style="cyan", overflow="crop")
        bars = _BARS if self._console.encoding.startswith("utf") else _ASCII_BARS
        rows = [(unit, *row) for unit, each in sorted(self._latest.items()) for row in each.items()]
        for unit, name, reading in rows[:room]:
            table.add_row(
                str(unit),
                Text(printable(name)),
                _value_cell(reading, self._profiles[unit].points[name]),
                Text(printable(reading.units)),
                Text(_sparkline(self._history[unit, name], bars)),
            )
        more = Text(f"and {len(rows) - room} more: name the points to see, or enlarge the window", "dim")
        return [table, more] if len(rows) > room else [table]

    def _errors(self) -> list[Text]:
        readings = (reading for each in self._latest.values() for reading in each.values())
        errors = (reading.error for reading in readings if reading.error and has_failed(reading))
        different = list(dict.fromkeys(map(self._renderer.error, errors)))
        return [Text(printable(message), "red") for message in different[:_MAX_ERRORS]]

    def _health(self) -> Text:
        counters = self._master.counters
        troubles = {
            "timeouts": counters.timeouts,
            "damaged": counters.crc_errors,
            "late": counters.late_replies,
            "gap violations": counters.gap_violations,
            "skipped bytes": counters.skipped_bytes,
            "link losses": counters.link_losses,
            "skipped cycles": self._skipped,
        }
        seen = ", ".join(f"{name} {count}" for name, count in troubles.items() if count)
        return Text.assemble(
            ("link up", "green") if self._master.connected else ("link down", "red"),
            f": replies {counters.replies}, latency {1000 * counters.latency_mean:.1f} ms, ",
            (seen, "yellow") if seen else "no faults",
        )


def _value_cell(reading: mb.Reading, point: mb.Point) -> Text:
    if reading.error:
        return Text("error", "red") if has_failed(reading) else Text("n/a", "dim")
    return Text(as_text(shortest(reading.value, point.type)))


def _sparkline(values: Sequence[float], bars: str) -> str:
    """One bar for each value, scaled from the lowest to the highest. A missing value leaves a gap."""
    # The values are halved, since the difference of two floats can overflow.
    halves = [value / 2 for value in values]
    finite = [half for half in halves if math.isfinite(half)]
    low, high = min(finite, default=0), max(finite, default=0)
    span = high - low if high > low else 1
    line = ""
    for half in halves:
        if math.isfinite(half):
            line += bars[round((half - low) / span * (len(bars) - 1))]
        else:
            line += " "
    return line
