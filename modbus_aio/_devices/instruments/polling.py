"""Reads instruments again and again, on a schedule that does not drift."""

import asyncio
import math
from collections.abc import AsyncGenerator, Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from ..._stack.arguments import integer, seconds
from ..._stack.blocking_handle import refuse_blocking
from ..profiles.profile import Profile, model_of
from ..schedule import Schedule
from ..text import as_data, shortest
from .instrument import Instrument
from .reading import Reading

# The advice for a program that passes a blocking instrument.
_WITHOUT_POLL = "call its read() in a loop, or open the master with modbus_aio.open_master"


@dataclass(frozen=True, slots=True, kw_only=True)
class Sample:
    """One instrument's points from one cycle.

    Attributes:
        time: The time of its earliest reading, in UTC.
        readings: By name, the points that were due, which in the first sample is all of them. A point that
            failed has its `error`, and no value.
        skipped: How many cycles were left out before this one, because the last took too long.
    """

    instrument: Instrument
    time: datetime
    readings: dict[str, Reading]
    skipped: int

    def to_dict(self) -> dict[str, Any]:
        """The record that `modbus-aio poll` writes as JSON, in types that `json.dumps` takes.

        It has `time`, `unit` and `skipped`, and by point `values`, `units` and `errors`. The values are as in
        `Reading.to_dict`, but a float32 has only the digits that its bits hold.
        """
        points = self.instrument.profile.points
        readings = self.readings.items()
        values = {name: each.value for name, each in readings}
        for name, value in values.items():
            if type(value) is not int:
                values[name] = as_data(shortest(value, points[name].type))
        return {
            "time": as_data(self.time),
            "unit": self.instrument.unit.id,
            "values": values,
            "units": {name: each.units for name, each in readings if each.units},
            "errors": {name: str(each.error) for name, each in readings if each.error},
            "skipped": self.skipped,
        }


def poll(
    instruments: Instrument | Iterable[Instrument] | Mapping[Instrument, Iterable[str]],
    interval: float = 1.0,
    *,
    count: int | None = None,
) -> AsyncGenerator[Sample, None]:
    """Yields a Sample from each instrument every `interval` seconds. None waits for another.

    A point with an `interval` of its own keeps to that instead. Points that are due together are read
    together, and a sample holds only those.

    An instrument is not read again until its last sample has been taken, so nothing piles up behind a slow
    line or a slow consumer: cycles are skipped instead. Closing the generator stops the polling.

    Args:
        instruments: One, several, or a mapping from each to the names of the points to read.
        count: How many samples to take from each. The default is no end.
    """
    interval = seconds("interval", interval, zero=False)
    limit = math.inf if count is None else integer("count", count, 1)
    schedules = {}
    refuse_blocking(instruments, _WITHOUT_POLL)
    for instrument in [instruments] if isinstance(instruments, Instrument) else instruments:
        refuse_blocking(instrument, _WITHOUT_POLL)
        if not isinstance(instrument, Instrument):
            raise TypeError(f"poll takes instruments, not {instrument!r}")
        given = instruments[instrument] if isinstance(instruments, Mapping) else ()
        names = [given] if isinstance(given, str) else list(given)
        schedules[instrument] = _schedule_for(instrument.profile, names, interval)
    if not schedules:
        raise ValueError("there is no instrument to poll")
    return _samples(schedules, limit)


def _schedule_for(profile: Profile, names: list[str], interval: float) -> Schedule:
    # This raises for a name that is unknown or write-only.
    model_of(profile).points_to_read(names)
    points = profile._points_to_poll(names)
    if not points:
        raise ValueError(f"the profile {profile.name} has no points to poll")
    return Schedule({point.name: point.interval or interval for point in points})


async def _samples(schedules: dict[Instrument, Schedule], limit: float) -> AsyncGenerator[Sample, None]:
    """Runs a task for each instrument, and yields the samples in the order in which they are ready."""
    loop = asyncio.get_running_loop()
    start = loop.time()
    # Each item is a sample with an event to set when the consumer takes it, or a task that has ended.
    ready: asyncio.Queue[tuple[Sample, asyncio.Event] | asyncio.Task[None]] = asyncio.Queue()

    async def keep_reading(instrument: Instrument, schedule: Schedule) -> None:
        done = 0
        while done < limit:
            await asyncio.sleep(start + schedule.next_due - loop.time())
            names, skipped = schedule.begin_cycle(loop.time() - start)
            readings = await instrument.read(*names, partial=True)
            time = min(each.time for each in readings.values())
            sample = Sample(instrument=instrument, time=time, readings=readings, skipped=skipped)
            taken = asyncio.Event()
            ready.put_nowait((sample, taken))
            await taken.wait()
            schedule.end_cycle(loop.time() - start)
            done += 1

    tasks = {loop.create_task(keep_reading(*each)) for each in schedules.items()}
    for task in tasks:
        task.add_done_callback(ready.put_nowait)
    try:
        while tasks:
            item = await ready.get()
            if isinstance(item, asyncio.Task):
                tasks.remove(item)
                # If the task has failed, this raises its exception in the consumer.
                item.result()
            else:
                sample, taken = item
                taken.set()
                yield sample
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
