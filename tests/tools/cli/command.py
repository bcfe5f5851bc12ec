"""The command as a process."""

import asyncio
import os
import shlex
import signal
import sys
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

import pyte
from typer.testing import CliRunner

from modbus_aio._tools.cli.app import app

from ...support.peers import running

COMMAND = (sys.executable, "-m", "modbus_aio")
# Whatever the developer's shell says about colours and sizes must not count.
ENVIRONMENT = {
    name: value for name, value in os.environ.items() if not name.endswith(("COLOR", "COLUMNS", "LINES"))
} | {"TERM": "xterm-256color", "PYTHONUTF8": "1"}


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def rows(self):
        return [line.split() for line in self.out.splitlines()]


def started(line, **options):
    return running(*COMMAND, *shlex.split(line), **{"env": ENVIRONMENT} | options)


async def finished(process, sent=None):
    if sent:
        process.send_signal(sent)
    out, err = await process.communicate()
    result = Result(process.returncode, (out or b"").decode(), (err or b"").decode())
    assert not any(sign in result.err for sign in ("Traceback", "Exception ignored", "Warning: ")), result.err
    return result


async def run(line, **options):
    async with started(line, **options) as process:
        return await finished(process)


def run_here(line):
    """In this process, which is quicker. It is for a command that ends by itself and meets no device."""
    result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    return Result(result.exit_code, result.stdout, result.stderr)


async def next_line(stream):
    line = await stream.readline()
    assert line, "the command has ended"
    return line.decode().rstrip("\n")


@asynccontextmanager
async def serving(line):
    """Gives the first line that the service prints. It must then stop cleanly on SIGTERM."""
    async with started(line) as process:
        yield await next_line(process.stdout)
        assert (await finished(process, signal.SIGTERM)).code == 0


class Terminal:
    """80 by 24 characters, drawn by a terminal emulator."""

    def __init__(self):
        self._screen, self.raw = pyte.Screen(80, 24), b""
        self._stream = pyte.ByteStream(self._screen)

    @property
    def lines(self):
        return [line.rstrip() for line in self._screen.display if line.strip()]

    def shows(self, text):
        return any(text in line for line in self.lines)

    def read(self, fd):
        with suppress(BlockingIOError):
            while data := os.read(fd, 65536):
                self.raw += data
                self._stream.feed(data)


@asynccontextmanager
async def on_terminal(line):
    loop, terminal, (ours, theirs) = asyncio.get_running_loop(), Terminal(), os.openpty()
    os.set_blocking(ours, False)
    loop.add_reader(ours, terminal.read, ours)
    environment = ENVIRONMENT | {"COLUMNS": "80", "LINES": "24"}
    try:
        async with started(line, stdout=theirs, stderr=theirs, env=environment) as process:
            yield process, terminal
        terminal.read(ours)
    finally:
        loop.remove_reader(ours)
        os.close(ours)
        os.close(theirs)
