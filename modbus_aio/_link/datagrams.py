"""Makes a UDP peer look like a connection, so that it needs nothing of its own further up."""

import asyncio
from collections.abc import Callable
from typing import Any

from .transport import FrameTransport

# A longer datagram holds many requests, and would buy its sender that many replies.
_LONGEST_REQUEST = 260


class PeerPort(asyncio.Transport):
    """One peer's share of a UDP socket."""

    def __init__(self, hub: "DatagramHub", address: Any, line: FrameTransport) -> None:
        super().__init__({"peername": address})
        self._hub, self._address, self.line = hub, address, line
        self._closing = False

    def write(self, data: bytes | bytearray | memoryview) -> None:
        self._hub.send(bytes(data), self._address)

    def is_closing(self) -> bool:
        return self._closing

    def close(self) -> None:
        if not self._closing:
            self._closing = True
            self._hub.peers.pop(self._address, None)
            asyncio.get_running_loop().call_soon(self.line.connection_lost, None)

    abort = close

    def pause_reading(self) -> None:
        """A datagram cannot be held back."""

    resume_reading = pause_reading


class DatagramHub(asyncio.DatagramProtocol):
    """A slave's socket. `accept` gives a new peer its frame transport, or None to refuse it."""

    def __init__(self, accept: Callable[[], FrameTransport | None]) -> None:
        self._accept = accept
        self.peers: dict[Any, PeerPort] = {}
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
            line = self._accept()
            if not line:
                return
            self.peers[addr] = port = PeerPort(self, addr, line)
            line.connection_made(port)
        self.peers[addr].line.datagram_received(data)


class ConnectedDatagrams(asyncio.Transport, asyncio.DatagramProtocol):
    """A master's socket: the protocol of that, and the port of a frame transport."""

    def __init__(self, line: FrameTransport) -> None:
        super().__init__()
        self._line = line

    def connection_made(self, transport: Any) -> None:
        self._socket = transport
        self._line.connection_made(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._line.connection_lost(exc)

    def datagram_received(self, data: bytes, addr: Any) -> None:
        self._line.datagram_received(data)

    def error_received(self, exc: Exception) -> None:
        # This may be called from inside a write, where the role does not expect to lose its link.
        asyncio.get_running_loop().call_soon(self._line.close, exc)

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
