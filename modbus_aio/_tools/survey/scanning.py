"""`scan`: which units to ask, on which line settings, in which order."""

from collections.abc import AsyncGenerator, Callable, Iterable, Sequence
from contextlib import aclosing
from dataclasses import dataclass
from itertools import product

from ..._stack.arguments import check_plain_callable, integer, seconds
from ..._stack.link.observer import FrameHook
from ..._stack.link.unit_ids import check_serial_unit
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
_SERIAL_TIMEOUT, _SOCKET_TIMEOUT = 0.1, 1.0
# Most devices have a low id, so every setting is tried with the first units before any with the rest.
# The first round is quick, and waits for no late replies. So the second has its units again.
_ROUNDS = (slice(0, 2), slice(0, 16), slice(16, None))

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
            asked again with more patience.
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
    for unit in ids if endpoint.framing != "mbap" else ():
        # Reserved ids are worth asking. The broadcast address is not.
        check_serial_unit(unit, frozenset({RESERVED_UNIT_ID} if unit else ()))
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
    if (bauds or parities) and parse_endpoint(url).medium != "serial":
        raise ValueError("only a serial port's baud rate and parity can be searched for")
    choices = [
        [(name, value) for value in values]
        for name, values in (("baud", bauds), ("parity", parities))
        if values
    ]
    urls = [with_options(url, **dict(setting)) for setting in product(*choices)]
    return list({parse_endpoint(each): each for each in urls}.values())


@dataclass
class _Scan:
    urls: list[str]
    units: list[int]
    probes: Sequence[Probe]
    timeout: float
    delay: float
    exhaustive: bool
    progress: Progress | None
    on_frame: FrameHook | None
    connect: Connect | None

    async def run(self) -> AsyncGenerator[Found, None]:
        rounds = _ROUNDS if len(self.urls) > 1 else [slice(None)]
        self._work = [(url, self.units[part]) for part in rounds for url in self.urls if self.units[part]]
        self._asked, known, told = 0, set[int](), set[tuple[str, int]]()
        untried = set(self.urls) if len(rounds) > 1 else set()
        while self._work:
            url, units = self._work.pop(0)
            units = [unit for unit in units if unit not in known and (url, unit) not in told]
            async with aclosing(self._ask(url, units, patient=url not in untried)) as answers:
                untried.discard(url)
                async for found in answers:
                    told.add((url, found.unit))
                    if not found.problem:
                        known.add(found.unit)
                        self._work = [each for each in self._work if self.exhaustive or each[0] == url]
                    yield found

    async def _ask(self, url: str, units: list[int], *, patient: bool) -> AsyncGenerator[Found, None]:
        prober = Prober(url, self.probes, self.timeout, self.on_frame)
        async with open_master(
            url, delay=self.delay, quirks=[RESERVED_UNIT_ID], on_frame=prober.frame_seen, connect=self.connect
        ) as master:
            for done, unit in enumerate(units):
                if self.progress:
                    left = len(units) - done + sum(len(later) for _, later in self._work)
                    self.progress(url, unit, self._asked / (self._asked + left))
                self._asked += 1
                for found in await prober.ask(master, unit):
                    yield found
            # A late reply would be lost with the port, or be noise at the next baud rate.
            if patient:
                for found in await prober.wait_for_stragglers(master):
                    yield found
