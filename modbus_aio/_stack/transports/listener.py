"""A slave's listening socket, for TCP, TLS and UDP."""

import asyncio
import errno
import socket
import ssl
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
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

_BACKLOG = 1024
# In one turn of the loop, so that a flood of connections leaves time for the clients that we have.
_ACCEPTED_AT_ONCE = 16
# After a failed accept. The cause is mostly a lack of descriptors, and the socket stays ready meanwhile.
_ACCEPT_PAUSE = 0.1
# Replies beyond this wait in the kernel, and the client is not read until it takes them.
_WRITE_BUFFER = 8192
_PRIVILEGES = (
    " (Windows has reserved the port, or another program holds it)"
    if sys.platform == "win32"
    else " (ports under 1024 need privileges)"
)
_OURS = (
    " by this very process (one slave serves any number of units and clients, so give them all to that "
    "one, or choose another port)"
)
_ANY_HOST = {"0.0.0.0", "::"}
# The sockets that this process has bound, in any thread.
_ours: WeakSet[socket.socket] = WeakSet()
_binding = threading.Lock()


class Listener:
    """`has_room` is asked about each new peer, and told how many are accepted but not yet open."""

    def __init__(
        self,
        endpoint: Endpoint,
        context: ssl.SSLContext | None,
        has_room: Callable[[int], bool],
        new_link: Callable[[], Link],
    ) -> None:
        self._endpoint, self._context = endpoint, context
        self._has_room, self._new_link = has_room, new_link
        self._loop = asyncio.get_running_loop()
        self._intake: Intake[Any] | None = None
        # The connections that are being set up, which on TLS takes a handshake.
        self._handshakes: dict[asyncio.Task[None], tuple[socket.socket, Link]] = {}
        self._accepting = True
        self._failing = False

    async def start(self) -> tuple[str, int]:
        """Returns the bound address. A name with several addresses is bound at the first."""
        endpoint = self._endpoint
        try:
            family, kind, address = (await resolve(endpoint))[0]
            with _binding:
                _ours.add(sock := _bound(family, kind, address))
        except OSError as error:
            advice = _PRIVILEGES if isinstance(error, PermissionError) else ""
            if error.errno == errno.EADDRINUSE and _is_ours(family, kind, address):
                advice = _OURS
            raise LinkError(compose(CannotListen(str(endpoint)), f": {describe(error)}{advice}")) from error
        if endpoint.medium == "udp":
            self._intake = DatagramHub(sock, self._accept_datagrams).intake
        else:
            wait_for = partial(self._loop.sock_accept, sock)
            self._intake = Intake(sock, sock.accept, wait_for, self._arrived, self._failed, _ACCEPTED_AT_ONCE)
        host, port = sock.getsockname()[:2]
        return host, port

    def stop(self) -> None:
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
        """Call this once the connections have been closed."""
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
        unopened = sum(not link.opened.done() for _, link in self._handshakes.values())
        if not (self._accepting and self._has_room(unopened)):
            sock.close()
            return
        sock.setblocking(False)
        tune(sock, self._endpoint.keepalive)
        link = self._new_link()
        # A socket that has been reset no longer tells.
        link.peer = peer
        task = self._loop.create_task(self._set_up(sock, link))
        self._handshakes[task] = sock, link
        task.add_done_callback(self._set_up_ended)

    async def _set_up(self, sock: socket.socket, link: Link) -> None:
        timeout = self._endpoint.connect_timeout if self._context else None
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
        # Still ours only if the task was cancelled before it began.
        sock.close()


def most_connections() -> float:
    """Out of descriptors, we could not even refuse a client. So some are left over."""
    if sys.platform == "win32":
        return inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return inf if limit == resource.RLIM_INFINITY else limit - min(limit // 2, max(limit // 8, 128))


def _is_ours(family: socket.AddressFamily, kind: socket.SocketKind, address: Any) -> bool:
    with _binding:
        return any(
            _occupies(each, *address[:2]) for each in _ours if (each.family, each.type) == (family, kind)
        )


def _occupies(sock: socket.socket, host: str, port: int) -> bool:
    with suppress(OSError):  # It has been closed.
        own_host, own_port = sock.getsockname()[:2]
        return own_port == port and (own_host == host or bool({own_host, host} & _ANY_HOST))
    return False


def _bound(family: socket.AddressFamily, kind: socket.SocketKind, address: Any) -> socket.socket:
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
