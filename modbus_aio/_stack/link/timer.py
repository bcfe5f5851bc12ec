"""A clock and a timer fine enough for t3.5, on any event loop.

asyncio rounds its timers up to whole milliseconds. uvloop's clock counts whole milliseconds, and its timers
fire early. So the time comes straight from the system, and serial lines wake through a timerfd.
"""

import asyncio
import os
import sys
import time
from collections.abc import Callable
from math import inf

from ..c_extension import lib

Clock = Callable[[], float]

# Before Python 3.13, Windows' monotonic clock ticks every 16 ms.
_SYSTEM_CLOCK = time.monotonic if time.get_clock_info("monotonic").resolution < 1e-5 else time.perf_counter
# Waking takes time, so for a short wait a timerfd is set early, by a little less than it lately took.
_SHORT_WAIT, _MARGIN, _LONGEST_LEAD = 0.01, 15e-6, 200e-6


def clock_of(loop: asyncio.AbstractEventLoop) -> Clock:
    """The system's clock, unless the loop keeps a time of its own, as a simulation does."""
    if (
        isinstance(loop, asyncio.BaseEventLoop)
        and getattr(loop.time, "__func__", None) is not asyncio.BaseEventLoop.time
    ):
        return loop.time
    return _SYSTEM_CLOCK


def _open_timerfd() -> tuple[int, Callable[[int, float], object]] | None:
    if lib:
        fd = lib.timer_open()
        return (fd, lib.timer_arm) if fd >= 0 else None
    if sys.version_info >= (3, 13) and sys.platform == "linux":
        try:
            fd = os.timerfd_create(time.CLOCK_MONOTONIC, flags=os.TFD_NONBLOCK | os.TFD_CLOEXEC)
        except OSError:
            return None
        return fd, lambda fd, seconds: os.timerfd_settime(fd, initial=min(seconds, 1e9))
    return None


class Timer:
    """Calls back at the earliest time asked for, and then forgets all the times.

    It is never put off, so a busy link does not pay for a timer per request. The callback looks at the
    clock, which also makes an early call harmless, and asks again for what it still needs.
    """

    __slots__ = ("_callback", "_handle", "_hastened", "_lead", "_loop", "_timerfd", "clock", "due")

    def __init__(self, callback: Callable[[], None], *, precise: bool = False) -> None:
        self._callback = callback
        self._loop = asyncio.get_running_loop()
        self.clock = clock_of(self._loop)
        self.due = inf
        self._handle: asyncio.Handle | None = None
        self._lead, self._hastened = 0.0, False
        self._timerfd = _open_timerfd() if precise and self.clock is _SYSTEM_CLOCK else None
        if self._timerfd:
            self._loop.add_reader(self._timerfd[0], self._fire)

    def wake_by(self, when: float) -> None:
        if when >= self.due:
            return
        self.due = when
        delay = when - self.clock()
        if self._timerfd:
            fd, arm = self._timerfd
            self._hastened = 2 * self._lead < delay < _SHORT_WAIT
            # A time of 0 would stop it.
            arm(fd, max(delay - self._lead if self._hastened else delay, 1e-8))
            return
        if self._handle:
            self._handle.cancel()
        if delay <= 0:
            self._handle = self._loop.call_soon(self._fire)
        else:
            # uvloop would round less than a millisecond down to nothing, and spin.
            least = 0.001 if self.clock is _SYSTEM_CLOCK else 1e-9
            self._handle = self._loop.call_later(max(delay, least), self._fire)

    def close(self) -> None:
        """Ignores all requests from now on."""
        self.due, self._callback = -inf, lambda: None
        if self._handle:
            self._handle.cancel()
        if self._timerfd:
            self._loop.remove_reader(self._timerfd[0])
            os.close(self._timerfd[0])
        self._handle = self._timerfd = None

    def _fire(self) -> None:
        due, self.due, self._handle = self.due, inf, None
        if self._hastened:
            lateness = self.clock() - due
            # Quick to shrink and slow to grow, since waking early costs a second wake.
            change = lateness - _MARGIN
            self._lead = min(max(self._lead + min(change, change / 4, _MARGIN), 0.0), _LONGEST_LEAD)
            if lateness < 0:
                self.wake_by(due)
                return
        try:
            self._callback()
        finally:
            if self._timerfd and self.due == inf:
                fd, arm = self._timerfd
                arm(fd, 0.0)
