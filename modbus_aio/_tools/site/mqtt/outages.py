"""When to try the broker again, and what to log: once when it goes, and once when it returns."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from ...._devices.text import printable
from ...._stack.log import logger
from ..settings import MqttSettings
from .connection import Rejected

_FIRST_PAUSE = 0.1
_LONGEST_PAUSE = 5.0
# A connection that lasts so many seconds ends a run of losses.
_STABLE_AFTER = 15.0
_FLAPPING = 3


class Outages:
    def __init__(self, settings: MqttSettings) -> None:
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        self._name = f"the broker at {host}:{settings.port}"
        self._pause = _FIRST_PAUSE
        self._brief_connections = 0
        # The causes that were logged in this outage.
        self._told: set[str] = set()

    def lost(self, cause: Exception) -> float:
        """Returns the seconds to wait. A rejection is news even in an outage, since someone must act."""
        text = printable(str(cause))
        if not self._told or (isinstance(cause, Rejected) and text not in self._told):
            self._told.add(text)
            logger.warning("no connection to %s: %s; trying again", self._name, text)
        pause, self._pause = self._pause, min(2 * self._pause, _LONGEST_PAUSE)
        return pause

    @contextmanager
    def connected(self) -> Iterator[None]:
        """A broker that keeps hanging up has returned only once it has stopped that."""
        self._brief_connections += 1
        if self._brief_connections <= _FLAPPING:
            self._returned()
        elif self._brief_connections == _FLAPPING + 1:
            logger.warning(
                "%s keeps hanging up; does it refuse a topic, or has another site the same one?", self._name
            )
        timer = asyncio.get_running_loop().call_later(_STABLE_AFTER, self._proved_stable)
        try:
            yield
        finally:
            timer.cancel()

    def _proved_stable(self) -> None:
        self._pause, self._brief_connections = _FIRST_PAUSE, 0
        self._returned()

    def _returned(self) -> None:
        if self._told:
            self._told.clear()
            logger.warning("%s is connected again", self._name)
