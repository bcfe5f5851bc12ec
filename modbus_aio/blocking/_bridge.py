"""The callers' side of the loop thread: waiting, Ctrl-C, forks and the program's end."""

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

# Windows cannot interrupt a wait for a lock, so Ctrl-C gets its chance between waits of this length.
_SLICE = 0.05
_PATIENCE = 2.0


class Bridge:
    """Runs functions on one loop thread. A master's handles share it, and the last one to go closes it."""

    def __init__(self, opener: Opener) -> None:
        self._thread, self._process = LoopThread(opener), os.getpid()
        weakref.finalize(self, _abandon, self._thread, self._process).atexit = False

    def open(self) -> Any:
        """Gives what the opener opens, or leaves nothing behind."""
        self._check_caller()
        try:
            self._thread.start()
            return self._result_of(self._thread.opened)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        # The link is still the parent's, and a child that leaves a `with` block must not fail for that.
        if self._process != os.getpid():
            return
        self._check_caller()
        thread = self._thread
        thread.stop()
        if not thread.is_alive() and thread in threading.enumerate():
            # Its start was interrupted, so it may be about to run, or never will.
            thread.ended.wait(_PATIENCE)
        if thread.is_alive():
            self._wait(thread.ended)
            thread.join()

    def wait_for(self, function: Callable[[], Coroutine[Any, Any, Result]]) -> Result:
        """Awaits `function()` on the loop. An interrupt has cancelled it by the time that it is raised."""
        self._check_caller()
        outcome, raise_if_cancelled = Outcome(), _watch_for_cancelling()
        try:
            self._thread.post(self._thread.begin, outcome, function)
            self._wait(outcome, raise_if_cancelled)
        except BaseException:
            self._thread.post(self._thread.cancel, outcome)
            self._wait(outcome)
            raise
        return cast(Result, self._result_of(outcome))

    def call(self, function: Callable[[], Result]) -> Result:
        """For a function that never waits. It works in the master's callbacks, and after closing too."""
        if threading.current_thread() is self._thread:
            return function()
        self._check_caller()
        outcome = Outcome()
        self._thread.post(self._thread.evaluate, outcome, function)
        self._wait(outcome)
        return cast(Result, outcome.take()) if outcome.is_known else function()

    def _wait(self, outcome: Outcome, look_up: Callable[[], None] | None = None) -> None:
        while not (outcome.is_known or self._thread.ended.is_known):
            outcome.wait(_SLICE)
            if look_up:
                look_up()

    def _result_of(self, outcome: Outcome) -> Any:
        self._wait(outcome)
        if not outcome.is_known:
            raise closed_error(maybe_executed=outcome.task is not None)
        return outcome.take()

    def _check_caller(self) -> None:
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


def _watch_for_cancelling() -> Callable[[], None] | None:
    """Under `asyncio.run`, Ctrl-C only cancels the task. One that is already cleaning up may still call."""
    loop = asyncio._get_running_loop()
    if not (loop and (task := asyncio.current_task(loop))):
        return None
    before = task.cancelling()

    def raise_if_cancelled() -> None:
        if task.cancelling() > before:
            raise asyncio.CancelledError

    return raise_if_cancelled


def _abandon(thread: LoopThread, process: int) -> None:
    if process == os.getpid():
        thread.stop()


@atexit.register
def _close_forgotten() -> None:
    """So that a port sends its last bytes and gets its settings back."""
    threads = [each for each in threading.enumerate() if isinstance(each, LoopThread)]
    for thread in threads:
        thread.stop()
    deadline = time.monotonic() + _PATIENCE
    for thread in threads:
        if thread.is_alive():
            thread.join(max(deadline - time.monotonic(), 0))
