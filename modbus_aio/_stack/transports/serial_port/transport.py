"""The asyncio transports on an open port. They override private methods of pyserial-asyncio 0.6."""

import asyncio
import os
import select
import sys
import threading
import time
from contextlib import suppress
from queue import SimpleQueue

import serial_asyncio

from ..threads import in_thread
from .port import Port

# The most bytes that one read takes.
_READ_SIZE = 4096


class SerialPortTransport(serial_asyncio.SerialTransport):  # type: ignore[misc]
    """Mends three faults of pyserial-asyncio's transport.

    That one reads through select(), which fails for descriptors from 1024 up. It writes one turn of the loop
    late, and it blocks the loop on closing.
    """

    def __init__(self, protocol: asyncio.BaseProtocol, port: Port) -> None:
        super().__init__(asyncio.get_running_loop(), protocol, port)
        # On Windows a port has no descriptor, and is read and written through pyserial.
        self._fd = None if sys.platform == "win32" else port.fileno()
        if self._fd is not None:
            self._poller = select.poll()
            self._poller.register(self._fd, select.POLLIN)
        self.mismatch = port.mismatch
        # The task that closes the port, once the connection has been lost.
        self.released: asyncio.Task[None] | None = None

    def read_waiting(self) -> None:
        """Passes on whatever the port holds now."""
        # Mostly it is empty, and asking is much quicker than the error from reading it.
        if self._fd is None or self._poller.poll(0):
            self._read_ready()

    def _read_ready(self) -> None:
        if self._closing:
            return
        try:
            if self._fd is None:
                data = self._serial.read(_READ_SIZE)
            elif not (data := os.read(self._fd, _READ_SIZE)):
                # A port that is merely empty raises BlockingIOError.
                raise OSError("the device has gone")
        except BlockingIOError:
            return
        except OSError as error:
            self._abort(error)
        else:
            if data:
                self._protocol.data_received(data)

    def write(self, data: bytes) -> None:
        if self._closing or not data:
            return
        try:
            written = self._serial.write(data) if self._fd is None else os.write(self._fd, data)
            # The driver has room for many frames, so a short write means that the port is stuck. The rest
            # is not kept for later, when it would only be a stale fragment.
            if written < len(data):
                raise BlockingIOError
        except OSError as error:
            self._sending_failed(error)

    def flush(self) -> None:
        """There is no buffer to flush."""

    def _abort(self, exc: Exception | None) -> None:
        if not self._closing:
            super()._abort(exc)

    def _sending_failed(self, error: OSError) -> None:
        """Ends the connection. Both transports raise BlockingIOError to say that the port is stuck."""
        self._abort(OSError("the port has stopped sending") if isinstance(error, BlockingIOError) else error)

    def _call_connection_lost(self, exc: Exception | None) -> None:
        self.released = self._loop.create_task(in_thread(lambda: self._release(drain=exc is None)))
        self._protocol.connection_lost(exc)

    def _release(self, drain: bool) -> None:
        self._serial.release(drain)


class SwitchingTransport(SerialPortTransport):
    """For `rs485=software`: it switches RTS to sending for each frame, and back when the frame has left.

    That means waiting for the wire, so a thread does the sending.
    """

    def __init__(self, protocol: asyncio.BaseProtocol, port: Port) -> None:
        super().__init__(protocol, port)
        # The frames for the thread to send. None tells it to end.
        self._frames: SimpleQueue[bytes | None] = SimpleQueue()
        # This is set if the frames that are still queued should not be sent.
        self._abandoned = threading.Event()
        self._sender = threading.Thread(target=self._send_frames, name="modbus_aio", daemon=True)
        self._sender.start()

    def write(self, data: bytes) -> None:
        if data and not self._closing:
            self._frames.put(data)

    def _send_frames(self) -> None:
        try:
            while (frame := self._frames.get()) and not self._abandoned.is_set():
                self._send(frame)
        except OSError as error:
            with suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(self._sending_failed, error)

    def _send(self, frame: bytes) -> None:
        port: Port = self._serial
        level_for_listening = port.rts
        try:
            port.rts = not level_for_listening
            written = port.write(frame) if self._fd is None else os.write(self._fd, frame)
            if written != len(frame):
                raise BlockingIOError
            # Many drivers call a frame sent while the chip still holds its end.
            time.sleep(len(frame) * port.character_time)
            if not port.drain(poll=port.character_time / 4):
                raise BlockingIOError
        finally:
            port.rts = level_for_listening

    def _release(self, drain: bool) -> None:
        if not drain:
            self._abandoned.set()
        self._frames.put(None)
        self._sender.join()
        super()._release(drain)
