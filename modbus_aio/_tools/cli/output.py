"""Standard output and error, written by a thread, so that a slow reader never holds up the line."""

import asyncio
import io
import os
import queue
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TextIO, cast

from rich.console import Console
from rich.text import Text

from ..._devices.text import printable
from .hint_rendering import CommandRenderer

# While more writes than this wait for the thread, new messages are dropped. Data is never dropped.
_MAX_WAITING_MESSAGES = 10_000


class _QueuedStream(io.TextIOBase):
    """Stands in for standard output or error, and hands each write to the thread through `put`."""

    def __init__(self, stream: TextIO, put: Callable[[Callable[[], None]], None]) -> None:
        self._stream = stream
        self._put = put
        # The error with which a write has failed, if any.
        self.error: OSError | None = None
        if isinstance(stream, io.TextIOWrapper):
            # A file or a pipe would get the locale's encoding, which on Windows is an old code page.
            keeps_encoding = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding=None if keeps_encoding else "utf-8", errors="backslashreplace")

    @property
    def encoding(self) -> str:  # type: ignore[override]
        return self._stream.encoding

    def isatty(self) -> bool:
        return self._stream.isatty()

    def fileno(self) -> int:
        return self._stream.fileno()

    def write(self, text: str) -> int:
        self._put(lambda: self._write_now(text))
        return len(text)

    def _write_now(self, text: str) -> None:
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError as error:
            self.error = error
            # The rest goes to the null device. Otherwise Python would try it again at exit, and complain.
            with open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self.fileno())


def _plain_console(stream: _QueuedStream) -> Console:
    return Console(file=cast(TextIO, stream), markup=False, emoji=False, highlight=False)


class Output:
    """All that a subcommand prints goes through this.

    Attributes:
        data: The console for standard output. Like `messages`, it does not interpret rich's markup.
        messages: The console for standard error.
        renderer: Words the library's hints for this subcommand. `say` applies it to each message.
    """

    def __init__(self, renderer: CommandRenderer) -> None:
        self.renderer = renderer
        # The work for the thread, in order. None tells it to stop.
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        # Python has None for a stream that was closed when the process began.
        self._stdout = _QueuedStream(sys.stdout or io.StringIO(), self._jobs.put)
        self._stderr = _QueuedStream(sys.stderr or io.StringIO(), self._jobs.put)
        self.data = _plain_console(self._stdout)
        self.messages = _plain_console(self._stderr)
        # While a live view has the terminal, the console that prints above it.
        self.live: Console | None = None
        self._dropped = 0
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def line(self, text: str, style: str = "") -> None:
        """Prints a line of data. The caller must have escaped any control characters in it.

        Lines queue up without limit, so a caller that prints many must await `drain` now and then.
        """
        self._print(self.data, text, style)

    def say(self, text: str, style: str = "") -> None:
        """Prints a message on standard error, escaped. If too many wait unread, it is only counted."""
        if self._jobs.qsize() > _MAX_WAITING_MESSAGES:
            self._dropped += 1
            return
        dropped = self._dropped
        if dropped:
            self._dropped = 0
            self._print(self.messages, f"({dropped} messages were dropped: they were not read in time)", "")
        self._print(self.messages, printable(self.renderer.text(text)), style)

    async def drain(self) -> None:
        """Waits until all has been written. Raises the OSError that ended standard output, if any."""
        loop = asyncio.get_running_loop()
        written = asyncio.Event()

        def report() -> None:
            with suppress(RuntimeError):  # The loop has closed.
                loop.call_soon_threadsafe(written.set)

        self._jobs.put(report)
        await written.wait()
        if self._stdout.error:
            raise self._stdout.error

    def close(self, timeout: float | None) -> bool:
        """Stops the thread, and returns whether it wrote all that was queued within `timeout` seconds."""
        self._jobs.put(None)
        self._thread.join(timeout)
        return not self._thread.is_alive()

    def _print(self, console: Console, text: str, style: str) -> None:
        if console.is_terminal:
            (self.live or console).print(Text(text, style), soft_wrap=True)
        else:
            console.file.write(f"{text}\n")

    def _work(self) -> None:
        while job := self._jobs.get():
            job()
