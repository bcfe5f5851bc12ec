"""`open_slave`, and the `Slave` that it opens, which makes a session for each client and closes them all."""

import asyncio
import ssl
from collections.abc import Coroutine, Iterable, Mapping, MutableMapping
from dataclasses import replace
from math import inf
from typing import Any

from ..arguments import check_plain_callable, integer, names, seconds
from ..forwarding import Route, Servable
from ..framing.ascii import COLON
from ..link.endpoint import Endpoint
from ..link.observer import Counters, FrameHook, Observer
from ..link.timer import clock_of
from ..link.urls import parse_endpoint
from ..log import logger
from ..opening import Closable, Opening
from ..pdu.catalogue import Catalogue
from ..pdu.function import Function
from ..quirks import SLAVE_QUIRKS
from ..transports.connector import Connect, Connector, check_connect
from ..transports.listener import Listener, most_connections
from ..transports.tls import RoleReader, check_tls_arguments, role_reader, tls_context
from .access import Authorize
from .handler import Handler
from .mbap_session import MbapSession
from .serial_session import SerialSession
from .session import Session, SessionState
from .units import Limits, UnitMapping, Units

# At `max_connections`, a connection that has been unused for this many seconds gives way to a new one.
_EVICTABLE_AFTER = 10.0
# The longest idle timeout with UDP, in seconds. A UDP peer has no connection to lose, so it can be short.
_UDP_IDLE_TIMEOUT = 5.0
# How many seconds we wait for the rest of an unfinished MBAP request, unless the URL says otherwise.
_MBAP_SLACK = 5.0


class Slave(Closable):
    """Serves from the moment it is opened. `open_slave` makes it.

    Closing it stops new requests, lets pending ones finish for up to `grace`, and cancels the rest.
    """

    def __init__(self, endpoint: Endpoint, served: Units) -> None:
        self._endpoint = endpoint
        self._served = served
        # An ordered set. Each session adds and removes itself.
        self._sessions: dict[Session, None] = {}
        # Where links come from. `_listen` or `_connect` sets it.
        self._source: Listener | Connector
        self._address: tuple[str, int] | None = None
        self._closed = asyncio.Event()
        # Whether the last new connection was refused. Only the first refusal of a series is logged.
        self._is_refusing = False

    def __repr__(self) -> str:
        return f"<Slave on {self.url}>"

    @property
    def url(self) -> str:
        """The endpoint without its options, with the port that was really bound."""
        return str(self._endpoint)

    @property
    def address(self) -> tuple[str, int] | None:
        """The bound `(host, port)`, or None if this slave does not listen on a socket."""
        return self._address

    @property
    def units(self) -> MutableMapping[int, Servable]:
        """What serves each unit id. Set or delete items to add, replace or remove units while serving.

        A change is checked as at opening, and one that is refused changes nothing. A request that is under
        way is finished and answered by the unit that took it.
        """
        return UnitMapping(self._served, self._units_changed)

    @property
    def connections(self) -> int:
        """How many clients are connected. A serial port that is open counts as one."""
        return len(self._sessions)

    @property
    def counters(self) -> Counters:
        """A snapshot of the counters over all connections."""
        return self._served.observer.total()

    def unit_counters(self, unit: int) -> Counters:
        """A snapshot of the counters for the frames that carry this unit id."""
        return self._served.observer.of_unit(unit)

    async def serve_forever(self) -> None:
        """Waits until the slave has been closed."""
        await self._closed.wait()

    def _units_changed(self) -> None:
        for session in self._sessions:
            session.units_changed()

    def _new_session(self, idle_timeout: float = inf, read_role: RoleReader | None = None) -> Session:
        kind = MbapSession if self._endpoint.framing == "mbap" else SerialSession
        session = kind(self._served, self._endpoint, self._sessions, idle_timeout, read_role)
        if self._closing:
            session.link.close()
        return session

    async def _connect(self, connect: Connect | None, lazy: bool) -> None:
        """Serves on one link, which is reopened if it is lost: a serial port, or the user's transport."""
        self._source = Connector(self._endpoint, lambda: self._new_session().link, connect)
        await self._source.start(lazy=lazy)

    async def _listen(self, given: ssl.SSLContext | None) -> None:
        """Serves the clients that come to a TCP, TLS or UDP port."""
        endpoint = self._endpoint
        idle_timeout = self._served.limits.idle_timeout
        read_role = role_reader() if endpoint.medium == "tls" else None
        if endpoint.medium == "udp":
            idle_timeout = min(idle_timeout, _UDP_IDLE_TIMEOUT)
        context = await tls_context(endpoint, given, server=True)
        self._source = Listener(
            endpoint, context, self._make_room, lambda: self._new_session(idle_timeout, read_role).link
        )
        try:
            host, port = await self._source.start()
        except BaseException:
            await self.close()
            raise
        self._address = (host, port)
        self._endpoint = replace(endpoint, host=host, port=port)

    def _make_room(self, handshakes: int) -> bool:
        """Returns whether a new client may connect. At the limit, it closes another connection if it can.

        `handshakes` counts the connections that have been accepted, but have no session yet.
        """
        configured = self._served.limits.max_connections
        # UDP peers share one socket, so the limit on open descriptors does not apply to them.
        limit = configured if self._endpoint.medium == "udp" else min(configured, most_connections())
        if len(self._sessions) + handshakes < limit:
            self._is_refusing = False
            return True
        if session := self._session_to_evict():
            session.link.close(ConnectionError("made way for a new connection"))
            return True
        if not self._is_refusing:
            self._is_refusing = True
            cause = (
                f"max_connections={limit} is reached" if limit == configured else "raise `ulimit -n` for more"
            )
            logger.warning("%s refuses new connections: %s", self.url, cause)
        return False

    def _session_to_evict(self) -> Session | None:
        """The oldest unused connection gives way to a new one (Messaging on TCP/IP, section 4.2.1.1)."""
        unused_since = clock_of(asyncio.get_running_loop())()
        if self._endpoint.medium != "udp":
            unused_since -= _EVICTABLE_AFTER
        candidates = [each for each in self._sessions if each.last_used <= unused_since and each.is_idle]
        if not candidates:
            # Most half-closed clients have in truth gone, and may be the very ones that are connecting again.
            candidates = [each for each in self._sessions if each.state is SessionState.HALF_CLOSED]
        return min(candidates, key=lambda session: session.last_used, default=None)

    def _begin_closing(self) -> Coroutine[Any, Any, None]:
        self._source.stop()
        for session in self._sessions:
            session.finish()
        return self._close()

    async def _close(self) -> None:
        try:
            await self._finish_sessions()
            await self._source.close()
            # A link that was still opening may have added a session meanwhile.
            await self._finish_sessions()
        finally:
            self._closed.set()

    async def _finish_sessions(self) -> None:
        if self._sessions:
            await asyncio.wait([session.finish() for session in self._sessions])


def open_slave(
    url: str,
    units: Mapping[int, Servable] | Handler,
    *,
    authorize: Authorize | None = None,
    broadcast_to: Iterable[Route] = (),
    reply_delay: float = 0.0,
    max_connections: int = 4096,
    max_pending: int = 64,
    idle_timeout: float | None = 300.0,
    grace: float = 2.0,
    quirks: Iterable[str] = (),
    functions: Iterable[type[Function[Any]]] = (),
    on_frame: FrameHook | None = None,
    ssl: ssl.SSLContext | None = None,
    connect: Connect | None = None,
    lazy: bool = False,
) -> Opening[Slave]:
    """Opens a slave. Await the result, or use it with `async with`. Times are in seconds.

    Args:
        url: The endpoint. No host means loopback, and port 0 means any free port.
        units: A Handler, a DataStore or a master's unit for each unit id. Or one handler for all ids,
            which learns the id from `current_request()`.
        authorize: Gets a RequestInfo for each request. If it returns false, the answer is exception 01.
        broadcast_to: Masters' `broadcast` handles, to which requests for unit 0 are passed on.
        reply_delay: The least silence before each reply. Serial framing only.
        max_connections: Further clients are refused.
        max_pending: Unanswered requests per connection. Further ones get exception 06.
        idle_timeout: A connection without requests for this long is closed. None for never.
        grace: How long handlers may go on once their client has finished or the slave is closing.
        quirks: "reserved_unit_id" allows the units 0 and 248 to 255 with serial framing.
        functions: Vendor functions.
        on_frame: Called with a FrameEvent for each frame.
        ssl: A context for `tls://`, in place of the URL's `ca`, `cert` and `key`.
        connect: Serve on a transport of the caller's own. It gets a protocol factory, on each reopening too.
        lazy: Do not wait for a serial port or `connect`; keep trying to open it.

    Raises:
        LinkError: The port cannot be opened or the address bound. A port that is lost later is reopened.
    """
    endpoint = parse_endpoint(url)
    if endpoint.framing == "mbap":
        endpoint = parse_endpoint(url, socket_slack=_MBAP_SLACK)
        if reply_delay:
            raise ValueError(f"reply_delay is for serial framing, not for {endpoint.scheme}://")
    if endpoint.local_port or endpoint.reply_start != COLON:
        raise ValueError("the options local_port and reply_start are for a master")
    check_tls_arguments(endpoint, ssl, server=True)
    check_connect(endpoint, connect)
    check_plain_callable("authorize", authorize)
    served = Units(
        units,
        broadcast_to,
        serial=endpoint.framing != "mbap",
        quirks=names("quirk", quirks, SLAVE_QUIRKS),
        catalogue=Catalogue.including(functions),
        authorize=authorize,
        observer=Observer(on_frame),
        limits=Limits(
            max_connections=integer("max_connections", max_connections, 1),
            max_pending=integer("max_pending", max_pending, 1),
            idle_timeout=inf if idle_timeout is None else seconds("idle_timeout", idle_timeout, zero=False),
            grace=seconds("grace", grace),
            reply_delay=seconds("reply_delay", reply_delay),
        ),
    )

    async def start() -> Slave:
        slave = Slave(endpoint, served)
        if connect or endpoint.medium == "serial":
            await slave._connect(connect, lazy)
        else:
            await slave._listen(ssl)
        return slave

    return Opening(start)
