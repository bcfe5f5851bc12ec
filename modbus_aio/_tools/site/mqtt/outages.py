"""Decides when to try the broker again, and logs once when it goes and once when it returns."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from ...._devices.text import printable
from ...._stack.log import OutageLog, logger
from ..settings import MqttSettings
from .connection import Rejected

# The pause between attempts to connect doubles from the first to the longest, in seconds.
_FIRST_PAUSE = 0.1
_LONGEST_PAUSE = 5.0
# A connection that has lasted this many seconds counts as stable.
_STABLE_AFTER = 15.0
# After this many connections in a row that were not stable, the broker counts as flapping.
_FLAPPING = 3


class Outages:
    def __init__(self, settings: MqttSettings) -> None:
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        self._name = f"the broker at {host}:{settings.port}"
        self._pause = _FIRST_PAUSE
        self._brief_connections = 0
        self._log = OutageLog()

    def lost(self, cause: Exception) -> float:
        """Notes that a connection has failed or ended. Returns the seconds to wait before the next."""
        message = f"no connection to {self._name}: {printable(str(cause))}; trying again"
        if isinstance(cause, Rejected) and not self._log.has_logged(message):
            # A rejection is logged even during an outage, because someone has to act on it.
            self._log.update(message)
        else:
            self._log.begin(message)
        pause = self._pause
        self._pause = min(2 * pause, _LONGEST_PAUSE)
        return pause

    @contextmanager
    def connected(self) -> Iterator[None]:
        """Surrounds the life of a connection. A flapping broker counts as back only once one is stable."""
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
        self._pause = _FIRST_PAUSE
        self._brief_connections = 0
        self._returned()

    def _returned(self) -> None:
        self._log.end(f"{self._name} is connected again")
