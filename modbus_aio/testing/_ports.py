"""The two ways onto a virtual line: a pseudo-terminal, and a transport in memory."""

import asyncio
import os
from collections.abc import Callable
from contextlib import suppress

from .._stack.link.protocol import TimedProtocol

# Puts the bytes that a program has written to its port on the line.
Transmit = Callable[[bytes], None]


class PseudoTerminal:
    """A port on the line that any program can open, as the serial port `path`."""

    def __init__(self, transmit: Transmit) -> None:
        if not hasattr(os, "openpty"):
            raise OSError("this system has no pseudo-terminals: pass connect=node.connect instead")
        import tty

        # We use one end, and the program opens the other. We keep that one open too, or ours would hang up
        # whenever the program closes the port.
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.path = os.ttyname(self._theirs)
        self._transmit = transmit
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._ours, self._readable)

    def deliver(self, data: bytes, wire_time: float) -> None:
        """Passes the bytes on. Like a real port, a pseudo-terminal cannot pass on their time."""
        with suppress(BlockingIOError):  # Nobody reads the port, so it overruns.
            os.write(self._ours, data)

    def close(self) -> None:
        self._loop.remove_reader(self._ours)
        os.close(self._ours)
        os.close(self._theirs)

    def _readable(self) -> None:
        with suppress(BlockingIOError):
            self._transmit(os.read(self._ours, 4096))


class MemoryPort(asyncio.Transport):
    """A port on the line that is an asyncio transport in this process.

    It has no descriptor, so it also works on a loop with a simulated clock.
    """

    def __init__(self, transmit: Transmit, protocol: asyncio.Protocol | TimedProtocol) -> None:
        super().__init__()
        self._transmit = transmit
        self._protocol = protocol
        self._closing = False
        protocol.connection_made(self)

    def deliver(self, data: bytes, wire_time: float | None = None) -> None:
        """Passes the bytes on. One of our own links is also told when they left the wire."""
        if self._closing:
            return
        if wire_time is not None and isinstance(self._protocol, TimedProtocol):
            self._protocol.timed_data_received(data, wire_time)
        else:
            self._protocol.data_received(data)

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if not self._closing:
            self._transmit(bytes(data))

    def is_closing(self) -> bool:
        return self._closing

    def close(self) -> None:
        if not self._closing:
            self._closing = True
            asyncio.get_running_loop().call_soon(self._protocol.connection_lost, None)

    abort = close
