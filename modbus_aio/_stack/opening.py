"""Opening and closing, as masters, slaves, sniffers and sites all do it.

A function such as `open_master` returns an `Opening`, which opens a `Closable`. Much of this module serves to
explain two common mistakes: a forgotten `await`, and `with` in place of `async with`.
"""

import asyncio
import warnings
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Coroutine, Generator
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

_WITHOUT_AWAIT = "For a master in code without `await`, use modbus_aio.blocking.open_master()."
_AWAIT_IT = f"Put `await` before the call that opens it, or use `async with`. {_WITHOUT_AWAIT}"


def other_loop_error(own: asyncio.AbstractEventLoop) -> RuntimeError:
    """The error for a master that is used outside `own`, the event loop in which it was opened."""
    if own.is_closed():
        where = "that has ended, as each asyncio.run() ends its own. Open and use it in one asyncio.run()"
    else:
        where = "other than this one. Open and use it in one loop, or call asyncio.run_coroutine_threadsafe()"
    return RuntimeError(f"the master was opened in an event loop {where}. {_WITHOUT_AWAIT}")


class _PlainWith(TypeError, AttributeError):
    """The error for `with` in place of `async with`.

    Python raises TypeError for that mistake. It is an AttributeError too, so that `hasattr` returns False.
    """


class _OnlyAsyncWith:
    """Gives a plain `with` an error that says what to write instead."""

    # Type checkers must not see `__enter__`, or they would accept the mistake. It is a property that raises,
    # so that code which looks for it, to tell the two kinds of context manager apart, does not find it.
    if not TYPE_CHECKING:

        @property
        def __enter__(self):
            self._suppress_warning()
            raise _PlainWith(
                f"a plain `with` cannot open or close this: write `async with`. {_WITHOUT_AWAIT}"
            )

    def _suppress_warning(self) -> None:
        """Turns off the warning about a forgotten `await`. Only an `Opening` has one."""


class Closable(_OnlyAsyncWith, ABC):
    """An open object. It closes once, however many tasks ask, and fully even if they are cancelled."""

    _closing: asyncio.Task[None] | None = None

    @abstractmethod
    def _begin_closing(self) -> Coroutine[Any, Any, None]:
        """Stops taking new work at once, and returns a coroutine that does the rest of the closing."""

    async def close(self) -> None:
        """Closes, and returns when no task, timer, thread or descriptor is left. It may be called again."""
        if not self._closing:
            self._closing = asyncio.create_task(self._begin_closing())
        await asyncio.shield(self._closing)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


Opened = TypeVar("Opened", bound=Closable)


class Opening(_OnlyAsyncWith, Coroutine[Any, Any, Opened], Generic[Opened]):
    """A master, slave, sniffer or site that is not open yet. An `open_...` function makes it.

    Await an `Opening[Master]` to get the `Master`, which you must close later. Or use it with `async with`,
    which closes the master at the end of the block.
    """

    def __init__(self, start: Callable[[], Awaitable[Opened]]) -> None:
        self._start = start
        # The running `_open`, once this has been awaited.
        self._steps: Generator[Any, Any, Opened] | None = None
        # This holds until the opening starts, or until an error has told the user of the mistake.
        self._is_forgotten = True

    def __del__(self) -> None:
        if self._is_forgotten:
            message = f"nothing was opened, since the call was never awaited. {_AWAIT_IT}"
            warnings.warn(message, RuntimeWarning, stacklevel=2)

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            # asyncio and debuggers look for such names on a coroutine. That is no mistake of the user's.
            if name.startswith(("_", "cr_", "gi_")):
                raise AttributeError(name)
            self._suppress_warning()
            raise AttributeError(f"there is no {name!r} yet, since nothing has been opened. {_AWAIT_IT}")

    def __await__(self) -> Generator[Any, Any, Opened]:
        if self._steps is None:
            self._steps = self._open().__await__()
        return self._steps

    # `send`, `throw` and `close` make this a coroutine, so that `asyncio.create_task` accepts it too.
    def send(self, value: Any, /) -> Any:
        return self.__await__().send(value)

    def throw(self, *error: Any) -> Any:
        self._suppress_warning()
        return self.__await__().throw(*error)

    def close(self) -> None:
        self._suppress_warning()
        if self._steps:
            self._steps.close()

    async def __aenter__(self) -> Opened:
        self._opened = await self._open()
        return self._opened

    async def __aexit__(self, *_: object) -> None:
        await self._opened.close()

    async def _open(self) -> Opened:
        self._suppress_warning()
        return await self._start()

    def _suppress_warning(self) -> None:
        self._is_forgotten = False
