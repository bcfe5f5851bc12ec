"""The frame transport: stamps each read, owns the timer, and feeds a framer."""

import asyncio
from collections.abc import Callable, Iterable
from math import inf
from typing import TYPE_CHECKING, Any

from .._framing.frame import Frame, Framer
from .endpoint import Endpoint
from .timer import Timer

if TYPE_CHECKING:
    from .protocol import Link

# Small, so that a client that floods gets a short turn of the loop.
_READ_SIZE = 2048
# A socket read this recently is trusted to be still open. After longer, the loop polls it first.
_FRESH = 0.05


class FrameTransport(asyncio.BufferedProtocol):
    """Sits on any asyncio transport (the "port"), and passes whole frames to the protocol object.

    No deadline is acted on until the port has been read after it. So a stalled loop neither discards a
    frame nor fails a request.
    """

    def __init__(self, link: "Link", endpoint: Endpoint, framer: Framer) -> None:
        self._link, self._endpoint, self.framer = link, endpoint, framer
        self._loop = asyncio.get_running_loop()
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
        self.held_until = -inf
        self.is_open = False
        self.opened: asyncio.Future[None] = self._loop.create_future()
        self._lost = asyncio.Event()
        self._unwanted = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.port: Any = transport
        self._read_waiting = getattr(transport, "read_waiting", None)
        self.timer = Timer(self._timer_fired, precise=self._t35 > 0)
        self.clock = self.timer.clock
        self._active_until = now = self.clock()
        self.held_until = now + self._endpoint.connect_delay
        self.opened.set_result(None)
        if self._unwanted:
            transport.close()
        else:
            self.is_open = True
            self._link.opened()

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
        framer = self.framer
        for frame in framer.feed(data if type(data) is bytes else bytes(data), now):
            self._link.frame_received(frame)
            if not self.is_open:
                return
        if framer.deadline < self.timer.due:
            self.timer.wake_by(framer.deadline)

    def datagram_received(self, data: bytes) -> None:
        if data:
            self.data_received(data)
            if self.framer.held:
                self._deliver(self.framer.datagram_ended())
                self.timer.wake_by(self.framer.deadline)

    def eof_received(self) -> bool:
        return self.is_open and self._link.role.peer_finished() and self._endpoint.medium != "tls"

    def pause_writing(self) -> None:
        self._link.role.congested(True)

    def resume_writing(self) -> None:
        self._link.role.congested(False)

    def connection_lost(self, exc: Exception | None) -> None:
        if self.opened.done():
            self._end(exc)
        self._lost.set()

    def write(self, data: bytes, now: float) -> float:
        """Sends one frame, and returns when it will have left the wire."""
        self.port.write(data)
        if self._character:
            # The clock again: the loop may have been held up since `now` was read.
            self.framer.sent_until = now = self.clock() + len(data) * self._character
        self._active_until = now
        return now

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
        clear_at = max(self.held_until, self.framer.busy_until, quiet_at if must_wait else -inf)
        if self._proven < clear_at:
            self.timer.wake_by(clear_at)
            return False
        if not self._full_duplex:
            # What began before our frame cannot continue after it.
            self.discard_held()
        return self.is_open

    def discard_held(self) -> None:
        if self.framer.held:
            self._deliver(self.framer.flush())

    def set_reading(self, reading: bool) -> None:
        if self.is_open and reading != self._reading:
            self._reading = reading
            if reading:
                self.port.resume_reading()
                self.timer.wake_by(self.framer.deadline)
            else:
                self.port.pause_reading()

    def close(self, error: Exception | None = None) -> None:
        """Ends the link at once for the role. Without an error, what was written is still sent."""
        self._unwanted = True
        if not self.opened.done() or self._lost.is_set():
            return
        self._end(error)
        if error and hasattr(self.port, "abort"):
            self.port.abort()
        elif not self.port.is_closing():
            self.port.close()

    async def wait_closed(self) -> None:
        await self._lost.wait()
        if released := getattr(self.port, "released", None):
            await asyncio.shield(released)

    async def shut(self, patience: float = 1.0) -> None:
        """Closes, and waits until the descriptor is gone. A peer that will not let go is cut off."""
        self.close()
        if not self.opened.done():
            # A port that exists reports so within one turn of the loop.
            await asyncio.sleep(0)
            if not self.opened.done():
                return
        cut_off = self._loop.call_later(patience, self.close, TimeoutError("closing took too long"))
        try:
            await self.wait_closed()
        finally:
            cut_off.cancel()

    def _end(self, error: Exception | None) -> None:
        was_open, self.is_open = self.is_open, False
        self.timer.close()
        if self._polling:
            self._polling.cancel()
        if was_open:
            self._link.role.link_lost(error)

    def _deliver(self, frames: Iterable[Frame]) -> None:
        for frame in frames:
            if self.is_open:
                self._link.frame_received(frame)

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
        if self._reading and now >= self.framer.deadline:
            self._deliver(self.framer.expire(now))
        if not self.is_open or self.port.is_closing():
            return
        self._proven, self._polled = now, max(now, self._polled)
        try:
            self._link.role.tick(now)
        finally:
            self._proven = -inf
            if self._reading:
                self.timer.wake_by(self.framer.deadline)
