"""Hands calls from the program's threads to a master's loop thread, and waits for their results.

All of this runs on the calling thread. It also deals with Ctrl-C, with forks and with the program's exit.
"""

import asyncio
import atexit
import os
import threading
import time
import weakref
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar, cast

from ._loop_thread import LoopThread, Opener, Outcome, closed_error

Result = TypeVar("Result")

# Windows cannot interrupt a wait for a lock, so Ctrl-C gets its chance between waits of this many seconds.
_WAIT_INTERVAL = 0.05
# How many seconds we wait for a thread to end, where waiting for ever could hang the program.
_THREAD_END_TIMEOUT = 2.0


class Bridge:
    """Runs functions on one loop thread.

    A master's handles share one bridge. When the last of them is garbage-collected, the master is closed.
    """

    def __init__(self, opener: Opener) -> None:
        self._thread = LoopThread(opener)
        self._process = os.getpid()
        finalizer = weakref.finalize(self, _stop_unused_thread, self._thread, self._process)
        # At exit, `_close_at_exit` does the job, and also waits for the thread.
        finalizer.atexit = False

    def open(self) -> Any:
        """Starts the thread, and returns the async master. If that fails, the thread is ended again."""
        self._check_caller()
        try:
            self._thread.start()
            return self._result_of(self._thread.opened)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        # After a fork, the link is still the parent's. A child that leaves a `with` block must not fail.
        if self._process != os.getpid():
            return
        self._check_caller()
        thread = self._thread
        thread.stop()
        if not thread.is_alive() and thread in threading.enumerate():
            # Its start was interrupted, so it may be about to run, or never will.
            thread.ended.wait(_THREAD_END_TIMEOUT)
        if thread.is_alive():
            self._wait(thread.ended)
            thread.join()

    def wait_for(self, function: Callable[[], Coroutine[Any, Any, Result]]) -> Result:
        """Awaits `function()` on the loop, and returns its result.

        On an interrupt such as Ctrl-C, the call is cancelled, and has ended before the interrupt is raised.
        """
        self._check_caller()
        outcome = Outcome()
        raise_if_cancelled = _cancellation_check()
        try:
            self._thread.post(self._thread.start_call, outcome, function)
            self._wait(outcome, raise_if_cancelled)
        except BaseException:
            self._thread.post(self._thread.cancel_call, outcome)
            self._wait(outcome)
            raise
        return cast(Result, self._result_of(outcome))

    def call(self, function: Callable[[], Result]) -> Result:
        """Calls a plain function on the loop. This works in the master's callbacks, and after closing."""
        if threading.current_thread() is self._thread:
            return function()
        self._check_caller()
        outcome = Outcome()
        self._thread.post(self._thread.evaluate, outcome, function)
        self._wait(outcome)
        if outcome.is_known:
            return cast(Result, outcome.take())
        # The loop thread has ended, so the function can safely run on this one.
        return function()

    def _wait(self, outcome: Outcome, check: Callable[[], None] | None = None) -> None:
        """Waits until the outcome is known or the thread has ended. `check` may raise, to stop waiting."""
        while not (outcome.is_known or self._thread.ended.is_known):
            outcome.wait(_WAIT_INTERVAL)
            if check:
                check()

    def _result_of(self, outcome: Outcome) -> Any:
        self._wait(outcome)
        if not outcome.is_known:
            raise closed_error(maybe_executed=outcome.task is not None)
        return outcome.take()

    def _check_caller(self) -> None:
        """Raises if the calling thread would wait for ever."""
        if self._process != os.getpid():
            raise RuntimeError(
                "this master was opened before a fork, and its thread stayed in the parent process: "
                "open a master in the process that uses it"
            )
        # Another master's thread is refused too, since two that waited for each other would never go on.
        if isinstance(threading.current_thread(), LoopThread):
            raise RuntimeError(
                "a blocking call cannot be made from a master's callback, which runs on the thread that does "
                "the master's work: hand the job to another thread, as with a queue.Queue"
            )


def _cancellation_check() -> Callable[[], None] | None:
    """If the caller is an asyncio task, returns a function that raises once that task has been cancelled.

    Under `asyncio.run`, Ctrl-C raises nothing. It only cancels the task, which a blocking call would miss.
    """
    loop = asyncio._get_running_loop()
    task = asyncio.current_task(loop) if loop else None
    if task is None:
        return None
    # Earlier cancellations do not count, so that a task can still make calls while it cleans up.
    before = task.cancelling()

    def raise_if_cancelled() -> None:
        if task.cancelling() > before:
            raise asyncio.CancelledError

    return raise_if_cancelled


def _stop_unused_thread(thread: LoopThread, process: int) -> None:
    if process == os.getpid():
        thread.stop()


@atexit.register
def _close_at_exit() -> None:
    """Closes the masters left open, so that a port sends its last bytes and gets its settings back."""
    threads = [each for each in threading.enumerate() if isinstance(each, LoopThread)]
    for thread in threads:
        thread.stop()
    deadline = time.monotonic() + _THREAD_END_TIMEOUT
    for thread in threads:
        if thread.is_alive():
            thread.join(max(deadline - time.monotonic(), 0))
