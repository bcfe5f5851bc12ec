"""What `open_master` and `open_slave` return, what it opens, and what both say when they are misused."""

import asyncio
import warnings
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Coroutine, Generator
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

_WITHOUT_AWAIT = "For a master in code without `await`, use modbus_aio.blocking.open_master()."
_AWAIT_IT = f"Put `await` before the call that opens it, or use `async with`. {_WITHOUT_AWAIT}"


def other_loop_error(own: asyncio.AbstractEventLoop) -> RuntimeError:
    if own.is_closed():
        where = "that has ended, as each asyncio.run() ends its own. Open and use it in one asyncio.run()"
    else:
        where = "other than this one. Open and use it in one loop, or call asyncio.run_coroutine_threadsafe()"
    return RuntimeError(f"the master was opened in an event loop {where}. {_WITHOUT_AWAIT}")


class _PlainWith(TypeError, AttributeError):
    """A `with` statement raises the one, and `hasattr` expects the other."""


class _OnlyAsyncWith:
    # To type checkers, and to code that tells the two kinds of context manager apart, there is no such thing.
    if not TYPE_CHECKING:

        @property
        def __enter__(self):
            self._excuse()
            raise _PlainWith(
                f"a plain `with` cannot open or close this: write `async with`. {_WITHOUT_AWAIT}"
            )

    def _excuse(self) -> None:
        """The mistake has been reported."""


class Closable(_OnlyAsyncWith, ABC):
    """Closes once, however many tasks ask, and all the way even if they are cancelled."""

    _closing: asyncio.Task[None] | None = None

    @abstractmethod
    def _begin_closing(self) -> Coroutine[Any, Any, None]:
        """Stops taking new work before it returns, and gives the rest of the job."""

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
        self._steps: Generator[Any, Any, Opened] | None = None
        self._is_forgotten = True

    def __del__(self) -> None:
        if self._is_forgotten:
            message = f"nothing was opened, since the call was never awaited. {_AWAIT_IT}"
            warnings.warn(message, RuntimeWarning, stacklevel=2)

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            # Tools probe coroutines for such names, and those are no mistake of the caller's.
            if name.startswith(("_", "cr_", "gi_")):
                raise AttributeError(name)
            self._excuse()
            raise AttributeError(f"there is no {name!r} yet, since nothing has been opened. {_AWAIT_IT}")

    def __await__(self) -> Generator[Any, Any, Opened]:
        self._steps = self._steps or self._open().__await__()
        return self._steps

    # Being a coroutine lets it be given to create_task as well.
    def send(self, value: Any, /) -> Any:
        return self.__await__().send(value)

    def throw(self, *error: Any) -> Any:
        self._excuse()
        return self.__await__().throw(*error)

    def close(self) -> None:
        self._excuse()
        if self._steps:
            self._steps.close()

    async def __aenter__(self) -> Opened:
        self._opened = await self._open()
        return self._opened

    async def __aexit__(self, *_: object) -> None:
        await self._opened.close()

    async def _open(self) -> Opened:
        self._excuse()
        return await self._start()

    def _excuse(self) -> None:
        self._is_forgotten = False
