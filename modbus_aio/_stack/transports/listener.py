"""A slave's listening socket, for TCP, TLS and UDP."""

import asyncio
import errno
import socket
import ssl
import sys
import threading
from collections.abc import Callable
from functools import partial
from math import inf
from typing import Any
from weakref import WeakSet

from ..errors import LinkError
from ..hints import CannotListen, compose
from ..link.endpoint import Endpoint
from ..link.link import Link
from ..log import logger
from .datagrams import DatagramHub
from .intake import Intake
from .sockets import describe, resolve, tune

# How many connections the kernel keeps waiting until we accept them.
_BACKLOG = 1024
# The most connections that are accepted in one turn of the loop, so that a flood leaves time for our clients.
_ACCEPTED_AT_ONCE = 16
# The seconds to pause after a failed accept. The cause is mostly a lack of descriptors. The socket then stays
# ready, so without a pause we would try again without end.
_ACCEPT_PAUSE = 0.1
# Once this many bytes of replies wait to be sent, their client is not read until it has taken them.
_WRITE_BUFFER = 8192
# These two are added to the message that says why we cannot listen.
_PERMISSION_ADVICE = (
    " (Windows has reserved the port, or another program holds it)"
    if sys.platform == "win32"
    else " (ports under 1024 need privileges)"
)
_OWN_PORT_ADVICE = (
    " by this very process (one slave serves any number of units and clients, so give them all to that "
    "one, or choose another port)"
)
# The addresses that stand for every address of the machine.
_ANY_HOST = {"0.0.0.0", "::"}
# The sockets that this process has bound, in any thread, and the lock that guards the set.
_own_sockets: WeakSet[socket.socket] = WeakSet()
_own_sockets_lock = threading.Lock()


class Listener:
    """Listens on the endpoint's address, and gives each new peer a link from `new_link`.

    `has_room` is asked first whether one more peer may be served. Its argument is the number of connections
    that have been accepted and are not yet open, of which the slave does not know.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        context: ssl.SSLContext | None,
        has_room: Callable[[int], bool],
        new_link: Callable[[], Link],
    ) -> None:
        self._endpoint = endpoint
        self._context = context
        self._has_room = has_room
        self._new_link = new_link
        self._loop = asyncio.get_running_loop()
        self._intake: Intake[Any] | None = None
        # The connections that are being set up, which on TLS takes a handshake.
        self._handshakes: dict[asyncio.Task[None], tuple[socket.socket, Link]] = {}
        self._accepting = True
        # Whether the latest accept failed. Only the first failure in a row is logged.
        self._failing = False

    async def start(self) -> tuple[str, int]:
        """Begins to listen, and returns the bound address. Of a name's addresses, the first is used."""
        endpoint = self._endpoint
        try:
            family, kind, address = (await resolve(endpoint))[0]
            with _own_sockets_lock:
                sock = _listening_socket(family, kind, address)
                _own_sockets.add(sock)
        except OSError as error:
            advice = _PERMISSION_ADVICE if isinstance(error, PermissionError) else ""
            if error.errno == errno.EADDRINUSE and _is_ours(family, kind, address):
                advice = _OWN_PORT_ADVICE
            raise LinkError(compose(CannotListen(str(endpoint)), f": {describe(error)}{advice}")) from error
        if endpoint.medium == "udp":
            self._intake = DatagramHub(sock, self._accept_datagrams).intake
        else:
            wait_for = partial(self._loop.sock_accept, sock)
            self._intake = Intake(sock, sock.accept, wait_for, self._arrived, self._failed, _ACCEPTED_AT_ONCE)
        host, port = sock.getsockname()[:2]
        return host, port

    def stop(self) -> None:
        """Accepts no more peers, and gives up the connections that are still being set up."""
        self._accepting = False
        # A UDP socket has yet to carry the last replies.
        if self._intake and self._endpoint.medium != "udp":
            self._intake.close()
        for task, (_, link) in self._handshakes.items():
            if not link.opened.done():
                link.close()
                if self._context:
                    task.cancel()

    async def close(self) -> None:
        """Closes the listening socket. Call this once the connections have been closed."""
        self.stop()
        if self._handshakes:
            await asyncio.wait(self._handshakes)
            await asyncio.sleep(0)
        if self._intake:
            self._intake.close()
            await asyncio.shield(self._intake.closed)

    def _accept_datagrams(self) -> Link | None:
        return self._new_link() if self._accepting and self._has_room(0) else None

    def _failed(self, error: OSError) -> float:
        """An accept has failed. Returns the seconds to pause for."""
        if isinstance(error, ConnectionError):
            return 0  # The client left before its turn.
        if not self._failing:
            self._failing = True
            logger.warning("cannot accept a connection: %s; trying again", describe(error))
        return _ACCEPT_PAUSE

    def _arrived(self, accepted: tuple[socket.socket, Any]) -> None:
        sock, peer = accepted
        self._failing = False
        # A link opens a little before its task ends, and must not count twice.
        unopened = [link for _, link in self._handshakes.values() if not link.opened.done()]
        if not self._accepting or not self._has_room(len(unopened)):
            sock.close()
            return
        sock.setblocking(False)
        tune(sock, self._endpoint.keepalive)
        link = self._new_link()
        # The address is noted now, because a socket that has been reset can no longer be asked for it.
        link.peer = peer
        task = self._loop.create_task(self._set_up(sock, link))
        self._handshakes[task] = sock, link
        task.add_done_callback(self._set_up_ended)

    async def _set_up(self, sock: socket.socket, link: Link) -> None:
        timeout = self._endpoint.connect_timeout if self._context else None
        # The descriptor moves to a new socket object, which the transport will own. Closing `sock` then
        # does nothing.
        own = socket.socket(sock.family, sock.type, sock.proto, sock.detach())
        own.setblocking(False)
        try:
            transport, _ = await self._loop.connect_accepted_socket(
                lambda: link, own, ssl=self._context, ssl_handshake_timeout=timeout
            )
        except OSError as error:
            step = "the TLS handshake" if self._context else "setting up the connection"
            logger.warning("%s with %s failed: %s", step, link.peer, describe(error))
        else:
            if not transport.is_closing():
                transport.set_write_buffer_limits(_WRITE_BUFFER)

    def _set_up_ended(self, task: asyncio.Task[None]) -> None:
        sock, _ = self._handshakes.pop(task)
        # This socket still has its descriptor only if the task was cancelled before it began.
        sock.close()


def most_connections() -> float:
    """How many connections the limit on open descriptors allows.

    Some descriptors are kept spare, because without one we could not even accept a client to refuse it.
    """
    if sys.platform == "win32":
        return inf
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    if limit == resource.RLIM_INFINITY:
        return inf
    # An eighth are kept spare, and at least 128, but never more than half.
    spare = min(max(limit // 8, 128), limit // 2)
    return limit - spare


def _is_ours(family: socket.AddressFamily, kind: socket.SocketKind, address: Any) -> bool:
    """Whether a socket of this very process occupies the address."""
    host, port = address[:2]
    with _own_sockets_lock:
        alike = [sock for sock in _own_sockets if sock.family == family and sock.type == kind]
        return any(_occupies(sock, host, port) for sock in alike)


def _occupies(sock: socket.socket, host: str, port: int) -> bool:
    try:
        own_host, own_port = sock.getsockname()[:2]
    except OSError:
        return False  # The socket has been closed.
    hosts_overlap = own_host == host or own_host in _ANY_HOST or host in _ANY_HOST
    return bool(own_port == port and hosts_overlap)


def _listening_socket(family: socket.AddressFamily, kind: socket.SocketKind, address: Any) -> socket.socket:
    if kind == socket.SOCK_STREAM:
        return socket.create_server(address, family=family, backlog=_BACKLOG)
    sock = socket.socket(family, kind)
    try:
        if family == socket.AF_INET6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        sock.bind(address)
    except OSError:
        sock.close()
        raise
    return sock
