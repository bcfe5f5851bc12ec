"""Runs a blocking call outside the event loop.

The loop's own executor is not used, because its threads would live on after a master or slave has closed.
"""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import TypeVar

Result = TypeVar("Result")


async def in_thread(call: Callable[[], Result], undo: Callable[[Result], object] | None = None) -> Result:
    """Runs `call` in a thread of its own.

    A thread cannot be cancelled. If the caller is, a call without `undo` is left to end by itself. One with
    `undo` is waited for, and `undo` is then called with its result: to close a port that it opened, say.
    """
    loop = asyncio.get_running_loop()
    outcome: Future[Result] = Future()
    finished = asyncio.Event()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)
        with suppress(RuntimeError):  # The loop has closed.
            loop.call_soon_threadsafe(finished.set)

    thread = threading.Thread(target=run, name="modbus_aio", daemon=True)
    try:
        thread.start()
    except RuntimeError:
        if threading.main_thread().is_alive():
            raise
        # Python 3.12 starts no thread once the program is ending, and a port must still be released.
        return call()
    try:
        await finished.wait()
    except asyncio.CancelledError:
        if undo:
            while not finished.is_set():
                with suppress(asyncio.CancelledError):
                    await finished.wait()
            thread.join()
            if not outcome.exception():
                await in_thread(lambda: undo(outcome.result()))
        raise
    thread.join()
    return outcome.result()
