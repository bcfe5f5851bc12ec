"""An event loop on a simulated clock, which jumps to the next timer whenever nothing is ready."""

import asyncio
import functools
import selectors

import pytest

from .leaks import watching_the_loop


class _JumpingSelector(selectors.DefaultSelector):
    now = 1000.0

    def select(self, timeout=None):
        events = super().select(0)
        if not events:
            assert timeout is not None, "the test waits for something that will never happen"
            self.now += timeout
        return events


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self._jumping = _JumpingSelector()
        super().__init__(self._jumping)

    def time(self):
        return self._jumping.now

    def stall(self, seconds):
        """As if a callback had blocked the loop for this long."""
        self._jumping.now += seconds


def on_virtual_clock(test):
    async def watched(*args, **kwargs):
        async with watching_the_loop():
            await test(*args, **kwargs)

    @functools.wraps(test)
    def run(*args, **kwargs):
        with asyncio.Runner(loop_factory=VirtualLoop) as runner:
            runner.run(watched(*args, **kwargs))

    return run


def now():
    return asyncio.get_running_loop().time()


def about(seconds, within=1e-4):
    return pytest.approx(seconds, abs=within)


async def until(condition, timeout=10):
    """Waits for something that another process, thread or socket brings about."""
    async with asyncio.timeout(timeout):
        while not condition():
            await asyncio.sleep(0.002)
