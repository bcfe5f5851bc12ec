"""UDP transports that look like connections, so that a link and its role need no code of their own for UDP.

A master has one socket for its one peer, which is a `ConnectedDatagrams`. A slave has one socket for all of
its peers. That is a `DatagramHub`, which gives each peer a `PeerTransport` and a link.
"""

import asyncio
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ..link.link import Link
from .intake import Intake

# The longest MBAP frame, in bytes (Application Protocol, section 4.1). A slave ignores a longer datagram,
# which could hold many requests and get its sender that many replies.
_LONGEST_REQUEST = 260
# No UDP datagram has more bytes than this.
_LONGEST_DATAGRAM = 0x10000
# The socket option that reports each datagram's destination. Python has a name for it only from 3.12 on.
_LINUX_IP_PKTINFO = 8
# The bytes of room for that report, which comes as ancillary data beside the datagram.
_ANCILLARY_SIZE = 64

# The ancillary data that makes a reply leave from a certain address of ours.
Source = tuple[tuple[int, int, bytes], ...]
# What identifies a peer: its address, and the address of ours to which it sends.
Path = tuple[Any, Source]


class PeerTransport(asyncio.Transport):
    """One peer's share of a UDP socket."""

    def __init__(self, hub: "DatagramHub", path: Path, link: Link) -> None:
        peer_address, _ = path
        super().__init__({"peername": peer_address})
        self._hub = hub
        self._path = path
        self.link = link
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
        """Does nothing, since the socket is shared and cannot be paused for one peer."""

    resume_reading = pause_reading


class DatagramHub:
    """Passes each datagram on a slave's socket to its peer's link.

    `accept` returns the link for a new peer, or None to refuse that peer.
    """

    def __init__(self, sock: socket.socket, accept: Callable[[], Link | None]) -> None:
        self._socket = sock
        self._accept = accept
        self.peers: dict[Path, PeerTransport] = {}
        take = self._take_with_destination if _ask_for_destinations(sock) else self._take
        # An error concerns only one datagram, so there is no pause after it. For example, Windows reports
        # here that an earlier reply found its port closed.
        self.intake = Intake(sock, take, self._wait_for, self._arrived, failed=lambda error: 0)

    def send(self, data: bytes | bytearray | memoryview, address: Any, source: Source) -> None:
        # With the kernel's buffer full or no route, drop the reply as the network would.
        with suppress(OSError):
            if source:
                self._socket.sendmsg([data], source, 0, address)
            else:
                self._socket.sendto(data, address)

    def _take(self) -> tuple[bytes, Path]:
        # Reading one byte more than is allowed shows whether the datagram is too long.
        data, address = self._socket.recvfrom(_LONGEST_REQUEST + 1)
        return data, (address, ())

    def _take_with_destination(self) -> tuple[bytes, Path]:
        data, ancillary, _, address = self._socket.recvmsg(_LONGEST_REQUEST + 1, _ANCILLARY_SIZE)
        return data, (address, _source_for(*ancillary[0]) if ancillary else ())

    async def _wait_for(self) -> tuple[bytes, Path]:
        # Windows raises an error for a datagram that is longer than the buffer, so this one fits any.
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
    """Asks the kernel to report each datagram's destination, if that is needed. Returns whether it did.

    A socket that listens on every address of the machine needs it. The kernel might otherwise send a reply
    from another address than the one that the client asked, and the client would drop that reply.
    """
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
        # IPv4's info has three fields of 4 bytes: the interface, our own address, and the destination in the
        # datagram's header. Our own address is a valid source even if the request was a broadcast.
        own_address = info[4:8]
        return ((level, kind, bytes(4) + own_address + bytes(4)),)
    # IPv6's info has the destination in 16 bytes, and the interface in 4.
    destination = info[:16]
    is_multicast = destination[0] == 0xFF
    if is_multicast:
        return ()  # A group's address cannot be a source, so the kernel chooses one.
    # A link-local address, which is one in fe80::/10, is valid only together with its interface.
    is_link_local = destination[0] == 0xFE and destination[1] & 0xC0 == 0x80
    return ((level, kind, info if is_link_local else destination + bytes(4)),)


class ConnectedDatagrams(asyncio.Transport):
    """A master's socket, as the transport of a link."""

    def __init__(self, sock: socket.socket, link: Link) -> None:
        super().__init__({"socket": sock, "peername": sock.getpeername()})
        self._socket = sock
        self._link = link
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
            # The kernel's buffer is full, so the request is dropped, as the network might drop it. If it
            # were sent later, it could be carried out after its timeout.
            pass
        except OSError as error:
            self._failed(error)

    def is_closing(self) -> bool:
        return self._intake.is_closing

    def close(self) -> None:
        self._intake.close()

    abort = close

    def _failed(self, error: OSError) -> float:
        """Closes the link soon. Returns the pause that `Intake` asks for, which is none."""
        # This may be called from inside a write, where the role does not expect to lose its link.
        self._loop.call_soon(self._link.close, error)
        return 0
