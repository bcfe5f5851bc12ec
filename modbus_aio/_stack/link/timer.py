"""A clock and a timer that are fine enough for the silence between RTU frames, on any event loop.

That silence, t3.5, can be as short as 1.75 ms (Serial Line, section 2.5.1.1). The loops' own timers are too
coarse for it. asyncio rounds each wait up to whole milliseconds. uvloop's clock counts whole milliseconds,
and its timers can fire early.

So the time comes straight from the system. And where precision matters, the timer is a timerfd: a Linux file
descriptor that becomes readable at a given time, which the loop watches as it does a socket.
All times in this module are in seconds.
"""

import asyncio
import os
import sys
import time
from collections.abc import Callable
from math import inf

from ..c_extension import lib

Clock = Callable[[], float]
# A timerfd's descriptor, and the function `arm(descriptor, delay)` that sets it. A delay of 0 stops it.
_TimerFd = tuple[int, Callable[[int, float], object]]

# Before Python 3.13, `time.monotonic` on Windows advances only every 16 ms. `perf_counter` is finer there.
_IS_MONOTONIC_FINE = time.get_clock_info("monotonic").resolution < 10e-6
_SYSTEM_CLOCK = time.monotonic if _IS_MONOTONIC_FINE else time.perf_counter

# Only a wait shorter than this gets a lead (see `Timer`). In a longer one, the lateness hardly counts.
_SHORT_WAIT = 0.01
# The lead is adjusted so that the timer fires about this late. Aiming at 0 would often make it fire early.
_TARGET_LATENESS = 15e-6
# The most by which the lead grows at one time, and the most that it can be.
_MAX_LEAD_STEP = 15e-6
_MAX_LEAD = 200e-6

# A timerfd that should fire at once is given this delay, since 0 would stop it.
_MIN_TIMERFD_DELAY = 1e-8
# The longest delay that fits the system's `time_t` even where that has 32 bits.
_MAX_TIMERFD_DELAY = 1e9
# The least delay for a timer of the loop. uvloop would round a shorter one down to 0 and fire too early,
# again and again.
_MIN_LOOP_DELAY = 0.001
# A simulated loop is exact. Its delay need only be long enough to move its clock forward.
_MIN_SIMULATED_DELAY = 1e-9


def clock_of(loop: asyncio.AbstractEventLoop) -> Clock:
    """Returns the system's clock, unless the loop keeps a simulated time of its own, as in tests."""
    if not isinstance(loop, asyncio.BaseEventLoop):
        return _SYSTEM_CLOCK  # It is another implementation, such as uvloop.
    # A simulation overrides or replaces the loop's `time`. `__func__` is the function behind a bound method.
    has_standard_time = getattr(loop.time, "__func__", None) is asyncio.BaseEventLoop.time
    return _SYSTEM_CLOCK if has_standard_time else loop.time


def _open_timerfd() -> _TimerFd | None:
    """Opens a timerfd through our C extension or through Python 3.13. Returns None if neither can."""
    if lib:
        fd = lib.timer_open()
        return (fd, lib.timer_arm) if fd >= 0 else None
    if sys.version_info >= (3, 13) and sys.platform == "linux":

        def arm(fd: int, delay: float) -> None:
            os.timerfd_settime(fd, initial=min(delay, _MAX_TIMERFD_DELAY))

        try:
            return os.timerfd_create(time.CLOCK_MONOTONIC, flags=os.TFD_NONBLOCK | os.TFD_CLOEXEC), arm
        except OSError:
            return None
    return None


class Timer:
    """Calls `callback` at the earliest of the times that were asked for, and then forgets all of them.

    For example, after `wake_by(5)`, `wake_by(3)` and `wake_by(4)` there is one call, at 3. The callback must
    look at the clock, do what is due, and ask again for the times that it still needs. A call with nothing
    due is therefore harmless, and a time is never cancelled. That is what makes this cheap: a thousand
    requests that are answered before the first one's timeout set the timer only once.

    With `precise`, a timerfd is used if the system has one. Even that fires late, by the time that the system
    takes to wake the process. So for a short wait it is set early by a lead, which is learnt from how late
    it has been. If waking takes 60 microseconds, the lead grows to about 45, and the call is about 15 late.
    """

    __slots__ = ("_callback", "_is_set_early", "_lead", "_loop", "_loop_timer", "_timerfd", "clock", "due")

    def __init__(self, callback: Callable[[], None], *, precise: bool = False) -> None:
        self._callback = callback
        self._loop = asyncio.get_running_loop()
        self.clock = clock_of(self._loop)
        # When the callback will next be called. It is infinite if no time has been asked for.
        self.due = inf
        # The loop's own timer, while one is set. It is used only if there is no timerfd.
        self._loop_timer: asyncio.Handle | None = None
        self._lead = 0.0
        # Whether the lead was taken off the present wait.
        self._is_set_early = False
        # A timerfd runs in real time, so it is of no use in a simulation.
        self._timerfd = _open_timerfd() if precise and self.clock is _SYSTEM_CLOCK else None
        if self._timerfd:
            fd, _ = self._timerfd
            self._loop.add_reader(fd, self._fire)

    def wake_by(self, when: float) -> None:
        """Asks for a call at the time `when` or sooner. The call is never made from inside this method."""
        if when >= self.due:
            return
        self.due = when
        delay = when - self.clock()

        if self._timerfd:
            # A wait gets the lead only if more than half of the wait is then left.
            self._is_set_early = 2 * self._lead < delay < _SHORT_WAIT
            if self._is_set_early:
                delay -= self._lead
            fd, arm = self._timerfd
            arm(fd, max(delay, _MIN_TIMERFD_DELAY))
            return

        if self._loop_timer:
            self._loop_timer.cancel()
        if delay <= 0:
            self._loop_timer = self._loop.call_soon(self._fire)
        else:
            min_delay = _MIN_LOOP_DELAY if self.clock is _SYSTEM_CLOCK else _MIN_SIMULATED_DELAY
            self._loop_timer = self._loop.call_later(max(delay, min_delay), self._fire)

    def close(self) -> None:
        """Stops the timer for good. Calling this again does no harm."""
        # No time is earlier than this, so `wake_by` does nothing from now on.
        self.due = -inf
        # The callback refers to our owner, which refers to us. Dropping it lets both be freed at once.
        self._callback = lambda: None
        if self._loop_timer:
            self._loop_timer.cancel()
            self._loop_timer = None
        if self._timerfd:
            fd, _ = self._timerfd
            self._loop.remove_reader(fd)
            os.close(fd)
            self._timerfd = None

    def _fire(self) -> None:
        """The loop calls this when its timer is due, or when the timerfd is readable."""
        due = self.due
        self.due = inf
        self._loop_timer = None

        if self._is_set_early:
            lateness = self.clock() - due
            excess = lateness - _TARGET_LATENESS
            # The lead grows slowly and shrinks at once, because firing early costs a second wake-up.
            if excess > 0:
                self._lead = min(self._lead + min(excess / 4, _MAX_LEAD_STEP), _MAX_LEAD)
            else:
                self._lead = max(self._lead + excess, 0.0)
            if lateness < 0:
                # The lead was too long, so wait for the rest of the time.
                self.wake_by(due)
                return

        try:
            self._callback()
        finally:
            # A timerfd that has fired stays readable until it is set again. If the callback has not asked
            # for a new time, it must be stopped, or the loop would call this method without end.
            if self._timerfd and self.due == inf:
                fd, arm = self._timerfd
                arm(fd, 0.0)
