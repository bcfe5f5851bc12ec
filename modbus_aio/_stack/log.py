"""The package's loggers."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

logger = logging.getLogger("modbus_aio")
frame_logger = logging.getLogger("modbus_aio.frames")
# At which a link logs that it is lost and open again. It keeps the level that held when it was opened.
outage_level = ContextVar("outage_level", default=logging.WARNING)


@contextmanager
def quiet_links() -> Iterator[None]:
    """Around the opening of links whose owner logs their outages itself."""
    token = outage_level.set(logging.DEBUG)
    try:
        yield
    finally:
        outage_level.reset(token)
