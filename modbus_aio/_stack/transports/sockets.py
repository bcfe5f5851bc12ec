"""Outgoing TCP, TLS and UDP connections, and the socket options for both roles."""

import asyncio
import os
import socket
import ssl
import struct
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ..link.endpoint import Endpoint
from ..link.link import Link
from .datagrams import ConnectedDatagrams
from .threads import in_thread

# After this many unanswered keepalive probes, the system gives a connection up.
_KEEPALIVE_PROBES = 3
# The words that other systems use for Windows' error numbers. A cause can have several numbers, since
# Windows' sockets and its overlapped calls each have their own.
_WINDOWS_CAUSES = {
    code: cause
    for cause, codes in {
        "permission denied": (10013,),
        "too many open files": (10024,),
        "address already in use": (10048,),
        "cannot assign requested address": (10049,),
        "network is unreachable": (10051, 1231),
        "connection reset by peer": (10054, 64),
        "connection timed out": (10060, 121),
        "connection refused": (10061, 1225, 1234),
        "no route to host": (10065, 1232),
    }.items()
    for code in codes
}
# Windows numbers its socket errors from here up.
_FIRST_WINSOCK_ERROR = 10000


async def resolve(endpoint: Endpoint) -> list[tuple[socket.AddressFamily, socket.SocketKind, Any]]:
    """Returns the endpoint's addresses. Only a name needs a thread, since looking it up can block."""
    kind = socket.SOCK_DGRAM if endpoint.medium == "udp" else socket.SOCK_STREAM
    try:
        found = socket.getaddrinfo(endpoint.host, endpoint.port, type=kind, flags=socket.AI_NUMERICHOST)
    except socket.gaierror:
        found = await in_thread(lambda: socket.getaddrinfo(endpoint.host, endpoint.port, type=kind))
    # Sorting puts IPv4 first. Most devices have nothing else, and over UDP a wrong choice gives no error.
    return sorted({(family, kind, address) for family, kind, _, _, address in found})


def describe(error: BaseException) -> str:
    """The cause of an error in a few words, which are the same on every system where possible."""
    if isinstance(error, ssl.SSLError | socket.gaierror):
        return error.strerror or str(error)
    if isinstance(error, OSError) and error.errno:
        # Windows' number is in `winerror`, and `errno` is then mostly a meaningless EINVAL. Or it is in
        # `errno` itself, but `os.strerror` does not know it.
        code = getattr(error, "winerror", None)
        if not code and error.errno >= _FIRST_WINSOCK_ERROR:
            code = error.errno
        if code:
            return _WINDOWS_CAUSES.get(code) or f"{error.strerror} (Windows error {code})"
        return os.strerror(error.errno).lower()
    return str(error) or type(error).__name__


def tune(sock: Any, keepalive: int) -> None:
    """Makes a socket send each frame at once, and notice a vanished peer within twice `keepalive` seconds.

    The standard recommends both (Messaging on TCP/IP, section 4.3.2).
    """
    options = [(socket.IPPROTO_TCP, "TCP_NODELAY", 1)]
    if keepalive:
        options += [
            (socket.SOL_SOCKET, "SO_KEEPALIVE", 1),
            (socket.IPPROTO_TCP, "TCP_KEEPALIVE" if sys.platform == "darwin" else "TCP_KEEPIDLE", keepalive),
            (socket.IPPROTO_TCP, "TCP_KEEPINTVL", max(1, keepalive // _KEEPALIVE_PROBES)),
            (socket.IPPROTO_TCP, "TCP_KEEPCNT", _KEEPALIVE_PROBES),
            # No probes are sent while a request is unacknowledged, so this limit covers that time. It is in
            # milliseconds.
            (socket.IPPROTO_TCP, "TCP_USER_TIMEOUT", 2 * keepalive * 1000),
        ]
    for level, name, value in options:
        with suppress(AttributeError, OSError):  # Not every system has every option.
            sock.setsockopt(level, getattr(socket, name), value)


def reset_on_closing(sock: Any) -> None:
    """Makes closing the socket reset the connection, so that the other side knows that we are gone.

    After a plain close, we would look like a client that has finished sending and still wants its replies.
    """
    # The two fields say that lingering is on, and lasts for 0 seconds. On Windows they are shorts.
    linger = struct.pack("hh" if os.name == "nt" else "ii", 1, 0)
    with suppress(AttributeError, OSError):  # A transport of the caller's own may have no socket.
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)


def pending_error(sock: Any) -> OSError | None:
    """Asks the socket for an error that the event loop has not reported.

    The loop does not watch a socket whose peer has finished sending, and so misses a later reset.
    """
    code = sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
    return OSError(code, os.strerror(code)) if code else None


def _bind(sock: socket.socket, port: int) -> None:
    if os.name == "posix":
        # Several devices may reply to the same port. Each socket is connected, and so gets only its own.
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        sock.bind(("", port))
    except OSError as error:
        raise OSError(f"local_port={port}: {describe(error)}") from error


async def _connected_socket(endpoint: Endpoint) -> socket.socket:
    """Tries each of the endpoint's addresses in turn. If all fail, the last one's error is raised."""
    loop = asyncio.get_running_loop()
    addresses = await resolve(endpoint)
    for number, (family, kind, address) in enumerate(addresses, 1):
        sock = socket.socket(family, kind)
        try:
            sock.setblocking(False)
            if endpoint.local_port:
                _bind(sock, endpoint.local_port)
            # An address that never answers must leave time for the others.
            async with asyncio.timeout(endpoint.connect_timeout / len(addresses)):
                await loop.sock_connect(sock, address)
        except BaseException as error:
            sock.close()
            if number == len(addresses) or not isinstance(error, OSError):
                raise
        else:
            break
    return sock


async def open_socket(
    endpoint: Endpoint, context: ssl.SSLContext | None, new_link: Callable[[], Link]
) -> None:
    """Connects to the endpoint, and puts a link from `new_link` on the connection."""
    loop = asyncio.get_running_loop()
    sock = await _connected_socket(endpoint)
    if endpoint.medium == "udp":
        ConnectedDatagrams(sock, new_link())
        return
    tune(sock, endpoint.keepalive)
    name = (endpoint.server_name or endpoint.host) if context else None
    await loop.create_connection(new_link, sock=sock, ssl=context, server_hostname=name)
