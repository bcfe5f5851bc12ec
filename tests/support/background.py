"""Devices on a thread of their own, for code that blocks the test's."""

import asyncio
import threading
import time
from concurrent.futures import Future
from contextlib import contextmanager

import modbus_aio as mb

PATIENCE = 20


@contextmanager
def in_background(opener):
    """Enters the async context manager `opener()` on another thread's loop, and gives what that gives."""
    opened, leave = Future(), Future()

    async def keep():
        try:
            async with opener() as value:
                opened.set_result(value)
                await asyncio.wrap_future(leave)
        except Exception as error:
            opened.set_exception(error)

    thread = threading.Thread(target=asyncio.run, args=(keep(),))
    thread.start()
    try:
        yield opened.result(PATIENCE)
    finally:
        leave.set_result(None)
        thread.join()


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


class Gated(mb.DataStore):
    """Each register holds its own address. A read of SLOW is not answered until `gate` is set."""

    SLOW = 99

    def __init__(self):
        super().__init__(holding_registers={0: range(100)}, coils={0: [False] * 8})
        self.reached, self.gate = threading.Event(), threading.Event()

    async def read_holding_registers(self, address, count):
        if address == self.SLOW:
            self.reached.set()
            while not self.gate.is_set():
                await asyncio.sleep(0.002)
        return super().read_holding_registers(address, count)
