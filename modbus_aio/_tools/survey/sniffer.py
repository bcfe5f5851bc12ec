"""`open_sniffer` and what it opens."""

import asyncio
import os
from collections import deque
from collections.abc import Callable, Coroutine, Iterable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, Self

from ..._stack.arguments import seconds
from ..._stack.framing.expectations import Expectations
from ..._stack.framing.frame import Frame
from ..._stack.link.endpoint import Endpoint
from ..._stack.link.link import Link
from ..._stack.link.observer import NO_UNIT, Counters, FrameHook, Observer
from ..._stack.link.role import Role
from ..._stack.link.timer import clock_of
from ..._stack.link.urls import parse_endpoint
from ..._stack.log import logger
from ..._stack.opening import Closable, Opening
from ..._stack.pdu.catalogue import Catalogue
from ..._stack.pdu.fields import STANDARD_WIDTH, RegisterWidth
from ..._stack.pdu.function import Function
from ..._stack.transports.connector import Connect, Connector, check_connect
from ..._stack.transports.sockets import describe
from .capture import Capture
from .certainty import SizeTest
from .pairing import Overheard, Pairing

# How many items may wait for the program to take them. Beyond that, the oldest are dropped.
_MAX_UNREAD = 65536


class _ListeningRole(Role, Expectations):
    """The sniffer's role on its link. It hands each frame to the pairing, and has no way to send."""

    def __init__(
        self, endpoint: Endpoint, pairing: Pairing, observer: Observer, deliver: Callable[[Overheard], None]
    ) -> None:
        self._endpoint = endpoint
        self._pairing = pairing
        self._observer = observer
        self._deliver = deliver

    def new_link(self) -> Link:
        self._link = Link(self._endpoint, self, self, self._observer)
        return self._link

    def link_opened(self) -> None:
        """It has nothing to do until it hears something."""

    def link_lost(self, error: Exception | None) -> None:
        for frame in self._link.take_unfinished():
            self.damage_received(frame)
        if error:
            self._observer.units[NO_UNIT].link_losses += 1
            logger.warning("lost %s: %s", self._endpoint, describe(error))

    def sizes(self, unit: int, head: bytes) -> Sequence[int]:
        return self._pairing.sizes(unit, head)

    def frame_received(self, frame: Frame) -> None:
        for heard in self._pairing.hear(frame, self._link.clock()):
            self._deliver(heard)
        self._link.wake_by(self._pairing.deadline)

    damage_received = frame_received

    def tick(self, now: float) -> None:
        if now < self._pairing.deadline:
            self._link.wake_by(self._pairing.deadline)
            return
        if self._link.unfinished:
            # The frame that is arriving may be the reply. `frame_received` is called when it ends.
            return
        for heard in self._pairing.expire(now):
            self._deliver(heard)


class Sniffer(Closable):
    """Listens to a line, and never transmits. Iterate over it with `async for`. `open_sniffer` makes it.

    After closing, the iteration ends once all that was heard has been taken.

    Attributes:
        dropped: How many items were lost to the iteration because 65,536 were waiting. A capture has them.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        catalogue: Catalogue,
        observer: Observer,
        timeout: float,
        capture: Capture | None,
        connect: Connect | None,
        checked_units: Mapping[int, SizeTest],
    ) -> None:
        self._endpoint = endpoint
        self._observer = observer
        self._capture = capture
        self._clock = clock_of(asyncio.get_running_loop())
        pairing = Pairing(catalogue, timeout, endpoint.times.character, self._time_of_day, checked_units)
        role = _ListeningRole(endpoint, pairing, observer, self._add)
        self._connector = Connector(endpoint, role.new_link, connect)
        self._unread: deque[Overheard] = deque(maxlen=_MAX_UNREAD)
        # It wakes the iteration: something was heard, the capture has failed, or the sniffer has closed.
        self._wake_up = asyncio.Event()
        # The task that writes the capture.
        self._saving: asyncio.Task[None] | None = None
        self._closed = False
        self.dropped = 0

    def __repr__(self) -> str:
        return f"<Sniffer on {self._endpoint}>"

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Overheard:
        while True:
            if self._saving and self._saving.done():
                # This raises the error that has ended the capture, if there was one.
                self._saving.result()
            if self._unread:
                return self._unread.popleft()
            if self._closed:
                raise StopAsyncIteration
            self._wake_up.clear()
            await self._wake_up.wait()

    @property
    def counters(self) -> Counters:
        """A snapshot of the line's counters."""
        return self._observer.total()

    async def _start(self) -> Self:
        # The port is opened first, so that its failure leaves no capture file in the way of the next try.
        await self._connector.start()
        if self._capture:
            try:
                self._saving = await self._capture.start()
            except BaseException:
                await self.close()
                raise
            self._saving.add_done_callback(lambda _: self._wake_up.set())
        return self

    def _time_of_day(self, time: float) -> datetime:
        return datetime.now(UTC) - timedelta(seconds=self._clock() - time)

    def _add(self, heard: Overheard) -> None:
        if len(self._unread) == _MAX_UNREAD:
            self.dropped += 1
        self._unread.append(heard)
        self._wake_up.set()
        if self._capture:
            self._capture.add(heard)

    def _begin_closing(self) -> Coroutine[Any, Any, None]:
        self._connector.stop()
        return self._close()

    async def _close(self) -> None:
        try:
            await self._connector.close()
            if self._capture:
                await self._capture.close()
        finally:
            self._closed = True
            self._wake_up.set()


def open_sniffer(
    url: str,
    *,
    capture: str | os.PathLike[str] | None = None,
    timeout: float = 1.0,
    functions: Iterable[type[Function[Any]]] = (),
    register_width: RegisterWidth = STANDARD_WIDTH,
    on_frame: FrameHook | None = None,
    connect: Connect | None = None,
) -> Opening[Sniffer]:
    """Opens a sniffer on a serial port, or on a converter's socket. Await it, or use it with `async with`.

    Args:
        capture: A new file in which to save the frames for Wireshark, as pcapng.
        timeout: Seconds after which a request counts as unanswered. Keep it under the master's own: a write
            that is repeated sooner looks just like its confirmation.
        functions, register_width, on_frame, connect: As for a master and its units.

    Raises:
        LinkError: The port cannot be opened. A port that is lost later is reopened.
        OSError: The capture cannot be written, or would overwrite a file. The iteration raises it too.
    """
    return prepare_sniffer(
        url,
        capture=capture,
        timeout=timeout,
        functions=functions,
        register_width=register_width,
        on_frame=on_frame,
        connect=connect,
        checked_units={},
    )


def prepare_sniffer(
    url: str,
    *,
    capture: str | os.PathLike[str] | None,
    timeout: float,
    functions: Iterable[type[Function[Any]]],
    register_width: RegisterWidth,
    on_frame: FrameHook | None,
    connect: Connect | None,
    checked_units: Mapping[int, SizeTest],
) -> Opening[Sniffer]:
    """Does the work of `open_sniffer`, and also takes the `checked_units` of `Pairing`."""
    endpoint = parse_endpoint(url)
    if endpoint.framing == "mbap" or endpoint.medium == "udp":
        raise ValueError(
            f"{endpoint.scheme}:// carries nobody else's frames: "
            "sniff on rtu://, ascii://, rtu+tcp:// or ascii+tcp://, or use Wireshark"
        )
    check_connect(endpoint, connect)
    seconds("timeout", timeout, zero=False)
    catalogue = Catalogue.including(functions).with_width(register_width)
    observer = Observer(on_frame)
    saved = None if capture is None else Capture(os.fspath(capture))
    return Opening(
        lambda: Sniffer(endpoint, catalogue, observer, timeout, saved, connect, checked_units)._start()
    )
