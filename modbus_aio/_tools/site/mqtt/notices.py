"""Warnings that must not flood a log that runs for months."""

import asyncio
import math

from ...._devices.text import printable
from ...._stack.log import logger

# In each period of this many seconds, at most so many subjects are logged.
_PERIOD = 600.0
_MOST_SUBJECTS = 20


class Notices:
    """Logs each subject at most once in ten minutes, and only so many subjects in that time."""

    def __init__(self) -> None:
        self._since = -math.inf
        self._told: set[str] = set()

    def warn(self, subject: str, message: str) -> None:
        if (now := asyncio.get_running_loop().time()) >= self._since + _PERIOD:
            self._since = now
            self._told.clear()
        if subject not in self._told and len(self._told) < _MOST_SUBJECTS:
            self._told.add(subject)
            logger.warning("%s", printable(message))
