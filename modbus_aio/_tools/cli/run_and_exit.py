"""Runs a subcommand: its log, its signals, and the message and exit code for each way in which it ends."""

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

import typer

import modbus_aio as mb

from ..._stack.errors import message_of
from ..._stack.hints import CannotListen, CannotOpen, Message, parts_of
from .hint_rendering import CommandRenderer
from .output import Output
from .trace import Tracer

FAILURE, USAGE, TIMEOUT, REFUSED, LINK_FAILURE, INVALID_REPLY = range(1, 7)
# As a shell reports a program that a signal has ended.
_SIGNALLED = 128
_CLOSED_PIPE = _SIGNALLED + 13

_OUTCOMES: list[tuple[type[BaseException], int, str]] = [
    (mb.ResponseTimeout, TIMEOUT, "`modbus-aio scan` finds the units, and with --search the baud rate"),
    (mb.IllegalFunction, REFUSED, "try the other table; if this is a gateway, it may be read-only"),
    (mb.IllegalDataAddress, REFUSED, "addresses count from 0: try one lower, fewer, or the other table"),
    (mb.IllegalDataValue, REFUSED, "try fewer registers, or a value in the manual's range"),
    (mb.GatewayPathUnavailable, REFUSED, "check the unit id, and the gateway's line"),
    (mb.GatewayTargetSilent, REFUSED, "check the unit id, and the line behind the gateway"),
    (mb.ExceptionResponse, REFUSED, "the device's manual says when it answers so"),
    (mb.LinkError, LINK_FAILURE, "check the URL, the cable and the device's power"),
    (mb.ModbusError, INVALID_REPLY, "--trace shows the frames"),
    (ValueError, USAGE, ""),
    (TypeError, USAGE, ""),
    (OSError, FAILURE, ""),
    (ImportError, FAILURE, ""),
]


class Failure(Exception):
    """Ends a command with this message and exit code."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


@dataclass(frozen=True, slots=True)
class Shell:
    """What a subcommand gets."""

    out: Output
    _tracer: Tracer | None

    def tracer(self, label: str = "") -> Callable[[mb.FrameEvent], None] | None:
        """For `on_frame`."""
        return partial(self._tracer.show, label) if self._tracer else None


class _LogHandler(logging.Handler):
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
    context: typer.Context, command: Callable[[Shell], Awaitable[None]], *, endless: bool = False
) -> None:
    """An `endless` command is a service, for which SIGTERM is the normal end."""
    out = Output(CommandRenderer.of(context))
    tracing = context.params.get("trace") or context.find_root().params.get("trace")
    handler, signals = _LogHandler(out), list[int]()
    logging.getLogger().addHandler(handler)
    code = 0
    try:
        asyncio.run(_until_signalled(command, Shell(out, Tracer(out) if tracing else None), signals))
    except asyncio.CancelledError:
        code = 0 if endless and signals[0] == signal.SIGTERM else _SIGNALLED + signals[0]
    except KeyboardInterrupt:
        signals.append(signal.SIGINT)
        code = _SIGNALLED + signal.SIGINT
    except BrokenPipeError:
        code = _CLOSED_PIPE
    except (Failure, mb.ModbusError, ValueError, TypeError, OSError, ImportError) as error:
        code = _report(out, error)
    finally:
        logging.getLogger().removeHandler(handler)
        if not out.close(patience=1 if signals else None):
            # The thread is stuck in a pipe that nobody reads, and Python's own exit would wait for it.
            os._exit(code)
    raise typer.Exit(code)


async def _until_signalled(
    command: Callable[[Shell], Awaitable[None]], shell: Shell, signals: list[int]
) -> None:
    task, loop = asyncio.current_task(), asyncio.get_running_loop()
    assert task

    def stop(number: int) -> None:
        if not signals:
            signals.append(number)
            task.cancel()
            # Supervisors send it to the process and again to its group.
            loop.remove_signal_handler(signal.SIGTERM)
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
        elif number == signal.SIGINT:
            # Asked twice: whatever the clean stop is waiting for, the user is not.
            os._exit(_SIGNALLED + number)

    endings = {signal.SIGINT, signal.SIGTERM}
    for number in endings:
        with suppress(NotImplementedError):  # On Windows, Ctrl-C comes as KeyboardInterrupt.
            loop.add_signal_handler(number, stop, number)
    if sys.platform != "win32":
        # `main` has held them back until now.
        has_come = endings & signal.sigpending()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, endings)
        if has_come:
            await loop.create_future()
    await command(shell)
    await shell.out.drain()


def _report(out: Output, error: Exception) -> int:
    code, advice = next(
        ((code, advice) for kind, code, advice in _OUTCOMES if isinstance(error, kind)), (FAILURE, "")
    )
    message = out.renderer.error(error)
    match parts_of(message_of(error)):
        case [CannotOpen(), *_]:
            advice = "`modbus-aio ports` lists the serial ports"
        case [CannotListen(), *_]:
            advice = "try another port, or an address that this machine has"
    if code == FAILURE and isinstance(error, OSError) and error.strerror:
        message = f"{error.filename or 'cannot write'}: {error.strerror}"
    # Only these two errors have several lines. In any other, a line break is data, and is shown escaped.
    first, *more = message.split("\n") if isinstance(error, mb.ProfileError | mb.SiteError) else [message]
    out.say(f"error: {first}", "red")
    for line in (*more, *getattr(error, "__notes__", ()), *filter(None, [advice])):
        out.say(f"  {line}")
    return error.code if isinstance(error, Failure) else code
