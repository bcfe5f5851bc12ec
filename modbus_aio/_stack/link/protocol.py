"""The base class of `Link`: an asyncio protocol that feeds a framer, keeps time, and says when we may send.

Ticks
-----
A link has one timer. The framer needs it to notice that a frame has ended, and the role needs it for its
timeouts and for its turn to send. The role asks with `wake_by(time)`. When the timer fires, there is a tick:

1. Whatever the transport has already received is read.
2. If the framer's deadline has passed, the framer is told so, and its frames are delivered.
3. The role's `tick` is called. It acts on what is due, and asks for the next tick.

The order matters. Suppose that a request times out at 1.0 s, its reply comes at 0.2 s, and other code blocks
the event loop from 0.1 s to 3.0 s. Because step 1 comes first, the reply is delivered before the role looks
at the time, and the request succeeds. For the same reason, only a tick can prove that a line has been silent.

A link's life
-------------
    Event                                       Effect
    -----------------------------------------   ----------------------------------------------------
    The transport calls `connection_made`.      `opened` is done, `is_open` is True, the role is told.
    We call `close`, or the transport is lost.  `is_open` is False for good, and the role is told.
    The transport calls `connection_lost`.      `wait_closed` returns once the descriptor is closed.

If `close` comes before `connection_made`, the link never opens, and the role is told nothing.
All times are in seconds, on the link's `clock`.
"""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from math import inf
from typing import Any

from ..framing.frame import Frame, Framer
from .endpoint import Endpoint
from .role import Role
from .timer import Timer, clock_of

# The most bytes that one read takes. It is small, so that a client that floods us cannot hold the loop long.
_READ_SIZE = 2048
# A socket that was read within this many seconds is trusted to be still open. After longer, it is read again
# before we send, so that a request is not written to a connection that the other side has closed.
_RECENTLY = 0.05


class TimedProtocol(asyncio.BufferedProtocol, ABC):
    """Works on any asyncio transport. Our own serial transport has two extras, which are used if present.

    `read_waiting()` passes on at once whatever has been received, and `released` is a task that ends when
    the port has been closed.
    """

    # Slots make the attributes quicker to reach. `__weakref__` keeps weak references possible, since a
    # transport that the user supplies may hold one to its protocol.
    __slots__ = (
        "__weakref__", "_character_time", "_framer", "_is_close_requested", "_is_full_duplex", "_is_reading",
        "_last_byte_at", "_last_read_at", "_loop", "_pending_tick", "_read_buffer", "_read_waiting", "_role",
        "_t35", "_tick_time", "_timer", "_transport", "_transport_lost", "clock", "endpoint", "held_until",
        "is_open", "opened", "wake_by",
    )  # fmt: skip

    def __init__(self, endpoint: Endpoint, role: Role, framer: Framer) -> None:
        self.endpoint = endpoint
        self._role = role
        self._framer = framer
        self._loop = asyncio.get_running_loop()
        self.clock = clock_of(self._loop)

        # How long one character takes on the wire, and the silence that must come before a frame (Serial
        # Line, section 2.5.1.1). On a socket both are 0, unless the URL sets them.
        self._character_time = endpoint.times.character
        self._t35 = endpoint.times.t35
        # With MBAP, both sides may send at once. RTU and ASCII frames share a line, and must take turns.
        self._is_full_duplex = endpoint.framing == "mbap"

        self._read_buffer = memoryview(bytearray(_READ_SIZE))
        # The transport's `read_waiting` method, if it has one.
        self._read_waiting: Callable[[], None] | None = None
        # False while the role has paused reading.
        self._is_reading = True
        # When the transport was last read, whether or not it had any bytes.
        self._last_read_at = -inf
        # When the last byte in either direction left the wire. That is in the future while we are sending.
        self._last_byte_at = -inf
        # Nothing is sent before this time. The role may put it off, as a master does after a broadcast.
        self.held_until = -inf

        # The callback that leads to a tick, while the tick waits for the loop to read the transport.
        self._pending_tick: asyncio.Handle | None = None
        # While the role's `tick` runs, the time up to which everything has been read. Otherwise None.
        self._tick_time: float | None = None

        self.opened: asyncio.Future[None] = self._loop.create_future()
        self.is_open = False
        self._is_close_requested = False
        self._transport_lost = asyncio.Event()

    # What the transport calls

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport: Any = transport
        self._read_waiting = getattr(transport, "read_waiting", None)
        self._timer = Timer(self._timer_fired, precise=self._t35 > 0)
        # The role calls `wake_by(time)` to get a tick at that time or sooner.
        self.wake_by = self._timer.wake_by
        now = self.clock()
        # We may have joined the line in the middle of a frame, so our first frame waits for a silence too.
        self._last_byte_at = now
        self.held_until = now + self.endpoint.connect_delay
        self.opened.set_result(None)
        if self._is_close_requested:
            transport.close()
        else:
            self.is_open = True
            self._role.link_opened()

    def get_buffer(self, sizehint: int) -> memoryview:
        """asyncio's socket transports read into this buffer, and then call `buffer_updated`."""
        return self._read_buffer

    def buffer_updated(self, nbytes: int) -> None:
        self.data_received(self._read_buffer[:nbytes].tobytes())

    def data_received(self, data: bytes) -> None:
        """Feeds one read to the framer. Every kind of transport ends up here."""
        if not self.is_open:
            return
        now = self.clock()
        self._last_read_at = now
        if now > self._last_byte_at:
            self._last_byte_at = now
        if type(data) is not bytes:
            data = bytes(data)  # A transport that the program supplies may pass a bytearray.
        framer = self._framer
        if frames := framer.feed(data, now):
            self._deliver(frames)
        # `wake_by` makes the same test, but making it here saves a call for nearly every read.
        if framer.deadline < self._timer.due:
            self._timer.wake_by(framer.deadline)

    def timed_data_received(self, data: bytes, wire_time: float) -> None:
        """Takes bytes from a transport that knows when they left the wire, as a simulated line does.

        The gaps are then measured from that time, so they are exact however late the bytes are delivered.
        Deadlines and the silence before our next frame still count from now.
        """
        self._framer.wire_time = wire_time
        try:
            self.data_received(data)
        finally:
            self._framer.wire_time = None

    def datagram_received(self, data: bytes) -> None:
        """Takes one UDP datagram. Its end tells the framer that a frame has probably ended."""
        if not data:
            return
        self.data_received(data)
        if self._framer.buffered:
            self._deliver(self._framer.datagram_ended())
            self._timer.wake_by(self._framer.deadline)

    def eof_received(self) -> bool:
        """The other side will send no more. Returns True to keep the connection open for our last frames."""
        if not self.is_open:
            return False
        role_has_more_to_send = self._role.peer_finished()
        # asyncio cannot keep a TLS connection half open.
        return role_has_more_to_send and self.endpoint.medium != "tls"

    def pause_writing(self) -> None:
        self._role.congested(True)

    def resume_writing(self) -> None:
        self._role.congested(False)

    def connection_lost(self, exc: Exception | None) -> None:
        # A transport can be lost without ever having been made, as when a TLS handshake fails.
        if self.opened.done():
            self._stop(exc)
        self._transport_lost.set()

    # Sending

    def take_turn(self, now: float, silence: float = 0.0, look_first: bool = False) -> bool:
        """Returns whether the role may send a frame now. If not, it gets a tick, and should ask again then.

        With RTU and ASCII the answer can be True only during a tick, because only then is it certain that no
        bytes are waiting to be read.

        Args:
            silence: For how many seconds the link must have been idle, if t3.5 is not enough.
            look_first: Whether even a socket that was read recently must be read again, to see that it is
                still open. A master asks for this before a write, which it could not safely send twice.
        """
        if self._is_full_duplex and not silence:
            # This is the usual case on TCP. No tick is needed if we read the socket a moment ago. If sending
            # was on hold, the socket must have been read since the hold ended.
            if (
                self._last_read_at > now - _RECENTLY
                and self._last_read_at >= self.held_until
                and not look_first
            ):
                return True
            may_send_at = self.held_until
        else:
            silent_enough_at = self._last_byte_at + max(silence, self._t35)
            # The framer's `busy_until` is in the future while it expects the rest of a frame.
            may_send_at = max(self.held_until, self._framer.busy_until, silent_enough_at)

        # Only a tick proves that nothing is unread. We must be in one that began at `may_send_at` or later.
        if self._tick_time is None or self._tick_time < may_send_at:
            self._timer.wake_by(may_send_at)
            return False
        if not self._is_full_duplex:
            # A frame that began before ours cannot continue after it.
            self.discard_unfinished()
        # The role may have closed the link on being told of the discarded bytes.
        return self.is_open

    def _write(self, data: bytes, now: float) -> float:
        """Writes bytes to the transport, and returns the time at which they will have left the wire."""
        if not self._character_time:
            # There is no baud rate, so sending is taken to need no time.
            self._transport.write(data)
            self._last_byte_at = now
            return now
        # The system can suspend this process just before or just after the write, so the clock is read on
        # both sides. `sent_until` is the earliest that our frame can end, so the gap before the reply is
        # never understated. `_last_byte_at` is the latest, so our next frame is never sent too soon.
        duration = len(data) * self._character_time
        self._framer.sent_until = self.clock() + duration
        self._transport.write(data)
        self._last_byte_at = self.clock() + duration
        return self._last_byte_at

    # Receiving

    @property
    def unfinished(self) -> bytes:
        """The bytes that have been received, and are not yet a frame."""
        return self._framer.buffered

    def arriving_until(self, unit: int, began_by: float) -> float:
        """Until when the framer will wait for the rest of a frame from `unit` that began by `began_by`.

        If there is no such frame, the result is -inf, which is earlier than any time. A master uses this so
        as not to time out in the middle of a reply.
        """
        return self._framer.deadline if self._framer.is_arriving(unit, began_by) else -inf

    def discard_unfinished(self) -> None:
        """Stops waiting for the rest of a frame. The role gets the bytes so far as damage."""
        # The framer has a deadline only while it has such bytes.
        if self._framer.deadline < inf:
            self._deliver(self._framer.flush())

    def take_unfinished(self) -> list[Frame]:
        """Returns the unfinished bytes as damage. This works even after the link is lost, unlike delivery."""
        return self._framer.flush()

    def set_reading(self, reading: bool) -> None:
        """Pauses or resumes reading. A slave pauses it while a client does not take its replies.

        The framer's deadline is ignored during a pause, since the rest of its frame may be waiting unread.
        """
        if not self.is_open or reading == self._is_reading:
            return
        self._is_reading = reading
        if reading:
            self._transport.resume_reading()
            self._timer.wake_by(self._framer.deadline)
        else:
            self._transport.pause_reading()

    @abstractmethod
    def _deliver(self, frames: Iterable[Frame]) -> None:
        """Passes frames on to the role, for as long as the link stays open."""

    # Ticks

    def _timer_fired(self) -> None:
        """Gets the transport read, which is step 1 of a tick."""
        now = self.clock()
        if self._read_waiting:
            self._read_waiting()
            self._tick(now)
        elif not self._pending_tick:
            # Only the event loop can read this transport, so the tick must wait until the loop has done so.
            self._pending_tick = self._loop.call_soon(self._tick_after_reads, now)

    def _tick_after_reads(self, now: float) -> None:
        """Puts the tick off by one more turn of the event loop.

        This callback runs before the socket reads of this turn. The tick is queued once more, so that it
        runs after them.
        """
        self._pending_tick = self._loop.call_soon(self._tick, now)

    def _tick(self, now: float) -> None:
        """Does steps 2 and 3 of a tick. Everything that had arrived by `now` has been read.

        That is not so while the role has paused reading. The framer is then told nothing, since no silence is
        proven. The role may still send, because it paused in order to get its own replies out first.
        """
        self._pending_tick = None
        if self._is_reading and now >= self._framer.deadline:
            self._deliver(self._framer.expire(now))
        if self.is_closing:
            return
        if now > self._last_read_at:
            self._last_read_at = now
        self._tick_time = now
        try:
            self._role.tick(now)
        finally:
            self._tick_time = None
            # A timer that fires forgets all the times that it was asked for, so the framer's is set again.
            if self._is_reading:
                self._timer.wake_by(self._framer.deadline)

    # Closing

    @property
    def is_closing(self) -> bool:
        """Whether the link is not open, or its transport has begun to close and has yet to tell us."""
        return not self.is_open or self._transport.is_closing()

    def close(self, error: Exception | None = None) -> None:
        """Tells the role at once that the link is lost, and begins to close the transport.

        Without an `error`, bytes that have been written are still sent. With one, they are dropped.
        """
        self._is_close_requested = True
        if not self.opened.done():
            return  # There is no transport yet. `connection_made` will close it.
        if self._transport_lost.is_set():
            return
        self._stop(error)
        if error and hasattr(self._transport, "abort"):
            self._transport.abort()
        elif not self._transport.is_closing():
            self._transport.close()

    async def wait_closed(self) -> None:
        """Waits until the transport has been lost, and its socket or port is closed."""
        await self._transport_lost.wait()
        # A serial port is closed afterwards, in a thread. That must go on even if our caller is cancelled.
        if released := getattr(self._transport, "released", None):
            await asyncio.shield(released)

    async def shut(self, timeout: float = 1.0) -> None:
        """Closes the link and waits for that to end. After `timeout` seconds, the transport is aborted."""
        self.close()
        if not self.opened.done():
            # If a transport has been created, it calls `connection_made` within one turn of the loop.
            await asyncio.sleep(0)
            if not self.opened.done():
                return  # There is no transport, and so nothing to wait for.
        abort_timer = self._loop.call_later(timeout, self.close, TimeoutError("closing took too long"))
        try:
            await self.wait_closed()
        finally:
            abort_timer.cancel()

    def _stop(self, error: Exception | None) -> None:
        """Ends all ticks, and tells the role that the link is lost. Calling it again does nothing more."""
        was_open = self.is_open
        self.is_open = False
        self._timer.close()
        if self._pending_tick:
            self._pending_tick.cancel()
        if was_open:
            self._role.link_lost(error)
