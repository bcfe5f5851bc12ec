"""The points that meet silence while their device answers for others."""

import asyncio
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from ..._devices.instruments import Reading
from ..._devices.text import printable
from ..._stack.log import logger
from .clock import wall_time
from .file.hint_rendering import error_text
from .silence import SILENCES

# After each silence in a row. The first are short, since noise may be the cause.
_PAUSES = (0.0, 3.0, 10.0, 30.0, 100.0, 300.0)
_LOGGED_AFTER = 3


@dataclass(frozen=True, slots=True)
class _Silence:
    reading: Reading
    misses: int
    next_try: float


class IgnoredPoints:
    """Each try holds the line for a timeout, so they are tried less and less often."""

    def __init__(self, device: str) -> None:
        self._device = printable(device)
        self._now = asyncio.get_running_loop().time
        self._silences: dict[str, _Silence] = {}

    def __bool__(self) -> bool:
        return bool(self._silences)

    def __contains__(self, name: object) -> bool:
        return name in self._silences

    def due(self, names: Iterable[str]) -> list[str]:
        now = self._now()
        return [name for name in names if name in self and self._silences[name].next_try <= now]

    def try_all_next(self) -> None:
        """After an outage, whose beginning may have been the cause."""
        self._silences = {name: replace(each, next_try=self._now()) for name, each in self._silences.items()}

    def stand_in(self, name: str) -> Reading:
        """For a cycle in which it is not asked for."""
        return replace(self._silences[name].reading, time=wall_time())

    def note(self, readings: Mapping[str, Reading]) -> None:
        """Is told what came of the points that were asked for."""
        gone, back = [], []
        for name, reading in readings.items():
            misses = before.misses if (before := self._silences.pop(name, None)) else 0
            if isinstance(reading.error, SILENCES):
                pause = _PAUSES[min(misses, len(_PAUSES) - 1)]
                self._silences[name] = _Silence(reading, misses + 1, self._now() + pause)
                if misses + 1 == _LOGGED_AFTER:
                    gone.append(name)
            elif misses >= _LOGGED_AFTER:
                back.append(name)
        if gone:
            error = readings[gone[0]].error
            assert error
            logger.warning(
                "device %s does not answer for %s, which will be asked for only now and then: %s",
                *(self._device, printable(", ".join(gone)), error_text(error)),
            )
        if back:
            logger.warning("device %s answers for %s again", self._device, printable(", ".join(back)))
