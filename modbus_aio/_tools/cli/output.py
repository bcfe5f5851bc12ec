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

_MAX_WAITING_MESSAGES = 10_000


class _Queued(io.TextIOBase):
    """Stands in for a stream."""

    def __init__(self, stream: TextIO, put: Callable[[Callable[[], None]], None]) -> None:
        self._stream, self._put = stream, put
        self.error: OSError | None = None
        if isinstance(stream, io.TextIOWrapper):
            # A file or a pipe would get the locale's encoding, which on Windows is an old code page.
            chosen = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding=None if chosen else "utf-8", errors="backslashreplace")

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
            # Or Python would report the unwritten rest at exit.
            with open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self.fileno())


class Output:
    """`data` is standard output and `messages` standard error. Neither reads markup.

    `renderer` words the library's messages for this subcommand. `say` uses it by itself.
    """

    def __init__(self, renderer: CommandRenderer) -> None:
        self.renderer = renderer
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._stdout, self._stderr = (
            _Queued(stream or io.StringIO(), self._jobs.put) for stream in (sys.stdout, sys.stderr)
        )
        self.data, self.messages = (
            Console(file=cast(TextIO, file), markup=False, emoji=False, highlight=False)
            for file in (self._stdout, self._stderr)
        )
        # While a live view has the terminal, the console that prints above it.
        self.live: Console | None = None
        self._dropped = 0
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def line(self, text: str, style: str = "") -> None:
        """Data that is safe already. Await `drain` now and then."""
        self._print(self.data, text, style)

    def say(self, text: str, style: str = "") -> None:
        """A message. If nobody reads them, they are counted instead of kept."""
        if self._jobs.qsize() > _MAX_WAITING_MESSAGES:
            self._dropped += 1
            return
        if dropped := self._dropped:
            self._dropped = 0
            self._print(self.messages, f"({dropped} messages were dropped: they were not read in time)", "")
        self._print(self.messages, printable(self.renderer.text(text)), style)

    async def drain(self) -> None:
        """Waits until all has been written. Raises the OSError that ended standard output, if any."""
        loop, written = asyncio.get_running_loop(), asyncio.Event()

        def report() -> None:
            with suppress(RuntimeError):  # The loop has closed.
                loop.call_soon_threadsafe(written.set)

        self._jobs.put(report)
        await written.wait()
        if self._stdout.error:
            raise self._stdout.error

    def close(self, patience: float | None) -> bool:
        """Returns whether all was written in time."""
        self._jobs.put(None)
        self._thread.join(patience)
        return not self._thread.is_alive()

    def _print(self, console: Console, text: str, style: str) -> None:
        if console.is_terminal:
            (self.live or console).print(Text(text, style), soft_wrap=True)
        else:
            console.file.write(f"{text}\n")

    def _work(self) -> None:
        while job := self._jobs.get():
            job()
