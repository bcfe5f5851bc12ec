"""The asyncio protocol under each link: it stamps each read, owns the timer, and feeds a framer."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from math import inf
from typing import Any

from ..framing.frame import Frame, Framer
from .endpoint import Endpoint
from .role import Role
from .timer import Timer, clock_of

# Small, so that a client that floods gets a short turn of the loop.
_READ_SIZE = 2048
# A socket read this recently is trusted to be still open. After longer, the loop polls it first.
_FRESH = 0.05


class TimedProtocol(asyncio.BufferedProtocol, ABC):
    """Sits on any asyncio transport, and knows when bytes came and when a frame may be sent.

    No deadline is acted on until the transport has been read after it. So a stalled loop neither discards a
    frame nor fails a request.
    """

    __slots__ = (
        "__weakref__", "_active_until", "_buffer", "_character", "_framer", "_full_duplex", "_loop", "_lost",
        "_polled", "_polling", "_proven", "_read_waiting", "_reading", "_role", "_t35", "_timer",
        "_transport", "_unwanted", "clock", "endpoint", "held_until", "is_open", "opened", "wake_by",
    )  # fmt: skip

    def __init__(self, endpoint: Endpoint, role: Role, framer: Framer) -> None:
        self.endpoint, self._role, self._framer = endpoint, role, framer
        self._loop = asyncio.get_running_loop()
        self.clock = clock_of(self._loop)
        self._character, self._t35 = endpoint.times.character, endpoint.times.t35
        self._full_duplex = endpoint.framing == "mbap"
        self._buffer = memoryview(bytearray(_READ_SIZE))
        self._read_waiting: Callable[[], None] | None = None
        self._polling: asyncio.Handle | None = None
        self._reading = True
        # When the last byte, heard or ours, left the wire.
        self._active_until = -inf
        # The latest time up to which everything has been read. `_proven` is that time, during a tick only.
        self._polled = self._proven = -inf
        # Nothing is sent before this time.
        self.held_until = -inf
        self.is_open = False
        self.opened: asyncio.Future[None] = self._loop.create_future()
        self._lost = asyncio.Event()
        self._unwanted = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport: Any = transport
        self._read_waiting = getattr(transport, "read_waiting", None)
        self._timer = Timer(self._timer_fired, precise=self._t35 > 0)
        # Asks for a tick at that time or sooner.
        self.wake_by = self._timer.wake_by
        self._active_until = now = self.clock()
        self.held_until = now + self.endpoint.connect_delay
        self.opened.set_result(None)
        if self._unwanted:
            transport.close()
        else:
            self.is_open = True
            self._role.link_opened()

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        self.data_received(self._buffer[:nbytes].tobytes())

    def data_received(self, data: bytes) -> None:
        if not self.is_open:
            return
        self._polled = now = self.clock()
        if now > self._active_until:
            self._active_until = now
        framer = self._framer
        if frames := framer.feed(data if type(data) is bytes else bytes(data), now):
            self._deliver(frames)
        if framer.deadline < self._timer.due:
            self._timer.wake_by(framer.deadline)

    def timed_data_received(self, data: bytes, wire_time: float) -> None:
        """Takes bytes from a transport that knows when they left the wire, as a virtual line does.

        The gaps are then measured from that time, so they are exact however late the bytes are delivered.
        Deadlines and the silence before our next frame still count from now.
        """
        self._framer.wire_time = wire_time
        try:
            self.data_received(data)
        finally:
            self._framer.wire_time = None

    def datagram_received(self, data: bytes) -> None:
        if data:
            self.data_received(data)
            if self._framer.held:
                self._deliver(self._framer.datagram_ended())
                self._timer.wake_by(self._framer.deadline)

    def eof_received(self) -> bool:
        return self.is_open and self._role.peer_finished() and self.endpoint.medium != "tls"

    def pause_writing(self) -> None:
        self._role.congested(True)

    def resume_writing(self) -> None:
        self._role.congested(False)

    def connection_lost(self, exc: Exception | None) -> None:
        if self.opened.done():
            self._end(exc)
        self._lost.set()

    def take_turn(self, now: float, silence: float = 0.0, look_first: bool = False) -> bool:
        """Whether a frame may be sent now, after t3.5 or a longer `silence`. If not, a tick will follow.

        With `look_first`, even a socket that was just read is polled, since it may have been closed since.
        """
        if (
            self._full_duplex
            and not (silence or look_first)
            and self.held_until <= self._polled > now - _FRESH
        ):
            return True
        quiet_at = self._active_until + (silence if silence > self._t35 else self._t35)
        must_wait = silence or not self._full_duplex
        clear_at = max(self.held_until, self._framer.busy_until, quiet_at if must_wait else -inf)
        if self._proven < clear_at:
            self._timer.wake_by(clear_at)
            return False
        if not self._full_duplex:
            # What began before our frame cannot continue after it.
            self.discard_unfinished()
        return self.is_open

    @property
    def unfinished(self) -> bytes:
        """The bytes that have been heard, and are not yet a frame."""
        return self._framer.held

    def arriving_until(self, unit: int, began_by: float) -> float:
        """If a frame from the unit had begun by that time and is unfinished, when it will be given up."""
        return self._framer.deadline if self._framer.arriving(unit, began_by) else -inf

    def discard_unfinished(self) -> None:
        """The role hears of them as damage."""
        if self._framer.deadline < inf:
            self._deliver(self._framer.flush())

    def take_unfinished(self) -> list[Frame]:
        """For a role that wants the last bytes of a link that has been lost."""
        return self._framer.flush()

    @property
    def is_closing(self) -> bool:
        return not self.is_open or self._transport.is_closing()

    def set_reading(self, reading: bool) -> None:
        if self.is_open and reading != self._reading:
            self._reading = reading
            if reading:
                self._transport.resume_reading()
                self._timer.wake_by(self._framer.deadline)
            else:
                self._transport.pause_reading()

    def close(self, error: Exception | None = None) -> None:
        """Ends the link at once for the role. Without an error, what was written is still sent."""
        self._unwanted = True
        if not self.opened.done() or self._lost.is_set():
            return
        self._end(error)
        if error and hasattr(self._transport, "abort"):
            self._transport.abort()
        elif not self._transport.is_closing():
            self._transport.close()

    async def wait_closed(self) -> None:
        await self._lost.wait()
        if released := getattr(self._transport, "released", None):
            await asyncio.shield(released)

    async def shut(self, patience: float = 1.0) -> None:
        """Closes, and waits until the descriptor is gone. A peer that will not let go is cut off."""
        self.close()
        if not self.opened.done():
            # A transport that exists reports so within one turn of the loop.
            await asyncio.sleep(0)
            if not self.opened.done():
                return
        cut_off = self._loop.call_later(patience, self.close, TimeoutError("closing took too long"))
        try:
            await self.wait_closed()
        finally:
            cut_off.cancel()

    def _write(self, data: bytes, now: float) -> float:
        """Sends one frame, and returns when it will have left the wire."""
        if self._character:
            # The process can be held up on either side of the write, so the clock is read on both. The gap
            # before the reply is measured from the earlier time, and our own silence counts from the later.
            # A delay then makes neither of them too short.
            duration = len(data) * self._character
            self._framer.sent_until = self.clock() + duration
            self._transport.write(data)
            now = self.clock() + duration
        else:
            self._transport.write(data)
        self._active_until = now
        return now

    def _end(self, error: Exception | None) -> None:
        was_open, self.is_open = self.is_open, False
        self._timer.close()
        if self._polling:
            self._polling.cancel()
        if was_open:
            self._role.link_lost(error)

    @abstractmethod
    def _deliver(self, frames: Iterable[Frame]) -> None:
        """Passes frames on to the role, for as long as the link stays open."""

    def _timer_fired(self) -> None:
        now = self.clock()
        if self._read_waiting:
            self._read_waiting()
            self._tick(now)
        elif not self._polling:
            self._polling = self._loop.call_soon(self._await_poll, now)

    def _await_poll(self, now: float) -> None:
        # The loop has polled since `now`, but runs the reads that it found after this callback.
        self._polling = self._loop.call_soon(self._tick, now)

    def _tick(self, now: float) -> None:
        self._polling = None
        if self._reading and now >= self._framer.deadline:
            self._deliver(self._framer.expire(now))
        if self.is_closing:
            return
        self._proven, self._polled = now, max(now, self._polled)
        try:
            self._role.tick(now)
        finally:
            self._proven = -inf
            if self._reading:
                self._timer.wake_by(self._framer.deadline)
