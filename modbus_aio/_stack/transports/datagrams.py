"""Makes a UDP peer look like a connection, so that it needs nothing of its own further up."""

import asyncio
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ..link.link import Link
from .intake import Intake

# A longer datagram holds many requests, and would buy its sender that many replies.
_LONGEST_REQUEST = 260
_LONGEST_DATAGRAM = 0x10000
# Python names it from 3.12 on.
_LINUX_IP_PKTINFO = 8
_ANCILLARY_SIZE = 64

# The ancillary data that makes a reply leave from a certain address of ours.
Source = tuple[tuple[int, int, bytes], ...]
# A peer's address, and where it reached us.
Path = tuple[Any, Source]


class PeerTransport(asyncio.Transport):
    """One peer's share of a UDP socket."""

    def __init__(self, hub: "DatagramHub", path: Path, link: Link) -> None:
        super().__init__({"peername": path[0]})
        self._hub, self._path, self.link = hub, path, link
        self._closing = False

    def write(self, data: bytes | bytearray | memoryview) -> None:
        self._hub.send(data, *self._path)

    def is_closing(self) -> bool:
        return self._closing

    def close(self) -> None:
        if not self._closing:
            self._closing = True
            self._hub.peers.pop(self._path, None)
            asyncio.get_running_loop().call_soon(self.link.connection_lost, None)

    abort = close

    def pause_reading(self) -> None:
        """A datagram cannot be held back."""

    resume_reading = pause_reading


class DatagramHub:
    """A slave's socket. `accept` gives a new peer its link, or None to refuse it."""

    def __init__(self, sock: socket.socket, accept: Callable[[], Link | None]) -> None:
        self._socket, self._accept = sock, accept
        self.peers: dict[Path, PeerTransport] = {}
        take = self._take_with_destination if _ask_for_destinations(sock) else self._take
        # An error is about one datagram. Windows reports here that an earlier reply found its port closed.
        self.intake = Intake(sock, take, self._wait_for, self._arrived, failed=lambda error: 0)

    def send(self, data: bytes | bytearray | memoryview, address: Any, source: Source) -> None:
        # With the kernel's buffer full or no route, drop the reply as the network would.
        with suppress(OSError):
            if source:
                self._socket.sendmsg([data], source, 0, address)
            else:
                self._socket.sendto(data, address)

    def _take(self) -> tuple[bytes, Path]:
        data, address = self._socket.recvfrom(_LONGEST_REQUEST + 1)
        return data, (address, ())

    def _take_with_destination(self) -> tuple[bytes, Path]:
        data, ancillary, _, address = self._socket.recvmsg(_LONGEST_REQUEST + 1, _ANCILLARY_SIZE)
        return data, (address, _source_for(*ancillary[0]) if ancillary else ())

    async def _wait_for(self) -> tuple[bytes, Path]:
        data, address = await asyncio.get_running_loop().sock_recvfrom(self._socket, _LONGEST_DATAGRAM)
        return data, (address, ())

    def _arrived(self, datagram: tuple[bytes, Path]) -> None:
        data, path = datagram
        if not 0 < len(data) <= _LONGEST_REQUEST:
            return
        transport = self.peers.get(path)
        if not transport:
            link = self._accept()
            if not link:
                return
            self.peers[path] = transport = PeerTransport(self, path, link)
            link.connection_made(transport)
        transport.link.datagram_received(data)


def _ask_for_destinations(sock: socket.socket) -> bool:
    """On a wildcard address the kernel picks a reply's source, and a client drops one that it did not ask."""
    if sys.platform != "linux" or sock.getsockname()[0] not in ("0.0.0.0", "::"):
        return False
    if sock.family == socket.AF_INET6:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)
    else:
        sock.setsockopt(socket.IPPROTO_IP, _LINUX_IP_PKTINFO, 1)
    return True


def _source_for(level: int, kind: int, info: bytes) -> Source:
    """Turns a request's packet info into its reply's, and leaves the interface to the routing table."""
    if level == socket.IPPROTO_IP:
        # The interface, our address (a proper one even for a broadcast), and the header's destination.
        return ((level, kind, bytes(4) + info[4:8] + bytes(4)),)
    # The destination and the interface. A group is no source, and a link-local address needs its interface.
    if info[0] == 0xFF:
        return ()
    is_link_local = info[0] == 0xFE and info[1] & 0xC0 == 0x80
    return ((level, kind, info if is_link_local else info[:16] + bytes(4)),)


class ConnectedDatagrams(asyncio.Transport):
    """A master's socket, as the transport of a link."""

    def __init__(self, sock: socket.socket, link: Link) -> None:
        super().__init__({"socket": sock, "peername": sock.getpeername()})
        self._socket, self._link = sock, link
        self._loop = asyncio.get_running_loop()
        self._intake = Intake(
            sock,
            lambda: sock.recv(_LONGEST_DATAGRAM),
            lambda: self._loop.sock_recv(sock, _LONGEST_DATAGRAM),
            link.datagram_received,
            self._failed,
        )
        self._intake.closed.add_done_callback(lambda _: link.connection_lost(None))
        link.connection_made(self)

    def write(self, data: bytes | bytearray | memoryview) -> None:
        try:
            self._socket.send(data)
        except BlockingIOError:
            pass  # Lost, as on the network. Sent later, it could be carried out after its timeout.
        except OSError as error:
            self._failed(error)

    def is_closing(self) -> bool:
        return self._intake.is_closing

    def close(self) -> None:
        self._intake.close()

    abort = close

    def _failed(self, error: OSError) -> float:
        # This may be called from inside a write, where the role does not expect to lose its link.
        self._loop.call_soon(self._link.close, error)
        return 0
