"""The package's loggers, and a helper that keeps an outage from filling the log."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

logger = logging.getLogger("modbus_aio")
frame_logger = logging.getLogger("modbus_aio.frames")
# The level at which a link logs that it is lost or open again. Each link reads this once, when it is made.
outage_level = ContextVar("outage_level", default=logging.WARNING)


@contextmanager
def quiet_links() -> Iterator[None]:
    """Links that are made within this block log their outages only for debugging. Their owner logs them."""
    token = outage_level.set(logging.DEBUG)
    try:
        yield
    finally:
        outage_level.reset(token)


class OutageLog:
    """Logs once that something has failed and once that it works again, however often it is told."""

    def __init__(self, level: int = logging.WARNING, *, end_level: int | None = None) -> None:
        self._level = level
        self._end_level = level if end_level is None else end_level
        # The messages that have been logged in the present outage, and the last of them.
        self._logged: set[str] = set()
        self._last = ""

    @property
    def is_down(self) -> bool:
        return bool(self._logged)

    def has_logged(self, message: str) -> bool:
        """Whether this message has been logged in the present outage."""
        return message in self._logged

    def begin(self, message: str) -> None:
        """Begins an outage and logs the message, unless there is an outage already."""
        if not self.is_down:
            self.update(message)

    def update(self, message: str) -> None:
        """As `begin`, but during an outage it also logs a message that differs from the last one."""
        if not self.is_down or message != self._last:
            self._logged.add(message)
            self._last = message
            logger.log(self._level, "%s", message)

    def end(self, message: str) -> None:
        """Ends the outage and logs the message, if there is an outage."""
        if self.is_down:
            self._logged.clear()
            logger.log(self._end_level, "%s", message)
