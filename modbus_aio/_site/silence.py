"""Tells a device that has gone from one that answers badly."""

import asyncio
from collections.abc import Sequence

from .._errors import GatewayPathUnavailable, GatewayTargetSilent, LinkError, ResponseTimeout
from .._instruments import Instrument, Reading

SILENCES = (ResponseTimeout, GatewayTargetSilent)
ABSENCES = (*SILENCES, LinkError, GatewayPathUnavailable)

_LOOKS_PER_TIMEOUT = 20


async def read_unless_silent(
    instrument: Instrument, names: Sequence[str], timeout: float, retries: int
) -> dict[str, Reading]:
    """Raises once a first request has used up its retries. The further ones would only hold the line up."""
    loop, unit = asyncio.get_running_loop(), instrument.unit
    before = unit.counters
    timer: asyncio.TimerHandle

    def look() -> None:
        nonlocal timer
        now = unit.counters
        if now.replies == before.replies:
            if now.timeouts - before.timeouts > retries:
                limit.reschedule(loop.time())
            else:
                timer = loop.call_later(timeout / _LOOKS_PER_TIMEOUT, look)

    timer = loop.call_later((retries + 1) * timeout, look)
    try:
        async with asyncio.timeout(None) as limit:
            return await instrument.read(*names, partial=True)
    except TimeoutError:
        attempts = f"any of {retries + 1} attempts" if retries else "a request"
        raise ResponseTimeout(f"unit {unit.id}: no reply within {timeout:g} s to {attempts}") from None
    finally:
        timer.cancel()
