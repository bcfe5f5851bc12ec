"""One open path for frames: a serial port, a connection, or a UDP peer."""

import asyncio
from collections.abc import Iterable
from logging import DEBUG
from typing import Any

from ..framing.expectations import Expectations
from ..framing.frame import Frame
from ..log import frame_logger
from .echo import EchoFilter
from .endpoint import Endpoint
from .framers import make_framer
from .observer import Observer
from .protocol import TimedProtocol
from .role import Role


class Link(TimedProtocol):
    """All that a role needs of its medium. It counts and shows each frame, and strips our own echo."""

    __slots__ = (
        "_counters",
        "_encode",
        "_may_echo",
        "_observer",
        "delimiters",
        "echo",
        "peer",
    )

    def __init__(
        self,
        endpoint: Endpoint,
        role: Role,
        expectations: Expectations,
        observer: Observer,
        delimiters: dict[int, int] | None = None,
    ) -> None:
        # The units whose ASCII delimiter has been changed.
        self.delimiters = {} if delimiters is None else delimiters
        self.echo = EchoFilter(endpoint, expectations)
        super().__init__(
            endpoint, role, make_framer(endpoint, expectations, self.delimiters, self.echo.sizes)
        )
        self._observer, self._counters = observer, observer.units
        self._encode = self._framer.encode
        self._may_echo = endpoint.framing != "mbap"
        self.peer: Any = endpoint.host

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        if self.endpoint.medium != "serial":
            self.peer = transport.get_extra_info("peername") or self.peer
        super().connection_made(transport)

    @property
    def socket(self) -> Any:
        """None where there is none, as with a transport of the caller's own."""
        return None if self.is_closing else self._transport.get_extra_info("socket")

    @property
    def mismatch(self) -> str:
        """How a serial port's real settings differ from the URL's, if they do."""
        return getattr(self._transport, "mismatch", "")

    @property
    def peer_certificate(self) -> bytes | None:
        """On a TLS link, in DER."""
        certificate: bytes | None = self._transport.get_extra_info("ssl_object").getpeercert(binary_form=True)
        return certificate

    def send(
        self, unit: int, pdu: bytes, transaction: int, now: float, repeatable: bool = False, skip: int = 0
    ) -> float:
        """Returns when the frame will have left the wire.

        `repeatable` says that the other side may rightly send the very same frame next. `skip` is how many
        of the frame's first bytes have been sent already.
        """
        raw = self._encode(unit, pdu, transaction)
        end = self._write(raw[skip:] if skip else raw, now)
        self._counters[unit].frames_sent += 1
        if self._may_echo:
            self.echo.sent(Frame(raw, now, unit, pdu), repeatable)
        if self._observer.hook or frame_logger.isEnabledFor(DEBUG):
            self._observer.show("tx", Frame(raw, now, unit, pdu), self.peer)
        return end

    def send_first_byte(self, unit: int, pdu: bytes, now: float) -> tuple[bytes, float]:
        """Begins a frame. Returns the byte, and when it will have left the wire."""
        first = self._encode(unit, pdu)[:1]
        return first, self._write(first, now)

    def _deliver(self, frames: Iterable[Frame]) -> None:
        is_watched = self._observer.hook or frame_logger.isEnabledFor(DEBUG)
        for frame in frames:
            if not self.is_open:
                return
            if self._may_echo and self.echo.pending and not frame.fault and self.echo.is_echo(frame):
                self._deliver_echo(frame)
                continue
            if is_watched:
                self._observer.show("rx", frame, self.peer)
            counters = self._counters[frame.unit]
            if frame.gap_violation:
                counters.gap_violations += 1
            if frame.fault:
                self._observer.count_damage(frame)
                self._role.damage_received(frame)
                self.echo.damage_received(frame)
            else:
                counters.frames_received += 1
                self._role.frame_received(frame)

    def _deliver_echo(self, frame: Frame) -> None:
        self._observer.show("rx", frame, self.peer, "echo")
        self._counters[frame.unit].echoes += 1
        self._role.echo_received(frame)
