"""Opens, sets up and releases a port. All of that may block, and so is done in a thread."""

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

# A port that needs an unusual baud rate is opened at this one first.
_STANDARD_RATE = 9600
# The real baud rate may be off by this fraction without a warning. A receiver must accept that much
# (Serial Line, section 3.2).
_RATE_TOLERANCE = 0.02
# A port is stuck if it needs this many seconds more than its bytes, and those of a full FIFO, should take.
_DRAIN_MARGIN = 0.5
# The bytes that a chip is taken to hold, beyond those that its driver reports.
_FIFO_SIZE = 64


class Port(serial.Serial):
    """A serial port. Making one opens it, or raises LinkError.

    Attributes:
        character_time: The seconds that one character takes on the wire.
        mismatch: A sentence on the settings that the driver changed. Empty if it took them all.
    """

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
        self.port = endpoint.host
        self.dtr = endpoint.dtr
        if endpoint.rts is None:
            # RTS is normally on. Where we switch direction with it, that would turn the transmitter on.
            self.rts = endpoint.rs485 != "software"
        else:
            self.rts = endpoint.rts
        # Unlike the character of the standard's gaps, this one may have fewer than 11 bits.
        parity_bits = 0 if endpoint.parity == "N" else 1
        bits = 1 + endpoint.bytesize + parity_bits + math.ceil(endpoint.stopbits)
        self.character_time = bits / endpoint.baud
        # The steps that undo our settings and close the port.
        self._undo = ExitStack()
        self._claim = claim_on(endpoint.host)
        already_open_as = None
        try:
            with self._claim.lock:
                already_open_as = self._claim.open_as
                self.open()
                self._claim.open_as = endpoint.host
            self._undo.callback(self.close)
            self._set_up(endpoint, custom_rate)
            self.mismatch = self._describe_mismatch(endpoint)
        except BaseException as error:
            with suppress(*PORT_ERRORS):
                self._undo.close()
            if isinstance(error, (*PORT_ERRORS, NotImplementedError)) and not isinstance(error, LinkError):
                raise opening_error(endpoint, error, already_open_as) from error
            raise

    def close(self) -> None:
        if self.is_open:
            with self._claim.lock:
                self._claim.open_as = None
                super().close()

    def drain(self, poll: float = 0.002) -> bool:
        """Waits until all has been sent, looking every `poll` seconds. Returns False if the port is stuck.

        The system's own tcdrain would wait for ever on a stuck port.
        """
        deadline = time.monotonic() + (self.out_waiting + _FIFO_SIZE) * self.character_time + _DRAIN_MARGIN
        while self.out_waiting or (sys.platform != "win32" and posix.is_transmitting(self.fileno())):
            if time.monotonic() > deadline:
                return False
            time.sleep(poll)
        return True

    def release(self, drain: bool) -> None:
        """Undoes our settings and closes the port. With `drain`, what was written is sent first."""
        with suppress(*PORT_ERRORS), self._undo:
            is_all_sent = drain and self.drain()
            if not is_all_sent:
                self.reset_output_buffer()

    def _reconfigure_port(self, *args: Any, **kwargs: Any) -> None:
        # pyserial calls this on opening, and whenever a setting changes. The transport sets the timeouts
        # again, and on POSIX that would needlessly repeat this blocking call on the event loop.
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
            # Without this mode, an FTDI adapter keeps received bytes for up to 16 ms. Some drivers lack it.
            with suppress(*PORT_ERRORS, NotImplementedError):
                self.set_low_latency_mode(True)
            with suppress(*PORT_ERRORS):
                posix.tune(self.fileno(), endpoint)
            if custom_rate:
                self._set_special_baudrate(endpoint.baud)  # type: ignore[attr-defined]
                self.reset_input_buffer()
        try:
            if endpoint.rs485 == "software":
                # pyserial ignores a missing RTS line on opening. Setting the line again raises the error.
                self.rts = bool(endpoint.rts)
            elif endpoint.rs485:
                self._enable_rs485(endpoint)
        except PORT_ERRORS as error:
            raise direction_error(endpoint) from error

    def _enable_rs485(self, endpoint: Endpoint) -> None:
        if sys.platform == "win32":
            self.rs485_mode = serial.rs485.RS485Settings(
                rts_level_for_tx=not endpoint.rts, rts_level_for_rx=bool(endpoint.rts)
            )
        else:
            posix.enable_rs485(self.fileno(), endpoint, self._undo)

    def _describe_mismatch(self, endpoint: Endpoint) -> str:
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
