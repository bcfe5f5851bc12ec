"""Takes connections or datagrams from a socket, on any event loop.

asyncio's own servers and datagram transports stop for good on Windows after one failed call, and cannot tell
at which address a datagram arrived.
"""

import asyncio
import socket
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Intake(Generic[Item]):
    """Owns a socket, and passes what it yields to `arrived`, at most `at_once` in a turn of the loop.

    `take` does not wait, and is for loops that tell when a socket is ready. Windows' loop only tells when a
    call has ended, and gets `wait_for`. `failed` hears of each error, and returns the seconds to pause for.
    """

    def __init__(
        self,
        sock: socket.socket,
        take: Callable[[], Item],
        wait_for: Callable[[], Awaitable[Item]],
        arrived: Callable[[Item], None],
        failed: Callable[[OSError], float],
        at_once: int = 1,
    ) -> None:
        self._socket, self._take, self._wait_for = sock, take, wait_for
        self._arrived, self._failed, self._at_once = arrived, failed, at_once
        self._loop = asyncio.get_running_loop()
        self._task: asyncio.Task[None] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self.is_closing = False
        self.closed: asyncio.Future[None] = self._loop.create_future()
        sock.setblocking(False)
        try:
            self._watch()
        except NotImplementedError:
            self._task = self._loop.create_task(self._keep_waiting())
            self._task.add_done_callback(self._release)

    def close(self) -> None:
        if self.is_closing:
            return
        self.is_closing = True
        if self._task:
            # Timers run after the calls that have ended, so no accepted socket is dropped unclosed.
            self._timer = self._loop.call_later(0, self._task.cancel)
        else:
            self._loop.remove_reader(self._socket.fileno())
            self._release()

    def _release(self, _: object = None) -> None:
        if self._timer:
            self._timer.cancel()
        self._socket.close()
        self.closed.set_result(None)

    def _watch(self) -> None:
        self._loop.add_reader(self._socket.fileno(), self._ready)

    def _ready(self) -> None:
        for _ in range(self._at_once):
            if self.is_closing:
                return
            try:
                item = self._take()
            except BlockingIOError:
                return
            except OSError as error:
                if pause := self._failed(error):
                    self._loop.remove_reader(self._socket.fileno())
                    self._timer = self._loop.call_later(pause, self._watch)
                return
            self._arrived(item)

    async def _keep_waiting(self) -> None:
        while not self.is_closing:
            pause = 0.0
            try:
                self._arrived(await self._wait_for())
            except OSError as error:
                pause = self._failed(error)
            except Exception as error:
                # As the loop treats a callback that fails: it is reported, and the next one is made.
                self._loop.call_exception_handler({"message": "cannot serve a socket", "exception": error})
            # A call that ends at once does not yield, so a flood would hold the loop.
            await asyncio.sleep(pause)
