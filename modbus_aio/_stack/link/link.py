"""A link is one open path for frames: a serial port, a connection, or a UDP peer.

It stands between an asyncio transport, which carries bytes, and a role, which decides what frames mean. The
role is a master, a slave or a sniffer.

    receiving   transport -> framer -> echo filter -> counters and frame log -> role
    sending     role -> `take_turn` -> `send` -> transport

This module has the steps that deal with whole frames. Reading, timing and closing are in the base class, in
`protocol.py`. A link is used once: after it is lost, the role makes a new one.
"""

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
    """Sends a role's frames, and passes it those that are received. It counts and logs both.

    Some RS-485 adapters read back all that they send. The link recognises such an echo of our own frame, so
    that the role does not take it for a frame from the other side.

    Args:
        endpoint: The parsed URL.
        role: What is told of each frame, and of the link's opening and loss.
        expectations: What the framer asks how long a frame should be.
        observer: What keeps the counters and calls the program's `on_frame` hook. It outlives the link.
        delimiters: For ASCII framing, the last character of a frame for each unit that does not use the
            line's own. The role keeps this dict up to date, and the framer reads it.
    """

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
        self.delimiters = {} if delimiters is None else delimiters
        self.echo = EchoFilter(endpoint, expectations)
        # The framer gets its lengths through the echo filter, which adds that of our own frame to the role's.
        framer = make_framer(endpoint, expectations, self.delimiters, self.echo.sizes)
        super().__init__(endpoint, role, framer)
        self._observer = observer
        # The counters by unit id, and the framer's encoder. Having them here saves a lookup for each frame.
        self._counters = observer.units
        self._encode = framer.encode
        # RTU and ASCII frames cross a serial line, if only behind a converter. MBAP frames never do.
        self._may_echo = endpoint.framing != "mbap"
        # The other end, as logs and hooks name it: a socket address, or the name of the serial port.
        self.peer: Any = endpoint.host

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        if self.endpoint.medium != "serial":
            self.peer = transport.get_extra_info("peername") or self.peer
        super().connection_made(transport)

    @property
    def socket(self) -> Any:
        """The transport's socket. None if the link is closing, or if its transport has no socket."""
        return None if self.is_closing else self._transport.get_extra_info("socket")

    @property
    def mismatch(self) -> str:
        """A sentence on how a serial port's real settings differ from the URL's. Empty if they do not."""
        return getattr(self._transport, "mismatch", "")

    @property
    def peer_certificate(self) -> bytes | None:
        """The other side's certificate in DER encoding, or None if it sent none. Only for a TLS link."""
        certificate: bytes | None = self._transport.get_extra_info("ssl_object").getpeercert(binary_form=True)
        return certificate

    def send(
        self, unit: int, pdu: bytes, transaction: int, now: float, repeatable: bool = False, skip: int = 0
    ) -> float:
        """Writes a frame at once, and returns the time at which its last byte will have left the wire.

        On a serial line, `take_turn` must have allowed it.

        Args:
            transaction: The transaction id. Only MBAP frames carry it.
            repeatable: Whether the other side may rightly send the very same frame next, so that a copy is
                no sign of an echo. For example, a master may repeat the write that a slave has confirmed.
            skip: How many of the frame's first bytes to leave out, because `send_first_byte` has sent them.
        """
        raw = self._encode(unit, pdu, transaction)
        sent_until = self._write(raw[skip:] if skip else raw, now)
        self._counters[unit].frames_sent += 1
        if self._may_echo:
            self.echo.sent(Frame(raw, now, unit, pdu), repeatable)
        # Testing this first saves making a `Frame` that nobody would look at.
        if self._observer.hook or frame_logger.isEnabledFor(DEBUG):
            self._observer.show("tx", Frame(raw, now, unit, pdu), self.peer)
        return sent_until

    def send_first_byte(self, unit: int, pdu: bytes, now: float) -> tuple[bytes, float]:
        """Writes only a frame's first byte. Returns that byte, and when it will have left the wire.

        A slave uses this to test for an echo: no master answers one byte, so if it comes back, it is an echo.
        The rest of the frame follows after a pause of over t1.5. Most masters put up with that, and one that
        does not loses this one reply. `slave/echo_trial.py` says when the test is worth that risk.
        """
        first_byte = self._encode(unit, pdu)[:1]
        return first_byte, self._write(first_byte, now)

    def _deliver(self, frames: Iterable[Frame]) -> None:
        """Counts and logs each frame, and passes it to the role as damage, an echo or a good frame."""
        is_watched = self._observer.hook or frame_logger.isEnabledFor(DEBUG)
        for frame in frames:
            if not self.is_open:
                return  # The role has closed the link, perhaps because of the previous frame.
            if frame.fault:
                self._deliver_damage(frame)
            elif self.echo.pending and self.echo.is_echo(frame):
                # `pending` has those of our own frames whose echo may still come, and this was one of them.
                self._deliver_echo(frame)
            else:
                if is_watched:
                    self._observer.show("rx", frame, self.peer)
                self._counters[frame.unit].frames_received += 1
                if frame.gap_violation:
                    self._counters[frame.unit].gap_violations += 1
                self._role.frame_received(frame)

    def _deliver_damage(self, frame: Frame) -> None:
        """Passes on bytes that are not a good frame."""
        if self._observer.hook or frame_logger.isEnabledFor(DEBUG):
            self._observer.show("rx", frame, self.peer)
        self._observer.count_damage(frame)
        # The role is told before the echo filter. The role looks at `echo.is_awaited`, which the filter may
        # clear on seeing this damage.
        self._role.damage_received(frame)
        self.echo.damage_received(frame)

    def _deliver_echo(self, frame: Frame) -> None:
        self._observer.show("rx", frame, self.peer, fault="echo")
        self._counters[frame.unit].echoes += 1
        self._role.echo_received(frame)
