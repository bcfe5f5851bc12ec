"""All the units of one slave, and what its sessions share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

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
    max_connections: int
    max_pending: int
    idle_timeout: float
    grace: float
    reply_delay: float


class Units:
    """Its mappings are replaced, never altered: a handler may change the units during a broadcast."""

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
        self.catalogue, self.observer, self.limits = catalogue, observer, limits
        self._serial, self._quirks, self._authorize = serial, quirks, authorize
        self.bus = Bus()
        self.by_id: dict[int, Servable] = {}
        self.responders: dict[int, Responder] = {}
        self._broadcast_to = []
        for route in broadcast_to:
            refuse_blocking(route, _NEEDS_ASYNC)
            if not (isinstance(route, Route) and route._is_broadcast):
                raise TypeError(
                    f"broadcast_to takes masters' broadcast handles, as in [master.broadcast], not {route!r}"
                )
            self._broadcast_to.append(ForwardingResponder(route, catalogue, authorize))
        # With MBAP, 0 is an ordinary unit id unless this is a gateway that was told otherwise.
        self._has_broadcasts = serial or bool(self._broadcast_to)
        # A simulator is a mapping too.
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
        self.responders, self.by_id = self._responders_for(by_id), by_id
        self.locals = {
            unit: each for unit, each in self.responders.items() if isinstance(each, LocalResponder)
        }
        # Each way of framing a broadcast, since units may differ in their register width.
        own = {id(each.catalogue): each.catalogue for each in self.locals.values()}
        self.catalogues = list(own.values()) or [self.catalogue]
        self.hears_broadcasts = self._has_broadcasts and BROADCAST not in by_id
        # Among several ids, even of one handler, there is no telling which a client means.
        is_lone = len(by_id) == len(self.locals) == 1 and not self._serial
        self.aliases = dict.fromkeys(DIRECT_UNITS, *self.locals) if is_lone else {}

    def broadcast(self, client: Client, pdu: bytes, busy: bool) -> list[Outcome]:
        outcomes, served = [], set()
        for responder in self.locals.values():
            # A handler behind several ids is one device, and is written once.
            if id(responder.handler) in served and pdu[0] != Diagnostics.code:
                responder.status.received(broadcast=True)
                responder.status.finished(None, sent=False)
                continue
            if not (responder.status.listening_only or responder in client.muted):
                served.add(id(responder.handler))
            outcomes.append(responder.answer(client, BROADCAST, pdu, broadcast=True, busy=busy))
        return outcomes + [
            line.answer(client, BROADCAST, pdu, broadcast=True, busy=busy) for line in self._broadcast_to
        ]

    def _all_ids(self) -> range:
        lacks_reserved = self._serial and RESERVED_UNIT_ID not in self._quirks
        return range(1 if self._has_broadcasts else 0, RESERVED_UNITS.start if lacks_reserved else 256)

    def _checked_id(self, given: int) -> int:
        unit = integer("a unit id", given, 0, 255)
        if self._serial:
            check_serial_unit(unit, self._quirks)
        if unit == BROADCAST and self._broadcast_to:
            raise ValueError("unit 0 cannot be both a unit and, through broadcast_to, the broadcast address")
        return unit

    def _responders_for(self, units: dict[int, Servable]) -> dict[int, Responder]:
        responders: dict[int, Responder] = {}
        # One for each handler, however many ids it has.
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
