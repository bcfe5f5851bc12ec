"""Finds the gaps on a line: the times in which no device that is online needs it."""

import asyncio
from collections.abc import AsyncIterator, Hashable
from contextlib import asynccontextmanager, suppress
from math import inf

# The share of a gap that a probe's timeout may take. The master may first hold a request for a silent unit
# back by half its timeout.
_USABLE_SHARE = 0.6
# A probe's timeout is never cut below this many seconds.
_SHORTEST_TIMEOUT = 0.05
# On a line that is never idle, a probe is sent after this many seconds all the same.
_LONGEST_WAIT = 5.0
# Devices often return together. For this many seconds after one is found, the next probe waits for no gap.
_HOPEFUL_FOR = 5.0
# How long `let_cycles_end` waits at the most, in seconds.
_TIME_TO_END_CYCLES = 0.2


class Gaps:
    """Lets the devices that are down take turns to be probed, each between the cycles of the others."""

    def __init__(self) -> None:
        self._now = asyncio.get_running_loop().time
        # When each live device next needs the line. That is in the past while it is being read.
        self._due: dict[Hashable, float] = {}
        # An event for each task that is waiting for the next gap to begin. The newest is last.
        self._waiters: list[asyncio.Event] = []
        self._turn = asyncio.Lock()
        self._hopeful_until = -inf

    @property
    def has_live_devices(self) -> bool:
        return bool(self._due)

    def expect(self, device: Hashable, due: float) -> None:
        """The device has ended a cycle, and next needs the line at the loop's time `due`."""
        self._due[device] = due
        self._look_for_gap()

    def forget(self, device: Hashable) -> None:
        """The device has gone down."""
        if self._due.pop(device, None) is not None:
            self._look_for_gap()

    async def let_cycles_end(self) -> None:
        """Waits briefly for the live devices that are being read at present."""
        if self._usable_time() <= 0:
            await self._wait_for_next_gap(_TIME_TO_END_CYCLES)

    @asynccontextmanager
    async def turn(self, timeout: float) -> AsyncIterator[float]:
        """Waits for a probe's turn, and gives as much of its timeout as fits into the gap.

        The block must raise if the probe gets no answer.
        """
        async with self._turn:
            yield await self._fit_into_gap(timeout)
            self._hopeful_until = self._now() + _HOPEFUL_FOR

    async def _fit_into_gap(self, timeout: float) -> float:
        is_hopeful = self._now() < self._hopeful_until
        self._hopeful_until = -inf
        if is_hopeful or self._usable_time() >= timeout:
            return timeout
        await self._wait_for_next_gap(_LONGEST_WAIT)
        return min(timeout, max(self._usable_time(), _SHORTEST_TIMEOUT))

    async def _wait_for_next_gap(self, longest_wait: float) -> None:
        begun = asyncio.Event()
        self._waiters.append(begun)
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(longest_wait):
                    await begun.wait()
        finally:
            self._waiters.remove(begun)

    def _usable_time(self) -> float:
        """The seconds that a probe may take from now. That is negative while a live device is being read."""
        return _USABLE_SHARE * (min(self._due.values(), default=inf) - self._now())

    def _look_for_gap(self) -> None:
        if self._waiters and self._usable_time() > 0:
            # The newest waiter is woken first. At the start, that lets the devices that have not been tried
            # yet go before those that are known to be down.
            for begun in reversed(self._waiters):
                begun.set()
