"""All the units of one slave, and what its sessions share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from .._arguments import integer
from .._forwarding import Route, Servable
from .._link.observer import Observer
from .._link.unit_ids import BROADCAST, DIRECT_UNITS, check_serial_unit
from .._pdu.catalogue import Catalogue
from .._pdu.diagnostics import Diagnostics
from .access import Authorize, Client
from .diagnostics import Bus
from .handler import Handler
from .responder import ForwardingResponder, LocalResponder, Outcome, Responder


@dataclass(frozen=True, slots=True)
class Limits:
    max_connections: int
    max_pending: int
    idle_timeout: float
    grace: float
    reply_delay: float


class Units:
    def __init__(
        self,
        units: Mapping[int, Servable],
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
        self.bus = Bus()
        self.responders: dict[int, Responder] = {}
        self.locals: dict[int, LocalResponder] = {}
        if not isinstance(units, Mapping):
            raise TypeError("units must map unit ids to handlers, as in {1: DataStore(...)}")
        for unit, handler in units.items():
            integer("a unit id", unit, 0, 255)
            if serial:
                check_serial_unit(unit, quirks)
            if isinstance(handler, Handler):
                self.responders[unit] = self.locals[unit] = LocalResponder(
                    handler, catalogue, self.bus, authorize
                )
            elif isinstance(handler, Route) and not handler._is_broadcast:
                self.responders[unit] = ForwardingResponder(handler, catalogue, authorize)
            else:
                raise TypeError(
                    f"unit {unit} needs a Handler, a DataStore or a master's unit, not {handler!r}"
                )
        self._broadcast_to = []
        for route in broadcast_to:
            if not (isinstance(route, Route) and route._is_broadcast):
                raise TypeError(
                    f"broadcast_to takes masters' broadcast handles, as in [master.broadcast], not {route!r}"
                )
            self._broadcast_to.append(ForwardingResponder(route, catalogue, authorize))
        if self._broadcast_to and BROADCAST in self.responders:
            raise ValueError("unit 0 cannot be both a unit and, through broadcast_to, the broadcast address")
        # Each way of framing a broadcast, since units may differ in their register width.
        own = [catalogue, *(responder.catalogue for responder in self.locals.values())]
        self.catalogues = list({id(each): each for each in own[1:] or own}.values())
        # With MBAP, 0 is an ordinary unit id unless this is a gateway that was told otherwise.
        self.hears_broadcasts = BROADCAST not in self.responders and (serial or bool(self._broadcast_to))
        # Among several ids, even of one handler, there is no telling which a client means.
        is_lone = len(self.responders) == len(self.locals) == 1 and not serial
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
