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

_READ_SIZE = 4096


class SerialPortTransport(serial_asyncio.SerialTransport):  # type: ignore[misc]
    """Reads without select(), writes at once, and closes off the loop."""

    def __init__(self, protocol: asyncio.BaseProtocol, port: Port) -> None:
        super().__init__(asyncio.get_running_loop(), protocol, port)
        self._fd = None if sys.platform == "win32" else port.fileno()
        if self._fd is not None:
            self._poller = select.poll()
            self._poller.register(self._fd, select.POLLIN)
        self.mismatch = port.mismatch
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
            # The driver has room for many frames. Kept for later, the rest would be a stale fragment.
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
        self._abort(OSError("the port has stopped sending") if isinstance(error, BlockingIOError) else error)

    def _call_connection_lost(self, exc: Exception | None) -> None:
        self.released = self._loop.create_task(in_thread(lambda: self._release(drain=exc is None)))
        self._protocol.connection_lost(exc)

    def _release(self, drain: bool) -> None:
        self._serial.release(drain)


class SwitchingTransport(SerialPortTransport):
    """Turns RTS over for each frame. A thread sends, since that means waiting for the wire."""

    def __init__(self, protocol: asyncio.BaseProtocol, port: Port) -> None:
        super().__init__(protocol, port)
        self._frames: SimpleQueue[bytes | None] = SimpleQueue()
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
        listening = port.rts
        try:
            port.rts = not listening
            if (port.write(frame) if self._fd is None else os.write(self._fd, frame)) != len(frame):
                raise BlockingIOError
            # Many drivers call a frame sent while the chip still holds its end.
            time.sleep(len(frame) * port.character_time)
            if not port.drain(poll=port.character_time / 4):
                raise BlockingIOError
        finally:
            port.rts = listening

    def _release(self, drain: bool) -> None:
        if not drain:
            self._abandoned.set()
        self._frames.put(None)
        self._sender.join()
        super()._release(drain)
