"""The thread on whose event loop one async master lives, from its opening to its closing."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from contextlib import AbstractAsyncContextManager, suppress
from typing import Any

from .._stack.errors import LinkError
from .._stack.log import logger

Opener = Callable[[], AbstractAsyncContextManager[Any]]

# A signal handler may close the master, and wait for that, while its own thread is in `post`.
_LONGEST_POST = 1.0


class Outcome:
    """A result for another thread. Ctrl-C can break a Future or an Event, whose locks are Python code."""

    __slots__ = ("_gate", "error", "is_known", "task", "value")

    def __init__(self) -> None:
        self.is_known = False
        self.value: Any = None
        self.error: BaseException | None = None
        self.task: asyncio.Task[Any] | None = None
        self._gate = threading.Lock()
        self._gate.acquire()

    def settle(self, value: Any = None, error: BaseException | None = None) -> None:
        self.value, self.error, self.is_known = value, error, True
        self._gate.release()

    def wait(self, seconds: float) -> None:
        if not self.is_known:
            self._gate.acquire(timeout=seconds)

    def take(self) -> Any:
        # The error's traceback holds the frames that hold us, which would make a cycle.
        error, self.error = self.error, None
        if error is None:
            return self.value
        try:
            raise error
        finally:
            del error


class LoopThread(threading.Thread):
    """Other threads may call `post` and `stop`. The other methods are posted."""

    def __init__(self, opener: Opener) -> None:
        super().__init__(name="modbus_aio", daemon=True)
        self.opened, self.ended = Outcome(), Outcome()
        self._opener = opener
        self._is_stopping = False
        self._event_loop: asyncio.AbstractEventLoop | None = None
        self._keeper: asyncio.Task[Any] | None = None
        self._calls: set[asyncio.Task[Any]] = set()
        # Waking a loop as it closes could write to a descriptor that has gone to someone else.
        self._posting = threading.RLock()

    def post(self, callback: Callable[..., object], *args: object) -> None:
        """Runs `callback` on the loop, unless that ends first."""
        with self._posting, suppress(RuntimeError):
            if loop := self._event_loop:
                loop.call_soon_threadsafe(callback, *args)

    def stop(self) -> None:
        """Gives up the opening, or closes what was opened. It does not wait."""
        self._is_stopping = True
        self.post(self._cancel_keeper)

    def run(self) -> None:
        try:
            # The loop is made here: on Windows' main thread it would take over the signals' wake-up.
            with asyncio.Runner() as runner:
                try:
                    self._run_to_the_end(runner.get_loop())
                finally:
                    self._end_posting()
        except BaseException as error:
            if self.opened.is_known:
                logger.error("a blocking master's thread has ended with an error", exc_info=error)
            else:
                self.opened.settle(error=error)
        finally:
            self.ended.settle()

    def evaluate(self, outcome: Outcome, function: Callable[[], object]) -> None:
        try:
            outcome.settle(function())
        except Exception as error:
            outcome.settle(error=error)

    def begin(self, outcome: Outcome, function: Callable[[], Coroutine[Any, Any, Any]]) -> None:
        def finish(task: asyncio.Task[Any]) -> None:
            # It is freed on this thread. That runs a weak reference's callback, which would swallow Ctrl-C.
            outcome.task = None
            self._calls.remove(task)
            if task.cancelled():
                outcome.settle(error=closed_error(maybe_executed=True))
            elif (error := task.exception()) is not None:
                outcome.settle(error=error)
            else:
                outcome.settle(task.result())

        try:
            if self._is_stopping:
                raise closed_error()
            outcome.task = task = asyncio.create_task(function())
        except Exception as error:
            outcome.settle(error=error)
        else:
            self._calls.add(task)
            task.add_done_callback(finish)

    def cancel(self, outcome: Outcome) -> None:
        if outcome.task:
            outcome.task.cancel()
        elif not outcome.is_known:  # The interrupt came before the call was posted.
            outcome.settle()

    def _run_to_the_end(self, loop: asyncio.AbstractEventLoop) -> None:
        keeper = loop.create_task(self._keep_open())
        while not keeper.done():
            try:
                loop.run_until_complete(keeper)
            except (SystemExit, KeyboardInterrupt):
                logger.exception("closing a blocking master: its callback cannot end the program")
                self.stop()
        keeper.result()

    async def _keep_open(self) -> None:
        self._keeper, self._event_loop = asyncio.current_task(), asyncio.get_running_loop()
        with suppress(asyncio.CancelledError):
            if not self._is_stopping:
                async with self._opener() as opened:
                    self.opened.settle(opened)
                    # Asked again, since an opening that ends just as it is cancelled may swallow that.
                    if not self._is_stopping:
                        await asyncio.Event().wait()
                    self._keeper = None
        self._is_stopping, self._keeper = True, None
        # Closing has failed their requests, with errors that say what may have been carried out.
        while self._calls:
            await asyncio.wait(self._calls)

    def _cancel_keeper(self) -> None:
        # Only once, or the closing itself would be cut short.
        keeper, self._keeper = self._keeper, None
        if keeper:
            keeper.cancel()

    def _end_posting(self) -> None:
        self._event_loop = None
        if self._posting.acquire(timeout=_LONGEST_POST):
            self._posting.release()


def closed_error(*, maybe_executed: bool = False) -> LinkError:
    error = LinkError("the master is closed")
    error.maybe_executed = maybe_executed
    return error
