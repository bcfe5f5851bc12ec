"""`scan`: which units to ask, on which line settings, in which order."""

from collections.abc import AsyncGenerator, Callable, Iterable, Sequence
from contextlib import aclosing
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

from ..._stack.arguments import check_plain_callable, integer, seconds
from ..._stack.link.observer import FrameHook
from ..._stack.link.unit_ids import BROADCAST, check_serial_unit
from ..._stack.link.urls import parse_endpoint, with_options
from ..._stack.master.master import open_master
from ..._stack.pdu.fields import ADDRESSES
from ..._stack.pdu.numbering import parse_table
from ..._stack.quirks import RESERVED_UNIT_ID
from ..._stack.transports.connector import Connect, check_connect
from .probing import Found, Probe, Prober

_SERIAL_UNITS = range(1, 248)
# Many TCP devices live only on 255 or 0.
_MBAP_UNITS = (1, 255, 0, *_SERIAL_UNITS[1:])
# The default timeouts, in seconds.
_SERIAL_TIMEOUT = 0.1
_SOCKET_TIMEOUT = 1.0
# A search for the line's settings goes in three rounds. Most devices have a low id, so every setting is tried
# with the first units before any is tried with the rest. The first round is quick, because it does not wait
# for late replies. The second round therefore asks the first round's units again.
_QUICK_UNITS = 2
_LIKELY_UNITS = 16

Progress = Callable[[str, int, float], object]


def scan(
    url: str,
    units: Iterable[int] | None = None,
    *,
    bauds: Iterable[int] = (),
    parities: Iterable[str] = (),
    exhaustive: bool = False,
    probes: Iterable[tuple[str, int]] = (("holding", 0), ("input", 0)),
    timeout: float | None = None,
    delay: float = 0.0,
    progress: Progress | None = None,
    on_frame: FrameHook | None = None,
    connect: Connect | None = None,
) -> AsyncGenerator[Found, None]:
    """Yields each unit that answers, even with an exception. It only reads.

    Args:
        units: The ids to try. The default is 1 to 247, and with MBAP also 0 and 255.
        bauds, parities: Settings to try on a serial port, in place of the URL's.
        exhaustive: Go on to the other settings after one on which a unit has answered.
        probes: Each (table, address) to read, until one gets an answer. Some devices meet an address that
            they lack with silence.
        timeout: The default is 0.1 s on a serial port and 1 s on a socket. A unit that answers later is
            asked again with a longer timeout.
        progress: Called with the URL, the unit about to be asked, and the share of the work that is done.
        delay, on_frame, connect: As for `open_master`.

    Raises:
        LinkError: The link cannot be opened, or is lost for good.
    """
    endpoint = parse_endpoint(url)
    check_connect(endpoint, connect)
    check_plain_callable("progress", progress)
    check_plain_callable("on_frame", on_frame)
    if units is None:
        units = _MBAP_UNITS if endpoint.framing == "mbap" else _SERIAL_UNITS
    ids = list(dict.fromkeys(integer("a unit", unit, 0, 255) for unit in units))
    if endpoint.framing != "mbap":
        for unit in ids:
            # The reserved ids are worth asking, so they get the quirk that allows them. A broadcast is not.
            check_serial_unit(unit, frozenset() if unit == BROADCAST else frozenset({RESERVED_UNIT_ID}))
    places = [_checked_probe(table, address) for table, address in probes]
    if not (ids and places):
        raise ValueError("a scan needs at least one unit and one probe")
    urls = _urls(url, list(bauds), list(parities))
    if timeout is None:
        timeout = _SERIAL_TIMEOUT if endpoint.medium == "serial" else _SOCKET_TIMEOUT
    seconds("timeout", timeout, zero=False)
    seconds("delay", delay)
    return _Scan(urls, ids, places, timeout, delay, exhaustive, progress, on_frame, connect).run()


def _checked_probe(table: str, address: int) -> Probe:
    return parse_table(table), integer("the address", address, 0, ADDRESSES - 1)


def _urls(url: str, bauds: list[int], parities: list[str]) -> list[str]:
    """The URL with each combination of baud rate and parity. Without any, it is the URL as it is."""
    if (bauds or parities) and parse_endpoint(url).medium != "serial":
        raise ValueError("only a serial port's baud rate and parity can be searched for")
    choices = [
        [(name, value) for value in values]
        for name, values in (("baud", bauds), ("parity", parities))
        if values
    ]
    urls = [with_options(url, **dict(setting)) for setting in product(*choices)]
    # Two spellings, such as the parities "N" and "none", may give the same endpoint.
    by_endpoint = {parse_endpoint(each): each for each in urls}
    return list(by_endpoint.values())


class _Batch(NamedTuple):
    """The units that are asked at one setting of the line, through one master."""

    url: str
    units: list[int]


@dataclass
class _Scan:
    """One run of `scan`, whose arguments have been checked."""

    urls: list[str]
    units: list[int]
    probes: Sequence[Probe]
    timeout: float
    delay: float
    exhaustive: bool
    progress: Progress | None
    on_frame: FrameHook | None
    connect: Connect | None
    # The batches that have not been started, in their order.
    _pending: list[_Batch] = field(default_factory=list)
    _units_asked: int = 0

    async def run(self) -> AsyncGenerator[Found, None]:
        self._pending = self._plan()
        # The URLs that are still to have their quick round. A scan at only one setting has no such round.
        untried_urls = set(self.urls) if len(self.urls) > 1 else set()
        # A unit that has answered well is not asked again. One with a problem is, but only at other settings.
        answered_well: set[int] = set()
        reported: set[tuple[str, int]] = set()
        while self._pending:
            url, units = self._pending.pop(0)
            units = [unit for unit in units if unit not in answered_well and (url, unit) not in reported]
            is_quick_round = url in untried_urls
            untried_urls.discard(url)
            async with aclosing(self._ask(url, units, wait_for_slow_units=not is_quick_round)) as answers:
                async for found in answers:
                    reported.add((url, found.unit))
                    if not found.problem:
                        answered_well.add(found.unit)
                        self._setting_found(url)
                    yield found

    def _plan(self) -> list[_Batch]:
        if len(self.urls) == 1:
            return [_Batch(self.urls[0], self.units)]
        rounds = (self.units[:_QUICK_UNITS], self.units[:_LIKELY_UNITS], self.units[_LIKELY_UNITS:])
        return [_Batch(url, units) for units in rounds if units for url in self.urls]

    def _setting_found(self, url: str) -> None:
        """The units on a line share their settings, so only an exhaustive scan goes on to the others."""
        if not self.exhaustive:
            self._pending = [batch for batch in self._pending if batch.url == url]

    async def _ask(
        self, url: str, units: list[int], *, wait_for_slow_units: bool
    ) -> AsyncGenerator[Found, None]:
        prober = Prober(url, self.probes, self.timeout, self.on_frame)
        async with open_master(
            url, delay=self.delay, quirks=[RESERVED_UNIT_ID], on_frame=prober.frame_seen, connect=self.connect
        ) as master:
            for done, unit in enumerate(units):
                if self.progress:
                    left = len(units) - done + sum(len(batch.units) for batch in self._pending)
                    self.progress(url, unit, self._units_asked / (self._units_asked + left))
                self._units_asked += 1
                for found in await prober.ask(master, unit):
                    yield found
            # A late reply would be lost when the port closes, or be noise at the next baud rate.
            if wait_for_slow_units:
                for found in await prober.wait_for_slow_units(master):
                    yield found
