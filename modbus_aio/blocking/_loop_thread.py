"""The thread on whose event loop one async master lives, from its opening to its closing."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from contextlib import AbstractAsyncContextManager, suppress
from typing import Any

from .._stack.errors import LinkError
from .._stack.log import logger

# It is called on the loop thread, and opens the async master.
Opener = Callable[[], AbstractAsyncContextManager[Any]]

# How many seconds the ending loop waits for another thread to leave `post`. It cannot wait for ever: a signal
# handler may have interrupted that `post`, and be waiting in `close` for this very thread.
_POST_TIMEOUT = 1.0


class Outcome:
    """A value or an error that the loop thread sets once, and that another thread waits for.

    It uses a bare lock. A Future or an Event does its locking in Python code, which Ctrl-C can interrupt
    halfway and leave broken.
    """

    __slots__ = ("_gate", "error", "is_known", "task", "value")

    def __init__(self) -> None:
        self.is_known = False
        self.value: Any = None
        self.error: BaseException | None = None
        # The task that is working on the call, while there is one.
        self.task: asyncio.Task[Any] | None = None
        # This lock is held until the outcome is known.
        self._gate = threading.Lock()
        self._gate.acquire()

    def set(self, value: Any = None, error: BaseException | None = None) -> None:
        self.value = value
        self.error = error
        self.is_known = True
        self._gate.release()

    def wait(self, seconds: float) -> None:
        if not self.is_known:
            self._gate.acquire(timeout=seconds)

    def take(self) -> Any:
        """Returns the value, or raises the error."""
        # We keep no reference to the error. Its traceback refers to this object, which would make a cycle.
        error, self.error = self.error, None
        if error is None:
            return self.value
        try:
            raise error
        finally:
            del error


class LoopThread(threading.Thread):
    """Opens an async master on a new event loop, and keeps it open until `stop` is called.

    Other threads may call `post` and `stop`. They run `evaluate`, `start_call` and `cancel_call` through
    `post`, since those must run on the loop.
    """

    def __init__(self, opener: Opener) -> None:
        super().__init__(name="modbus_aio", daemon=True)
        # This gives the async master, or the error that kept it from opening.
        self.opened = Outcome()
        # This is set as the thread's last act.
        self.ended = Outcome()
        self._opener = opener
        self._is_stopping = False
        # The loop, for as long as it takes posts.
        self._event_loop: asyncio.AbstractEventLoop | None = None
        # The task that runs `_keep_open`, for as long as cancelling it is the way to close the master.
        self._main_task: asyncio.Task[Any] | None = None
        # The tasks of the calls in progress.
        self._calls: set[asyncio.Task[Any]] = set()
        # This lock keeps the loop from closing during a `post`, which could then write its wake-up byte to a
        # descriptor that has been reused.
        self._posting = threading.RLock()

    def post(self, callback: Callable[..., object], *args: object) -> None:
        """Runs `callback` on the loop, unless that ends first."""
        # A loop that has been closed raises RuntimeError.
        with self._posting, suppress(RuntimeError):
            if loop := self._event_loop:
                loop.call_soon_threadsafe(callback, *args)

    def stop(self) -> None:
        """Gives up the opening, or closes what was opened. It does not wait."""
        self._is_stopping = True
        self.post(self._cancel_main_task)

    def run(self) -> None:
        try:
            # The loop is made on this thread. Made on Windows' main thread, it would replace the program's
            # wake-up descriptor for signals.
            with asyncio.Runner() as runner:
                try:
                    self._run_to_the_end(runner.get_loop())
                finally:
                    self._end_posting()
        except BaseException as error:
            if self.opened.is_known:
                logger.error("a blocking master's thread has ended with an error", exc_info=error)
            else:
                self.opened.set(error=error)
        finally:
            self.ended.set()

    def evaluate(self, outcome: Outcome, function: Callable[[], object]) -> None:
        """Calls a plain function, and gives its result to `outcome`."""
        try:
            outcome.set(function())
        except Exception as error:
            outcome.set(error=error)

    def start_call(self, outcome: Outcome, function: Callable[[], Coroutine[Any, Any, Any]]) -> None:
        """Starts a task that awaits `function()`, and gives its result to `outcome`."""

        def finish(task: asyncio.Task[Any]) -> None:
            # Drop the task here, and not on the caller's thread. Freeing a task runs a callback of asyncio's
            # weak set of tasks, and a Ctrl-C during that callback would be lost.
            outcome.task = None
            self._calls.remove(task)
            if task.cancelled():
                outcome.set(error=closed_error(maybe_executed=True))
            elif (error := task.exception()) is not None:
                outcome.set(error=error)
            else:
                outcome.set(task.result())

        try:
            if self._is_stopping:
                raise closed_error()
            outcome.task = task = asyncio.create_task(function())
        except Exception as error:
            outcome.set(error=error)
        else:
            self._calls.add(task)
            task.add_done_callback(finish)

    def cancel_call(self, outcome: Outcome) -> None:
        """Cancels a call after Ctrl-C. Its caller waits for `outcome`, and then raises the interrupt."""
        if outcome.task:
            outcome.task.cancel()
        elif not outcome.is_known:
            # The interrupt came before the call was posted, so there is no task that would end the caller's
            # wait. The caller does not look at the result.
            outcome.set()

    def _run_to_the_end(self, loop: asyncio.AbstractEventLoop) -> None:
        """Runs the loop until the master is closed, even if a user's callback calls `sys.exit`."""
        main_task = loop.create_task(self._keep_open())
        while not main_task.done():
            try:
                loop.run_until_complete(main_task)
            except (SystemExit, KeyboardInterrupt):
                logger.exception("closing a blocking master: its callback cannot end the program")
                self.stop()
        main_task.result()

    async def _keep_open(self) -> None:
        """Opens the master, waits to be cancelled, and closes the master."""
        self._main_task = asyncio.current_task()
        self._event_loop = asyncio.get_running_loop()
        with suppress(asyncio.CancelledError):
            if not self._is_stopping:
                async with self._opener() as opened:
                    self.opened.set(opened)
                    # An opening that ends just as it is cancelled may swallow the cancellation.
                    if not self._is_stopping:
                        await asyncio.Event().wait()
                    # This is reached only if `stop` came during the opening. Its cancellation may still be
                    # queued, and must not interrupt the closing.
                    self._main_task = None
        self._is_stopping = True
        self._main_task = None
        # The calls in progress are not cancelled. Closing has failed their requests, with errors that say
        # what may have been carried out.
        while self._calls:
            await asyncio.wait(self._calls)

    def _cancel_main_task(self) -> None:
        # The task is cancelled only once. A second time would cut the closing short.
        main_task, self._main_task = self._main_task, None
        if main_task:
            main_task.cancel()

    def _end_posting(self) -> None:
        """Refuses further posts, and waits for one that another thread is making."""
        self._event_loop = None
        if self._posting.acquire(timeout=_POST_TIMEOUT):
            self._posting.release()


def closed_error(*, maybe_executed: bool = False) -> LinkError:
    error = LinkError("the master is closed")
    error.maybe_executed = maybe_executed
    return error
