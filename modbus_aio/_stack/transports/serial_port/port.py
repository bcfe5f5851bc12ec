"""Opens, sets up and releases a port. All of it may block, and so runs off the loop."""

import math
import sys
import time
from contextlib import ExitStack, suppress
from typing import Any

import serial
import serial.rs485

from ...errors import LinkError
from ...link.endpoint import Endpoint
from .causes import direction_error, opening_error
from .claims import claim_on

if sys.platform == "win32":
    PORT_ERRORS: tuple[type[Exception], ...] = (OSError, ValueError)
else:
    from . import posix

    PORT_ERRORS = posix.ERRORS

_STANDARD_RATE = 9600
# Both ends of a line together may be off by about twice this.
_RATE_TOLERANCE = 0.02
# A port is stuck if it needs this many seconds more than its bytes, and those of a full FIFO, should take.
_DRAIN_MARGIN, _FIFO = 0.5, 64


class Port(serial.Serial):
    """Open once it is made, or raises LinkError. `mismatch` names the settings that the driver changed."""

    def __init__(self, endpoint: Endpoint) -> None:
        custom_rate = sys.platform != "win32" and posix.is_custom_rate(endpoint.baud)
        super().__init__(
            None,
            _STANDARD_RATE if custom_rate else endpoint.baud,
            endpoint.bytesize,
            endpoint.parity,
            endpoint.stopbits,
            timeout=0,
            write_timeout=0,
            exclusive=True,
            # On POSIX this sets VMIN=1: an empty port then gives EAGAIN, and only a lost one reads 0 bytes.
            inter_byte_timeout=None if sys.platform == "win32" else 0,
        )
        self.port, self.dtr = endpoint.host, endpoint.dtr
        self.rts = endpoint.rs485 != "software" if endpoint.rts is None else endpoint.rts
        # Unlike the character of the standard's gaps, this one may have fewer than 11 bits.
        bits = 1 + endpoint.bytesize + (endpoint.parity != "N") + math.ceil(endpoint.stopbits)
        self.character_time = bits / endpoint.baud
        self._undo = ExitStack()
        self._claim, held_as = claim_on(endpoint.host), ""
        try:
            with self._claim.lock:
                held_as = self._claim.held_as
                self.open()
                self._claim.held_as = endpoint.host
            self._undo.callback(self.close)
            self._set_up(endpoint, custom_rate)
            self.mismatch = self._compare(endpoint)
        except BaseException as error:
            with suppress(*PORT_ERRORS):
                self._undo.close()
            if isinstance(error, (*PORT_ERRORS, NotImplementedError)) and not isinstance(error, LinkError):
                raise opening_error(endpoint, error, held_as) from error
            raise

    def close(self) -> None:
        if self.is_open:
            with self._claim.lock:
                self._claim.held_as = ""
                super().close()

    def drain(self, poll: float = 0.002) -> bool:
        """Waits until all has been sent, or returns False. tcdrain would wait for ever on a stuck port."""
        deadline = time.monotonic() + (self.out_waiting + _FIFO) * self.character_time + _DRAIN_MARGIN
        while self.out_waiting or (sys.platform != "win32" and posix.is_transmitting(self.fileno())):
            if time.monotonic() > deadline:
                return False
            time.sleep(poll)
        return True

    def release(self, drain: bool) -> None:
        """Closes the port, and undoes what would otherwise outlast us."""
        with suppress(*PORT_ERRORS), self._undo:
            if not (drain and self.drain()):
                self.reset_output_buffer()

    def _reconfigure_port(self, *args: Any, **kwargs: Any) -> None:
        # Only on opening: the transport's setting of timeouts would do it again, on the loop.
        if sys.platform != "win32" and self.is_open:
            return
        try:
            super()._reconfigure_port(*args, **kwargs)  # type: ignore[misc]
        except PORT_ERRORS as error:
            if sys.platform == "win32" or self.fd is None or not posix.may_ignore(error, self.fd):
                raise

    def _set_up(self, endpoint: Endpoint, custom_rate: bool) -> None:
        if sys.platform != "win32":
            posix.keep_others_out(self.fileno(), self._undo)
            # Not every driver has it. It spares FTDI's 16 ms batches.
            with suppress(*PORT_ERRORS, NotImplementedError):
                self.set_low_latency_mode(True)
            with suppress(*PORT_ERRORS):
                posix.tune(self.fileno(), endpoint)
            if custom_rate:
                self._set_special_baudrate(endpoint.baud)  # type: ignore[attr-defined]
                self.reset_input_buffer()
        try:
            if endpoint.rs485 == "software":
                # Opening passes over a port without the line. This does not.
                self.rts = bool(endpoint.rts)
            elif endpoint.rs485:
                self._enable_rs485(endpoint)
        except PORT_ERRORS as error:
            raise direction_error(endpoint) from error

    def _enable_rs485(self, endpoint: Endpoint) -> None:
        if sys.platform == "win32":
            self.rs485_mode = serial.rs485.RS485Settings(not endpoint.rts, bool(endpoint.rts))
        else:
            posix.enable_rs485(self.fileno(), endpoint, self._undo)

    def _compare(self, endpoint: Endpoint) -> str:
        changes: list[str] = []
        # A pseudo-terminal drops parity and 7 bits, and works all the same.
        if sys.platform != "win32" and not posix.is_pseudo_terminal(self.fileno()):
            rate = posix.actual_rate(self.fileno())
            bits, parity = posix.actual_character(self.fileno())
            if rate and abs(rate / endpoint.baud - 1) > _RATE_TOLERANCE:
                changes.append(f"baud={rate} in place of {endpoint.baud}")
            if parity != endpoint.parity:
                changes.append(f"parity={parity} in place of {endpoint.parity}")
            if bits != endpoint.bytesize:
                changes.append(f"bytesize={bits} in place of {endpoint.bytesize}")
        if not changes:
            return ""
        return f"the port runs with {' and '.join(changes)} (use settings that it has, or another port)"
