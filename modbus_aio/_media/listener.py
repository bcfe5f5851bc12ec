"""A slave's listening socket, for TCP, TLS and UDP."""

import asyncio
import socket
import ssl
import sys
from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import Any

from .._errors import LinkError
from .._link.endpoint import Endpoint
from .._link.link import Link
from .._log import logger
from .datagrams import DatagramHub
from .sockets import describe, resolve, tune

_BACKLOG = 1024
# asyncio takes its backlog for this too. Each needs a descriptor, even if it is then refused.
_ACCEPTED_AT_ONCE = 16
# Turns of the loop from accepting a connection until a refused one is closed.
_SET_UP_TURNS = 4
# Replies beyond this wait in the kernel, and the client is not read until it takes them.
_WRITE_BUFFER = 8192


class _Doorway(asyncio.Protocol):
    """Holds a new connection only until the listener has decided about it."""

    def __init__(self, arrived: Callable[[asyncio.Transport], None]) -> None:
        self._arrived = arrived

    def connection_made(self, transport: Any) -> None:
        self._arrived(transport)


class Listener:
    """`has_room` is asked about each new peer, and told how many are still in their TLS handshake."""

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
        self._server: asyncio.Server | None = None
        self._datagrams: tuple[asyncio.DatagramTransport, DatagramHub] | None = None
        self._handshakes: dict[asyncio.Task[None], socket.socket] = {}
        self._accepting = True

    async def start(self) -> tuple[str, int]:
        """Returns the bound address. A name with several addresses is bound at the first."""
        endpoint = self._endpoint
        try:
            family, kind, address = (await resolve(endpoint))[0]
            sock = _bound(family, kind, address)
        except OSError as error:
            advice = " (ports under 1024 need privileges)" if isinstance(error, PermissionError) else ""
            raise LinkError(f"cannot listen on {endpoint}: {describe(error)}{advice}") from error
        host, port = sock.getsockname()[:2]
        # Not to be cut short: the loops differ in what they leave open then.
        serving = self._loop.create_task(self._serve(sock))
        try:
            await asyncio.shield(serving)
        finally:
            await asyncio.wait([serving])
        return host, port

    async def _serve(self, sock: socket.socket) -> None:
        if self._endpoint.medium == "udp":
            hub = DatagramHub(self._accept_datagrams)
            self._datagrams = await self._loop.create_datagram_endpoint(lambda: hub, sock=sock)
        else:
            self._server = await self._loop.create_server(
                lambda: _Doorway(self._arrived), sock=sock, backlog=_ACCEPTED_AT_ONCE, start_serving=False
            )
            await self._server.start_serving()
            with sock.dup() as same:
                same.listen(_BACKLOG)

    def stop(self) -> None:
        self._accepting = False
        if self._server:
            # asyncio trips over a connection that it has accepted but not yet set up, so those go first.
            for sock in self._server.sockets:
                with suppress(NotImplementedError):
                    if isinstance(self._loop, asyncio.BaseEventLoop):
                        self._loop.remove_reader(sock.fileno())
        for task in self._handshakes:
            task.cancel()

    async def close(self) -> None:
        """Call this once the connections have been closed."""
        self.stop()
        if self._server:
            for _ in range(_SET_UP_TURNS):
                await asyncio.sleep(0)
            self._server.close()
        if self._handshakes:
            await asyncio.wait(self._handshakes)
            await asyncio.sleep(0)
        if self._datagrams:
            transport, hub = self._datagrams
            transport.close()
            await hub.closed.wait()

    def _accept_datagrams(self) -> Link | None:
        return self._new_link() if self._accepting and self._has_room(0) else None

    def _arrived(self, transport: asyncio.Transport) -> None:
        if not (self._accepting and self._has_room(len(self._handshakes))):
            transport.abort()
            return
        sock = transport.get_extra_info("socket")
        tune(sock, self._endpoint.keepalive)
        if not self._context:
            transport.set_write_buffer_limits(_WRITE_BUFFER)
            link = self._new_link()
            transport.set_protocol(link)
            link.connection_made(transport)
            return
        # TLS starts on a copy of the socket, which is sure to be unread. loop.start_tls would race with
        # the first read, and a TLS server would not tell us of connections until after their handshake.
        peer = transport.get_extra_info("peername")
        try:
            copy = sock.dup()
        except OSError as error:
            logger.warning("refused %s: %s", peer, describe(error))
        else:
            task = self._loop.create_task(self._shake_hands(copy, peer))
            self._handshakes[task] = copy
            task.add_done_callback(self._handshake_ended)
        transport.abort()

    async def _shake_hands(self, sock: socket.socket, peer: Any) -> None:
        timeout = self._endpoint.connect_timeout
        own = socket.socket(fileno=sock.detach())
        try:
            transport, _ = await self._loop.connect_accepted_socket(
                self._new_link, own, ssl=self._context, ssl_handshake_timeout=timeout
            )
        except OSError as error:
            logger.warning("the TLS handshake with %s failed: %s", peer, describe(error))
        else:
            if not transport.is_closing():
                transport.set_write_buffer_limits(_WRITE_BUFFER)

    def _handshake_ended(self, task: asyncio.Task[None]) -> None:
        # Still ours only if the task was cancelled before it began.
        self._handshakes.pop(task).close()


def most_connections() -> float:
    """Out of descriptors, we could not even refuse a client. So some are left over."""
    if sys.platform == "win32":
        return inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return inf if limit == resource.RLIM_INFINITY else limit - min(limit // 2, max(limit // 8, 128))


def _bound(family: socket.AddressFamily, kind: socket.SocketKind, address: Any) -> socket.socket:
    if kind == socket.SOCK_STREAM:
        return socket.create_server(address, family=family)
    sock = socket.socket(family, kind)
    try:
        if family == socket.AF_INET6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        sock.bind(address)
    except OSError:
        sock.close()
        raise
    return sock
