"""Tells a device that has gone from one that answers badly."""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import closing

from ..._devices.instruments import Instrument, Reading
from ..._stack.errors import GatewayPathUnavailable, GatewayTargetSilent, LinkError, ResponseTimeout
from ..._stack.hints import Subject, compose
from ..._stack.master.unit import Unit

SILENCES = (ResponseTimeout, GatewayTargetSilent)
ABSENCES = (*SILENCES, LinkError, GatewayPathUnavailable)

_LOOKS_PER_TIMEOUT = 20


def are_all_absent(readings: Mapping[str, Reading]) -> bool:
    return all(isinstance(each.error, ABSENCES) for each in readings.values())


def raise_if_all_absent(readings: Mapping[str, Reading]) -> None:
    if are_all_absent(readings):
        raise next(each.error for each in readings.values() if each.error)


async def read_unless_silent(
    instrument: Instrument, names: Sequence[str], timeout: float, retries: int
) -> dict[str, Reading]:
    """Raises once a first request has used up its retries. The further ones would only hold the line up."""
    unit = instrument.unit
    try:
        async with asyncio.timeout(None) as limit:
            with closing(_Watchdog(unit, limit, timeout, retries)):
                return await instrument.read(*names, partial=True)
    except TimeoutError:
        attempts = f"any of {retries + 1} attempts" if retries else "a request"
        cause = f"no reply within {timeout:g} s to {attempts}"
        raise ResponseTimeout(compose(Subject(f"unit {unit.id}"), cause)) from None


class _Watchdog:
    def __init__(self, unit: Unit, limit: asyncio.Timeout, timeout: float, retries: int) -> None:
        self._unit, self._limit, self._timeout, self._retries = unit, limit, timeout, retries
        self._loop, self._before = asyncio.get_running_loop(), unit.counters
        self._timer = self._loop.call_later((retries + 1) * timeout, self._look)

    def close(self) -> None:
        self._timer.cancel()

    def _look(self) -> None:
        now = self._unit.counters
        if now.replies > self._before.replies:
            return
        if now.timeouts - self._before.timeouts > self._retries:
            self._limit.reschedule(self._loop.time())
        else:
            self._timer = self._loop.call_later(self._timeout / _LOOKS_PER_TIMEOUT, self._look)
