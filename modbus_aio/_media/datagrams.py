"""Makes a UDP peer look like a connection, so that it needs nothing of its own further up."""

import asyncio
from collections.abc import Callable
from typing import Any

from .._link.link import Link

# A longer datagram holds many requests, and would buy its sender that many replies.
_LONGEST_REQUEST = 260


class PeerTransport(asyncio.Transport):
    """One peer's share of a UDP socket."""

    def __init__(self, hub: "DatagramHub", address: Any, link: Link) -> None:
        super().__init__({"peername": address})
        self._hub, self._address, self.link = hub, address, link
        self._closing = False

    def write(self, data: bytes | bytearray | memoryview) -> None:
        self._hub.send(bytes(data), self._address)

    def is_closing(self) -> bool:
        return self._closing

    def close(self) -> None:
        if not self._closing:
            self._closing = True
            self._hub.peers.pop(self._address, None)
            asyncio.get_running_loop().call_soon(self.link.connection_lost, None)

    abort = close

    def pause_reading(self) -> None:
        """A datagram cannot be held back."""

    resume_reading = pause_reading


class DatagramHub(asyncio.DatagramProtocol):
    """A slave's socket. `accept` gives a new peer its link, or None to refuse it."""

    def __init__(self, accept: Callable[[], Link | None]) -> None:
        self._accept = accept
        self.peers: dict[Any, PeerTransport] = {}
        self.closed = asyncio.Event()

    def connection_made(self, transport: Any) -> None:
        self._socket = transport

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed.set()

    def send(self, data: bytes, address: Any) -> None:
        # With the kernel's buffer full, drop the reply as the network would.
        if not self._socket.is_closing() and not self._socket.get_write_buffer_size():
            self._socket.sendto(data, address)

    def datagram_received(self, data: bytes, addr: Any) -> None:
        if len(data) > _LONGEST_REQUEST:
            return
        if addr not in self.peers:
            link = self._accept()
            if not link:
                return
            self.peers[addr] = transport = PeerTransport(self, addr, link)
            link.connection_made(transport)
        self.peers[addr].link.datagram_received(data)


class ConnectedDatagrams(asyncio.Transport, asyncio.DatagramProtocol):
    """A master's socket: the protocol of that, and the transport of a link."""

    def __init__(self, link: Link) -> None:
        super().__init__()
        self._link = link

    def connection_made(self, transport: Any) -> None:
        self._socket = transport
        self._link.connection_made(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._link.connection_lost(exc)

    def datagram_received(self, data: bytes, addr: Any) -> None:
        self._link.datagram_received(data)

    def error_received(self, exc: Exception) -> None:
        # This may be called from inside a write, where the role does not expect to lose its link.
        asyncio.get_running_loop().call_soon(self._link.close, exc)

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        return self._socket.get_extra_info(name, default)

    def write(self, data: bytes | bytearray | memoryview) -> None:
        self._socket.sendto(data)

    def is_closing(self) -> bool:
        return bool(self._socket.is_closing())

    def close(self) -> None:
        self._socket.close()

    def abort(self) -> None:
        self._socket.abort()
