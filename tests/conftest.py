import asyncio
import gc
import inspect
import threading

import pytest
import uvloop
from hypothesis import HealthCheck, settings

from .support.leaks import open_descriptors, watching_the_loop

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# libuv opens a pipe with its first loop, and keeps it.
uvloop.new_event_loop().close()


@pytest.fixture(autouse=True)
def nothing_is_left_behind(request):
    """Every test doubles as a test that closing leaves no task, timer, thread or descriptor."""
    threads, descriptors = set(threading.enumerate()), open_descriptors()
    if inspect.iscoroutinefunction(request.function):
        request.getfixturevalue("clean_loop")
    yield
    assert not [each for each in set(threading.enumerate()) - threads if each.name == "modbus_aio"]
    if not inspect.iscoroutinefunction(request.function) and not open_descriptors() <= descriptors:
        gc.collect()
        assert open_descriptors() <= descriptors


@pytest.fixture
async def clean_loop():
    descriptors = open_descriptors()
    async with watching_the_loop():
        yield
    await asyncio.sleep(0)
    assert open_descriptors() <= descriptors
