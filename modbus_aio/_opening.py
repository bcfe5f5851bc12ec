"""What `open_master` and `open_slave` return, and what it opens."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Coroutine, Generator
from typing import Any, Generic, Self, TypeVar


class Closable(ABC):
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


class Opening(Coroutine[Any, Any, Opened], Generic[Opened]):
    """Await it, or use it with `async with`, which also closes."""

    def __init__(self, start: Callable[[], Awaitable[Opened]]) -> None:
        self._start = start
        self._steps: Generator[Any, Any, Opened] | None = None

    def __await__(self) -> Generator[Any, Any, Opened]:
        self._steps = self._steps or self._start().__await__()
        return self._steps

    # Being a coroutine lets it be given to create_task as well.
    def send(self, value: Any, /) -> Any:
        return self.__await__().send(value)

    def throw(self, *error: Any) -> Any:
        return self.__await__().throw(*error)

    def close(self) -> None:
        if self._steps:
            self._steps.close()

    async def __aenter__(self) -> Opened:
        self._opened = await self._start()
        return self._opened

    async def __aexit__(self, *_: object) -> None:
        await self._opened.close()
