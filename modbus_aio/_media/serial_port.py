"""Serial ports through pyserial-asyncio 0.6, with its faults mended. Imported only when a port is opened."""

import asyncio
import errno
import os
import select
import sys
from contextlib import suppress
from typing import Any

import serial
import serial.rs485
import serial_asyncio

from .._errors import LinkError
from .._link.endpoint import Endpoint
from .threads import in_thread

if sys.platform == "win32":
    _PORT_ERRORS: tuple[type[Exception], ...] = (OSError, ValueError)
else:
    import termios

    _PORT_ERRORS = (OSError, ValueError, termios.error)

_READ_SIZE = 4096
_ADVICE = {
    errno.ENOENT: "there is no such port (is the adapter plugged in?)",
    errno.EACCES: "permission denied (join the group that owns the port, often dialout)",
    errno.EBUSY: "the port is busy (stop the other program that uses it)",
    errno.EAGAIN: "the port is busy (stop the other program that uses it)",
}


class _Serial(serial.Serial):
    """Configured once, on opening: the transport's setting of timeouts would do it again, on the loop."""

    def _reconfigure_port(self, *args: Any, **kwargs: Any) -> None:
        if sys.platform != "win32" and self.is_open:
            return
        try:
            super()._reconfigure_port(*args, **kwargs)  # type: ignore[misc]
        except _PORT_ERRORS as error:
            # A pseudo-terminal refuses parity and 7 bits, and works all the same.
            if error.args[:1] != (errno.EINVAL,) or not os.path.realpath(self.name or "").startswith(
                "/dev/pts/"
            ):
                raise


def _open(endpoint: Endpoint) -> serial.Serial:
    try:
        port = _Serial(
            endpoint.host,
            endpoint.baud,
            endpoint.bytesize,
            endpoint.parity,
            endpoint.stopbits,
            timeout=0,
            write_timeout=0,
            exclusive=True,
            # On POSIX this sets VMIN=1: an empty port then gives EAGAIN, and only a lost one reads 0 bytes.
            inter_byte_timeout=None if sys.platform == "win32" else 0,
        )
    except _PORT_ERRORS as error:
        advice = _ADVICE.get(getattr(error, "errno", None) or 0, f"it is not a usable serial port: {error}")
        if endpoint.host.startswith("dev/"):
            advice = f"a path needs three slashes, as in {endpoint.scheme}:///{endpoint.host}"
        raise LinkError(f"cannot open {endpoint.host}: {advice}") from error
    try:
        _tune(port, endpoint)
    except BaseException:
        port.close()
        raise
    return port


def _tune(port: serial.Serial, endpoint: Endpoint) -> None:
    if sys.platform != "win32":
        # Not every driver has these. They spare FTDI's 16 ms batches, and zero a byte with bad parity.
        with suppress(*_PORT_ERRORS, NotImplementedError):
            port.set_low_latency_mode(True)
        with suppress(*_PORT_ERRORS):
            input_flags, *others = termios.tcgetattr(port.fileno())
            input_flags &= ~(termios.IGNPAR | termios.BRKINT)
            if endpoint.parity != "N":
                input_flags |= termios.INPCK
            termios.tcsetattr(port.fileno(), termios.TCSANOW, [input_flags, *others])
    if endpoint.rs485:
        settings = serial.rs485.RS485Settings(loopback=bool(endpoint.echo))
        try:
            if sys.platform == "win32":
                port.rs485_mode = settings
            else:
                port._set_rs485_mode(settings)  # type: ignore[attr-defined]
        except (*_PORT_ERRORS, NotImplementedError) as error:
            raise LinkError(
                f"cannot open {endpoint.host}: its driver has no RS-485 direction control "
                "(leave out rs485=true if the adapter switches direction by itself)"
            ) from error


def _release(port: serial.Serial, drain: bool) -> None:
    with suppress(*_PORT_ERRORS):
        if drain:
            port.flush()
        else:
            port.reset_output_buffer()
    with suppress(*_PORT_ERRORS):
        port.close()


class SerialPortTransport(serial_asyncio.SerialTransport):  # type: ignore[misc]
    """Reads without select(), writes at once, and closes off the loop."""

    def __init__(self, protocol: asyncio.BaseProtocol, port: serial.Serial) -> None:
        super().__init__(asyncio.get_running_loop(), protocol, port)
        self._fd = None if sys.platform == "win32" else port.fileno()
        if self._fd is not None:
            self._poller = select.poll()
            self._poller.register(self._fd, select.POLLIN)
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
        except BlockingIOError:
            self._abort(OSError("the port has stopped sending"))
        except OSError as error:
            self._abort(error)

    def flush(self) -> None:
        """There is no buffer to flush."""

    def _abort(self, exc: Exception | None) -> None:
        if not self._closing:
            super()._abort(exc)

    def _call_connection_lost(self, exc: Exception | None) -> None:
        port = self._serial
        self.released = self._loop.create_task(in_thread(lambda: _release(port, drain=exc is None)))
        self._protocol.connection_lost(exc)


async def open_port(endpoint: Endpoint, protocol_factory: Any) -> None:
    port = await in_thread(lambda: _open(endpoint), undo=serial.Serial.close)
    SerialPortTransport(protocol_factory(), port)
