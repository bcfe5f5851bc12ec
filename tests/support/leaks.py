import asyncio
import os
from contextlib import asynccontextmanager


def open_descriptors():
    folder = "/proc/self/fd" if os.path.isdir("/proc/self/fd") else "/dev/fd"
    return {name for name in os.listdir(folder) if os.path.lexists(f"{folder}/{name}")}


@asynccontextmanager
async def watching_the_loop():
    """Fails on an error that reached the loop's handler, and on a task or timer of ours left over."""
    loop, errors = asyncio.get_running_loop(), []
    loop.set_exception_handler(lambda _, context: errors.append(context))
    yield
    assert not errors
    assert not [task for task in asyncio.all_tasks() if "modbus_aio" in repr(task.get_coro().cr_code)]
    timers = [timer for timer in getattr(loop, "_scheduled", ()) if not timer.cancelled()]
    assert not [
        timer for timer in timers if getattr(timer._callback, "__module__", "").startswith("modbus_aio._")
    ]
