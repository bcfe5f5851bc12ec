"""Decides from the outcomes of a cycle's requests whether a device is down, or only ignores some points.

A device is down when every point that was asked for has failed with an error that says that nobody is there.
"""

import asyncio
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from ..._devices.instruments import Instrument, Reading
from ..._devices.text import printable
from ..._stack.errors import GatewayPathUnavailable, GatewayTargetSilent, LinkError, ResponseTimeout
from ..._stack.log import logger
from .clock import wall_time
from .file.hint_rendering import error_text

# The errors of a request that the device has not answered.
_SILENCES = (ResponseTimeout, GatewayTargetSilent)
# Those, and the errors of a request that had no way to reach the device.
ABSENCES = (*_SILENCES, LinkError, GatewayPathUnavailable)

# The seconds for which an ignored point is left alone after its first miss in a row, after its second, and so
# on. The first pauses are short, because noise on the line may be the cause.
_PAUSES = (0.0, 3.0, 10.0, 30.0, 100.0, 300.0)
# An ignored point is logged at this many misses in a row.
_LOGGED_AFTER = 3


def are_all_absent(readings: Mapping[str, Reading]) -> bool:
    return all(isinstance(each.error, ABSENCES) for each in readings.values())


def raise_if_all_absent(readings: Mapping[str, Reading]) -> None:
    """Raises the first point's error if the readings show that the device is down."""
    if are_all_absent(readings):
        raise next(each.error for each in readings.values() if each.error)


async def read_unless_silent(instrument: Instrument, names: Sequence[str]) -> dict[str, Reading]:
    """A partial read that ends if its first request times out, so that a dead device holds the line once."""
    with instrument._fetcher.giving_up_early():
        return await instrument.read(*names, partial=True)


@dataclass(frozen=True, slots=True)
class _IgnoredPoint:
    # The reading of its last miss.
    reading: Reading
    # Its misses in a row.
    misses: int
    # The loop's time from which it is asked for again.
    next_try: float


class IgnoredPoints:
    """The points of one device that get no reply while other points do.

    Each try holds the line for a whole timeout, so they are tried less and less often.
    """

    def __init__(self, device: str) -> None:
        self._device = printable(device)
        self._now = asyncio.get_running_loop().time
        self._points: dict[str, _IgnoredPoint] = {}

    def __bool__(self) -> bool:
        return bool(self._points)

    def __contains__(self, name: object) -> bool:
        return name in self._points

    def due(self, names: Iterable[str]) -> list[str]:
        """Those of the named points that are ignored, and whose pause is over."""
        now = self._now()
        return [name for name in names if name in self and self._points[name].next_try <= now]

    def end_pauses(self) -> None:
        """Has all the points tried in the next cycle. An outage may have been why they failed."""
        self._points = {name: replace(each, next_try=self._now()) for name, each in self._points.items()}

    def last_failure(self, name: str) -> Reading:
        """The reading that a point gets in a cycle in which it is not asked for."""
        return replace(self._points[name].reading, time=wall_time())

    def update(self, readings: Mapping[str, Reading]) -> None:
        """Takes in the readings of the points that were asked for, and logs what has changed."""
        gone = []
        back = []
        for name, reading in readings.items():
            before = self._points.pop(name, None)
            misses = before.misses if before else 0
            if isinstance(reading.error, _SILENCES):
                pause = _PAUSES[min(misses, len(_PAUSES) - 1)]
                self._points[name] = _IgnoredPoint(reading, misses + 1, self._now() + pause)
                if misses + 1 == _LOGGED_AFTER:
                    gone.append(name)
            elif misses >= _LOGGED_AFTER:
                back.append(name)
        if gone:
            error = readings[gone[0]].error
            assert error
            logger.warning(
                "device %s does not answer for %s, which will be asked for only now and then: %s",
                self._device,
                printable(", ".join(gone)),
                error_text(error),
            )
        if back:
            logger.warning("device %s answers for %s again", self._device, printable(", ".join(back)))
