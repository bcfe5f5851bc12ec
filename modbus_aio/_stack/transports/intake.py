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
    """Owns a socket, and takes items from it until it is closed. An item is a connection or a datagram.

    Most event loops say when a socket is ready, and `take` is then called. Windows' loop only says when a
    call has ended, so there a task awaits `wait_for` again and again.

    Args:
        take: Returns the next item without waiting, or raises BlockingIOError.
        wait_for: Waits for the next item, and returns it.
        arrived: Is called with each item.
        failed: Is called with each error, and returns the seconds to pause for.
        at_once: The most items that `take` is asked for in one turn of the loop.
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
        self._socket = sock
        self._take = take
        self._wait_for = wait_for
        self._arrived = arrived
        self._failed = failed
        self._at_once = at_once
        self._loop = asyncio.get_running_loop()
        # The task that awaits `wait_for`, on a loop that needs one.
        self._task: asyncio.Task[None] | None = None
        # The timer that ends a pause after an error, or that cancels the task.
        self._timer: asyncio.TimerHandle | None = None
        self.is_closing = False
        # This is done once the socket has been closed.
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
            # An accept may just have ended, and cancelling now would lose its socket without closing it.
            # The loop runs timers after such results, so the task gets that socket first.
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
                # This is what the loop does when a callback fails: it reports the error, and goes on.
                self._loop.call_exception_handler({"message": "cannot serve a socket", "exception": error})
            # Even a sleep of 0 lets other tasks run. Without it, a flood of items would hold the loop.
            await asyncio.sleep(pause)
