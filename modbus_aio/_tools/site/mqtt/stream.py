"""An asyncio transport in the shape of the socket that paho reads and writes."""

import asyncio
from collections.abc import Callable
from typing import cast


class Stream(asyncio.Protocol):
    def __init__(self, readable: Callable[[], None], lost: Callable[[Exception | None], None]) -> None:
        self._readable, self._lost = readable, lost
        self._transport: asyncio.Transport | None = None
        self._closed = asyncio.Event()
        self._received = bytearray()
        self._unsent = bytearray()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self._received += data
        self._readable()

    def connection_lost(self, error: Exception | None) -> None:
        self._closed.set()
        self._lost(error)

    def flush(self) -> None:
        """All that paho has sent goes in one write."""
        data, self._unsent = self._unsent, bytearray()
        if self._transport and not self._transport.is_closing():
            self._transport.write(data)

    async def abort(self) -> None:
        if self._transport:
            if not self._closed.is_set():
                self._transport.abort()
            await self._closed.wait()

    # What paho asks of a socket.

    def pending(self) -> int:
        return len(self._received)

    def recv(self, size: int) -> bytes:
        if not (data := bytes(self._received[:size])):
            raise BlockingIOError
        del self._received[:size]
        return data

    def send(self, data: bytes) -> int:
        self._unsent += data
        return len(data)

    def setblocking(self, blocking: bool) -> None:
        """It never blocks."""

    def close(self) -> None:
        self._received.clear()
