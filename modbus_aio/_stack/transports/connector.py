"""Keeps one port or outgoing connection open, for either role."""

import asyncio
import ssl
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from ..errors import LinkError
from ..link.endpoint import Endpoint
from ..link.link import Link
from ..log import OutageLog, outage_level
from .sockets import describe, open_socket

# A function that takes a protocol factory and opens an asyncio transport, as loop.create_connection does.
Connect = Callable[[Callable[[], Any]], Awaitable[Any]]

# The pause between attempts to open the link doubles from the first to the longest, in seconds.
_FIRST_PAUSE = 0.05
_LONGEST_PAUSE = 5.0
# While a request is waiting for the link, the pause is at most this many seconds.
_HURRIED_PAUSE = 0.25
# A link that lasted this many seconds is reopened at once.
_STABLE_AFTER = 1.0


def check_connect(endpoint: Endpoint, connect: Connect | None) -> None:
    """Raises if the argument `connect` of `open_master` or `open_slave` cannot be used."""
    if connect is None:
        return
    if not callable(connect):
        raise TypeError(f"connect must be a function that opens a transport, not {connect!r}")
    if endpoint.medium in ("tls", "udp"):
        raise ValueError(
            f"connect= supplies a stream as it is: use a serial or tcp URL, not {endpoint.scheme}://"
        )


class Connector:
    """Opens the link anew after each loss, with backoff. `failed` is told of each attempt that fails."""

    def __init__(
        self,
        endpoint: Endpoint,
        new_link: Callable[[], Link],
        connect: Connect | None,
        context: ssl.SSLContext | None = None,
        failed: Callable[[LinkError], None] = lambda error: None,
    ) -> None:
        self._endpoint = endpoint
        self._new_link = new_link
        self._connect = connect
        self._context = context
        self._failed = failed
        self._link: Link | None = None
        # This is set when a request is waiting for the link.
        self._wanted = asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        self._stopped = False
        # The seconds to wait before the next attempt.
        self._pause = 0.0
        self._outage = OutageLog(outage_level.get())

    async def start(self, *, lazy: bool = False) -> None:
        """Unless `lazy`, the first attempt is made now and raises LinkError if it fails."""
        if not lazy:
            await self._open()
        self._task = asyncio.create_task(self._keep_open(), name=f"modbus_aio {self._endpoint}")

    def hurry(self) -> None:
        """Shortens the present pause, because a request is waiting for the link."""
        self._wanted.set()

    def proved_useful(self) -> None:
        """Resets the backoff. A link that has carried an answer is not to a peer that only hangs up."""
        self._pause = 0.0

    def stop(self) -> None:
        """Makes no further attempt to open the link, but leaves an open one as it is."""
        if self._task and not self._stopped:
            self._stopped = True
            self._task.cancel()

    async def close(self) -> None:
        self.stop()
        if self._link:
            self._link.close()
        if self._task:
            await asyncio.wait([self._task])
        if self._link:
            await self._link.shut()

    async def _keep_open(self) -> None:
        while True:
            await self._open_and_wait_for_loss()
            await self._back_off()

    async def _open_and_wait_for_loss(self) -> None:
        now = asyncio.get_running_loop().time
        began = now()
        try:
            link = self._link or await self._open()
        except LinkError as error:
            self._outage.update(f"{error}; trying again")
            self._wanted.clear()
            self._failed(error)
            return
        self._outage.end(f"{self._endpoint} is open again")
        await link.wait_closed()
        self._link = None
        if now() - began >= _STABLE_AFTER:
            self._pause = 0.0

    async def _back_off(self) -> None:
        """Waits before the next attempt, and doubles the pause. `hurry` cuts a long pause short."""
        pause = self._pause
        self._pause = min(max(2 * pause, _FIRST_PAUSE), _LONGEST_PAUSE)
        await asyncio.sleep(min(pause, _HURRIED_PAUSE))
        with suppress(TimeoutError):
            async with asyncio.timeout(pause - _HURRIED_PAUSE):
                await self._wanted.wait()
        self._wanted.clear()

    async def _open(self) -> Link:
        """Makes one attempt to open the link, and raises LinkError if it fails."""
        try:
            async with asyncio.timeout(self._endpoint.connect_timeout):
                await self._attach()
                if not self._link:
                    raise TypeError("connect= must pass its argument on as the transport's protocol factory")
                await asyncio.shield(self._link.opened)
        except BaseException as error:
            link, self._link = self._link, None
            if link:
                await link.shut(timeout=0)
            if isinstance(error, LinkError) or not isinstance(error, Exception):
                raise
            raise LinkError(f"cannot connect to {self._endpoint}: {self._describe(error)}") from error
        return self._link

    def _describe(self, error: Exception) -> str:
        # The TimeoutError of `asyncio.timeout` has no arguments, unlike one that the system reports.
        if isinstance(error, TimeoutError) and not error.args:
            return f"no answer within {self._endpoint.connect_timeout:g} s"
        return describe(error)

    async def _attach(self) -> None:
        """Opens a transport, which calls `_make_link` for its protocol."""
        if self._connect:
            await self._connect(self._make_link)
        elif self._endpoint.medium == "serial":
            from .serial_port import open_port

            await open_port(self._endpoint, self._make_link)
        else:
            await open_socket(self._endpoint, self._context, self._make_link)

    def _make_link(self) -> Link:
        if self._link:
            self._link.close()
        self._link = self._new_link()
        return self._link
