"""The units of one slave: which responder serves each id, and how the program changes that."""

from collections.abc import Callable, Iterable, Iterator, Mapping, MutableMapping
from dataclasses import dataclass
from typing import Any

from ..arguments import integer
from ..blocking_handle import refuse_blocking
from ..forwarding import Route, Servable
from ..link.observer import Observer
from ..link.unit_ids import BROADCAST, DIRECT_UNITS, RESERVED_UNITS, check_serial_unit
from ..pdu.catalogue import Catalogue
from ..pdu.diagnostics import Diagnostics
from ..quirks import RESERVED_UNIT_ID
from .access import Authorize, Client
from .diagnostics import Bus
from .handler import Handler
from .responder import ForwardingResponder, LocalResponder, Outcome, Responder

_NEEDS_ASYNC = "a slave forwards only through an async master, so open that with modbus_aio.open_master"


@dataclass(frozen=True, slots=True)
class Limits:
    """The arguments of `open_slave` that have these names, once checked. Times are in seconds."""

    max_connections: int
    max_pending: int
    idle_timeout: float
    grace: float
    reply_delay: float


class Units:
    """All the units of one slave, with the settings and counters that its sessions share.

    `serve` replaces the mappings and never alters them, because a handler may change the units while a
    broadcast is iterating over them. `serial` says whether the framing is RTU or ASCII, on any medium.
    """

    def __init__(
        self,
        units: Mapping[int, Servable] | Handler,
        broadcast_to: Iterable[Route],
        *,
        serial: bool,
        quirks: frozenset[str],
        catalogue: Catalogue,
        authorize: Authorize | None,
        observer: Observer,
        limits: Limits,
    ) -> None:
        self.catalogue = catalogue
        self.observer = observer
        self.limits = limits
        self.bus = Bus()
        self._serial = serial
        self._quirks = quirks
        self._authorize = authorize
        self._broadcast_to = [self._broadcast_responder(route) for route in broadcast_to]
        # On a serial line, 0 is the broadcast address (Serial Line, section 2.2). With MBAP it is an ordinary
        # unit id, unless this is a gateway that passes broadcasts on.
        self._has_broadcasts = serial or bool(self._broadcast_to)

        # What the program has given for each unit id, and the responder that wraps it.
        self.by_id: dict[int, Servable] = {}
        self.responders: dict[int, Responder] = {}
        # The responders that have a handler, and so do not forward.
        self.local_responders: dict[int, LocalResponder] = {}
        # The catalogues by which a broadcast may be framed. Units may differ in their register widths.
        self.broadcast_catalogues: list[Catalogue] = []
        # Whether a request for unit 0 is a broadcast.
        self.hears_broadcasts = False
        # Further ids under which a unit answers, each with the unit's own id.
        self.aliases: dict[int, int] = {}

        # The test for a Handler comes first, because a Simulator is both a Handler and a Mapping.
        if isinstance(units, Handler):
            units = dict.fromkeys(self._all_ids(), units)
        elif not isinstance(units, Mapping):
            raise TypeError(
                "units must map unit ids to handlers, as in {1: DataStore(...)}, or be one Handler"
            )
        self.serve(units)

    def serve(self, units: Mapping[int, Servable]) -> None:
        """Serves these from now on, or raises and changes nothing. A unit that stays keeps its state."""
        by_id = {self._checked_id(unit): handler for unit, handler in units.items()}
        self.responders = self._responders_for(by_id)
        self.by_id = by_id
        self.local_responders = {
            unit: each for unit, each in self.responders.items() if isinstance(each, LocalResponder)
        }
        distinct = {id(each.catalogue): each.catalogue for each in self.local_responders.values()}
        self.broadcast_catalogues = list(distinct.values()) or [self.catalogue]
        self.hears_broadcasts = self._has_broadcasts and BROADCAST not in by_id
        self.aliases = self._find_aliases()

    def broadcast(self, client: Client, pdu: bytes, busy: bool) -> list[Outcome]:
        """Gives a broadcast to every handler (Serial Line, section 2.1), and to the lines in `broadcast_to`.

        No outcome is a reply, but some may be pending.
        """
        outcomes = []
        # A handler behind several ids is one device, and is written once. Function 8 still goes to each id,
        # since each has its own counters and listen-only mode.
        served_handlers: set[int] = set()
        for responder in self.local_responders.values():
            if id(responder.handler) in served_handlers and pdu[0] != Diagnostics.code:
                responder.status.request_received(broadcast=True)
                responder.status.request_ignored()
                continue
            is_listen_only = responder.status.is_listen_only or responder in client.listen_only
            if not is_listen_only:
                served_handlers.add(id(responder.handler))
            outcomes.append(responder.answer(client, BROADCAST, pdu, busy, broadcast=True))
        for line in self._broadcast_to:
            outcomes.append(line.answer(client, BROADCAST, pdu, busy, broadcast=True))
        return outcomes

    def _broadcast_responder(self, route: Route) -> ForwardingResponder:
        refuse_blocking(route, _NEEDS_ASYNC)
        if not (isinstance(route, Route) and route._is_broadcast):
            raise TypeError(
                f"broadcast_to takes masters' broadcast handles, as in [master.broadcast], not {route!r}"
            )
        return ForwardingResponder(route, self.catalogue, self._authorize)

    def _find_aliases(self) -> dict[int, int]:
        """A client may address a server as 255 or 0 (Messaging on TCP/IP, section 4.4.1.2).

        That works only if the slave has one unit. Among several ids, even of one handler, there is no
        telling which the client means.
        """
        has_one_local_unit = len(self.by_id) == 1 and len(self.local_responders) == 1
        if self._serial or not has_one_local_unit:
            return {}
        (unit,) = self.local_responders
        return dict.fromkeys(DIRECT_UNITS, unit)

    def _all_ids(self) -> range:
        """The ids that one handler for all units serves."""
        first = 1 if self._has_broadcasts else 0
        if self._serial and RESERVED_UNIT_ID not in self._quirks:
            # The ids from 248 are reserved (Serial Line, section 2.2).
            return range(first, RESERVED_UNITS.start)
        return range(first, 256)

    def _checked_id(self, given: int) -> int:
        unit = integer("a unit id", given, 0, 255)
        if self._serial:
            check_serial_unit(unit, self._quirks)
        if unit == BROADCAST and self._broadcast_to:
            raise ValueError("unit 0 cannot be both a unit and, through broadcast_to, the broadcast address")
        return unit

    def _responders_for(self, units: dict[int, Servable]) -> dict[int, Responder]:
        responders: dict[int, Responder] = {}
        # A handler gets one catalogue, however many ids it has. The key is the handler's `id()`.
        catalogues: dict[int, Catalogue] = {}
        for unit, handler in units.items():
            refuse_blocking(handler, _NEEDS_ASYNC)
            if unit in self.by_id and self.by_id[unit] is handler:
                responders[unit] = self.responders[unit]
            elif isinstance(handler, Handler):
                if id(handler) not in catalogues:
                    catalogues[id(handler)] = self.catalogue.with_width(handler.register_width)
                responders[unit] = LocalResponder(handler, catalogues[id(handler)], self.bus, self._authorize)
            elif isinstance(handler, Route) and not handler._is_broadcast:
                responders[unit] = ForwardingResponder(handler, self.catalogue, self._authorize)
            else:
                raise TypeError(
                    f"unit {unit} needs a Handler, a DataStore or a master's unit, not {handler!r}"
                )
        return responders


class UnitMapping(MutableMapping[int, Servable]):
    """`Slave.units`: the units as the program sees and changes them.

    A change applies from the next request. One that is refused changes nothing.
    """

    def __init__(self, units: Units, tell_sessions: Callable[[], None]) -> None:
        self._units = units
        self._tell_sessions = tell_sessions

    def __repr__(self) -> str:
        return repr(self._units.by_id)

    def __len__(self) -> int:
        return len(self._units.by_id)

    def __iter__(self) -> Iterator[int]:
        return iter(self._units.by_id)

    def __getitem__(self, unit: int) -> Servable:
        return self._units.by_id[unit]

    def __setitem__(self, unit: int, handler: Servable) -> None:
        self.update({unit: handler})

    def __delitem__(self, unit: int) -> None:
        remaining = dict(self._units.by_id)
        del remaining[unit]
        self._serve(remaining)

    def update(self, units: Any = (), /, **named: Any) -> None:
        self._serve(self._units.by_id | dict(units, **named))

    def clear(self) -> None:
        self._serve({})

    def _serve(self, units: dict[int, Servable]) -> None:
        self._units.serve(units)
        self._tell_sessions()
