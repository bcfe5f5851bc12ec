"""Runs a subcommand, prints its log, handles its signals, and turns its outcome into an exit code."""

import asyncio
import logging
import os
import signal
import sys
from collections.abc import Awaitable, Callable
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import typer

import modbus_aio as mb

from ..._stack.errors import message_of
from ..._stack.hints import CannotListen, CannotOpen, Message, parts_of
from .hint_rendering import CommandRenderer
from .output import Output
from .trace import Tracer

# The exit codes. FAILURE is for a fault of this machine, such as a full disk or a missing library.
FAILURE = 1
USAGE = 2
TIMEOUT = 3
# The device has answered with an exception.
REFUSED = 4
LINK_FAILURE = 5
INVALID_REPLY = 6
# Shells report a program that a signal has ended with this code plus the signal's number.
_SIGNALLED = 128
# The number of SIGPIPE is 13. The `signal` module lacks it on Windows.
_CLOSED_PIPE = _SIGNALLED + 13

# After a signal, the output that is still queued gets this many seconds to be written.
_FLUSH_TIMEOUT = 1


class _Outcome(NamedTuple):
    """The exit code for one kind of error, and the hint that is printed below its message."""

    code: int
    hint: str = ""


# The first class that fits an error counts, so a subclass comes before its base.
_OUTCOMES: dict[type[Exception], _Outcome] = {
    mb.ResponseTimeout: _Outcome(
        TIMEOUT, "`modbus-aio scan` finds the units, and with --search the baud rate"
    ),
    mb.IllegalFunction: _Outcome(REFUSED, "try the other table; if this is a gateway, it may be read-only"),
    mb.IllegalDataAddress: _Outcome(
        REFUSED, "addresses count from 0: try one lower, fewer, or the other table"
    ),
    mb.IllegalDataValue: _Outcome(REFUSED, "try fewer registers, or a value in the manual's range"),
    mb.GatewayPathUnavailable: _Outcome(REFUSED, "check the unit id, and the gateway's line"),
    mb.GatewayTargetSilent: _Outcome(REFUSED, "check the unit id, and the line behind the gateway"),
    mb.ExceptionResponse: _Outcome(REFUSED, "the device's manual says when it answers so"),
    mb.LinkError: _Outcome(LINK_FAILURE, "check the URL, the cable and the device's power"),
    mb.ModbusError: _Outcome(INVALID_REPLY, "--trace shows the frames"),
    ValueError: _Outcome(USAGE),
    TypeError: _Outcome(USAGE),
    OSError: _Outcome(FAILURE),
    ImportError: _Outcome(FAILURE),
}


class Failure(Exception):
    """Ends a command with this message and exit code."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


@dataclass(frozen=True, slots=True)
class Shell:
    """What a running subcommand writes to: the output, and the trace if the user gave --trace."""

    out: Output
    _tracer: Tracer | None

    def tracer(self, label: str = "") -> Callable[[mb.FrameEvent], None] | None:
        """The `on_frame` callback that shows each frame after `label`, or None without --trace."""
        return partial(self._tracer.show, label) if self._tracer else None


class _LogHandler(logging.Handler):
    """Prints the log on standard error, with its hints worded as the subcommand's options."""

    def __init__(self, out: Output) -> None:
        super().__init__()
        self._out = out

    def emit(self, record: logging.LogRecord) -> None:
        cause = f": {record.exc_info[1]!r}" if record.exc_info else ""
        rendered = copy(record)
        if isinstance(record.args, tuple):
            rendered.args = tuple(map(self._rendered, record.args))
        self._out.say(f"{rendered.getMessage()}{cause}", "yellow")

    def _rendered(self, argument: object) -> object:
        """The library logs a message with hints as an argument of the record."""
        return self._out.renderer.text(argument) if isinstance(argument, Message) else argument


def run_subcommand(
    context: typer.Context, command: Callable[[Shell], Awaitable[None]], *, is_service: bool = False
) -> None:
    """Runs `command` in a new event loop, and raises `typer.Exit` with the exit code.

    A service runs until it is stopped, so SIGTERM is its normal end and gives the exit code 0.
    """
    out = Output(CommandRenderer.of(context))
    # --trace may stand before the subcommand's name or after it.
    is_tracing = context.params.get("trace") or context.find_root().params.get("trace")
    shell = Shell(out, Tracer(out) if is_tracing else None)
    received_signals: list[int] = []
    handler = _LogHandler(out)
    logging.getLogger().addHandler(handler)
    code = 0
    try:
        asyncio.run(_until_signalled(command, shell, received_signals))
    except asyncio.CancelledError:
        is_normal_end = is_service and received_signals[0] == signal.SIGTERM
        code = 0 if is_normal_end else _SIGNALLED + received_signals[0]
    except KeyboardInterrupt:
        received_signals.append(signal.SIGINT)
        code = _SIGNALLED + signal.SIGINT
    except BrokenPipeError:
        code = _CLOSED_PIPE
    except (Failure, mb.ModbusError, ValueError, TypeError, OSError, ImportError) as error:
        code = _report(out, error)
    finally:
        logging.getLogger().removeHandler(handler)
        if not out.close(timeout=_FLUSH_TIMEOUT if received_signals else None):
            # The thread is stuck in a pipe that nobody reads, and Python's own exit would wait for it.
            os._exit(code)
    raise typer.Exit(code)


async def _until_signalled(
    command: Callable[[Shell], Awaitable[None]], shell: Shell, received_signals: list[int]
) -> None:
    """Runs the command. The first SIGINT or SIGTERM cancels it, and is added to `received_signals`."""
    loop = asyncio.get_running_loop()
    task = asyncio.current_task()
    assert task

    def stop(number: int) -> None:
        if not received_signals:
            received_signals.append(number)
            task.cancel()
            # A further SIGTERM is ignored, since supervisors send one to the process and one to its group.
            loop.remove_signal_handler(signal.SIGTERM)
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
        elif number == signal.SIGINT:
            # The user has pressed Ctrl-C during the clean stop, and does not want to wait for it.
            os._exit(_SIGNALLED + number)

    stop_signals = {signal.SIGINT, signal.SIGTERM}
    for number in stop_signals:
        with suppress(NotImplementedError):  # On Windows, Ctrl-C comes as KeyboardInterrupt.
            loop.add_signal_handler(number, stop, number)
    if sys.platform != "win32":
        # `__main__.py` has blocked these signals until now.
        pending = stop_signals & signal.sigpending()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, stop_signals)
        if pending:
            # The command must not begin, so we wait here until `stop` cancels this task.
            await loop.create_future()
    await command(shell)
    await shell.out.drain()


def _report(out: Output, error: Exception) -> int:
    """Prints the error with its notes and a hint, and returns the exit code."""
    code, hint = _outcome_of(error)
    match parts_of(message_of(error)):
        case [CannotOpen(), *_]:
            hint = "`modbus-aio ports` lists the serial ports"
        case [CannotListen(), *_]:
            hint = "try another port, or an address that this machine has"

    message = out.renderer.error(error)
    if code == FAILURE and isinstance(error, OSError) and error.strerror:
        message = f"{error.filename or 'cannot write'}: {error.strerror}"
    # Only these two errors have several lines. In any other, a line break is data, and is shown escaped.
    has_several_lines = isinstance(error, mb.ProfileError | mb.SiteError)
    first, *details = message.split("\n") if has_several_lines else [message]
    details += getattr(error, "__notes__", ())
    if hint:
        details.append(hint)

    out.say(f"error: {first}", "red")
    for line in details:
        out.say(f"  {line}")
    return code


def _outcome_of(error: Exception) -> _Outcome:
    if isinstance(error, Failure):
        return _Outcome(error.code)
    for kind, outcome in _OUTCOMES.items():
        if isinstance(error, kind):
            return outcome
    return _Outcome(FAILURE)
