"""Keeps one port or outgoing connection open, for either role."""

import asyncio
import ssl
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from ..errors import LinkError
from ..link.endpoint import Endpoint
from ..link.link import Link
from ..log import logger, outage_level
from .sockets import describe, open_socket

# Opens an asyncio transport for the protocol that its argument makes, as loop.create_connection does.
Connect = Callable[[Callable[[], Any]], Awaitable[Any]]

_FIRST_PAUSE = 0.05
_LONGEST_PAUSE = 5.0
# With a request waiting, attempts come this often.
_HURRIED_PAUSE = 0.25
# A link that lasted this long is reopened at once.
_STABLE_AFTER = 1.0


def check_connect(endpoint: Endpoint, connect: Connect | None) -> None:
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
        self._endpoint, self._new_link, self._connect = endpoint, new_link, connect
        self._context, self._failed = context, failed
        self._link: Link | None = None
        self._wanted = asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        self._stopped = False
        self._pause, self._outage_level = 0.0, outage_level.get()

    async def start(self, *, lazy: bool = False) -> None:
        """Unless `lazy`, the first attempt is made now and raises LinkError if it fails."""
        if not lazy:
            await self._open()
        self._task = asyncio.create_task(self._keep_open(), name=f"modbus_aio {self._endpoint}")

    def hurry(self) -> None:
        """Something is waiting for the link."""
        self._wanted.set()

    def proved_useful(self) -> None:
        """The link carried an answer, so its loss is no sign of a peer that only accepts and closes."""
        self._pause = 0.0

    def stop(self) -> None:
        """Opens nothing more."""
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
        loop, reported = asyncio.get_running_loop(), None
        while True:
            began = loop.time()
            try:
                link = self._link or await self._open()
            except LinkError as error:
                if str(error) != reported:
                    logger.log(self._outage_level, "%s; trying again", reported := str(error))
                self._wanted.clear()
                self._failed(error)
            else:
                if reported:
                    logger.log(self._outage_level, "%s is open again", self._endpoint)
                await link.wait_closed()
                self._link = reported = None
                if loop.time() - began >= _STABLE_AFTER:
                    self._pause = 0.0
            pause, self._pause = self._pause, min(max(2 * self._pause, _FIRST_PAUSE), _LONGEST_PAUSE)
            await asyncio.sleep(min(pause, _HURRIED_PAUSE))
            with suppress(TimeoutError):
                async with asyncio.timeout(pause - _HURRIED_PAUSE):
                    await self._wanted.wait()
            self._wanted.clear()

    async def _open(self) -> Link:
        endpoint = self._endpoint
        try:
            async with asyncio.timeout(endpoint.connect_timeout):
                await self._attach()
                if not self._link:
                    raise TypeError("connect= must pass its argument on as the transport's protocol factory")
                await asyncio.shield(self._link.opened)
        except BaseException as error:
            link, self._link = self._link, None
            if link:
                await link.shut(patience=0)
            if isinstance(error, LinkError) or not isinstance(error, Exception):
                raise
            timed_out = isinstance(error, TimeoutError) and not error.args
            cause = f"no answer within {endpoint.connect_timeout:g} s" if timed_out else describe(error)
            raise LinkError(f"cannot connect to {endpoint}: {cause}") from error
        return self._link

    async def _attach(self) -> None:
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
