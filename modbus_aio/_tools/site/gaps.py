"""The times in which a line is not needed by the devices that answer."""

import asyncio
from collections.abc import AsyncIterator, Hashable
from contextlib import asynccontextmanager, suppress
from math import inf

# The master may hold a request for a silent unit back by half its timeout.
_USABLE_SHARE = 0.6
_SHORTEST_TIMEOUT = 0.05
# On a line that is never idle, a probe goes after this long all the same.
_PATIENCE = 5.0


class Gaps:
    """Devices that are down take turns to be probed, each in a gap between the cycles of the others."""

    def __init__(self) -> None:
        self._now = asyncio.get_running_loop().time
        # When each live device next needs the line. That is in the past while it is being read.
        self._due: dict[Hashable, float] = {}
        self._begun = asyncio.Event()
        self._turn = asyncio.Lock()
        self._found_at = -inf

    @property
    def has_live_devices(self) -> bool:
        return bool(self._due)

    def expect(self, device: Hashable, due: float) -> None:
        self._due[device] = due
        self._look_for_gap()

    def forget(self, device: Hashable) -> None:
        if self._due.pop(device, None) is not None:
            self._look_for_gap()

    @asynccontextmanager
    async def turn(self, timeout: float) -> AsyncIterator[float]:
        """Gives as much of the timeout as fits into the gap. The block raises if it finds nobody."""
        async with self._turn:
            yield await self._wait_for_gap(timeout)
            self._found_at = self._now()

    async def _wait_for_gap(self, timeout: float) -> float:
        # Devices often return together, so one that has been found lets the next go at once.
        is_hopeful, self._found_at = self._now() < self._found_at + _PATIENCE, -inf
        if is_hopeful or self._usable() >= timeout:
            return timeout
        self._begun.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE):
                await self._begun.wait()
        return min(timeout, max(self._usable(), _SHORTEST_TIMEOUT))

    def _usable(self) -> float:
        return _USABLE_SHARE * (min(self._due.values(), default=inf) - self._now())

    def _look_for_gap(self) -> None:
        if self._turn.locked() and self._usable() > 0:
            self._begun.set()
