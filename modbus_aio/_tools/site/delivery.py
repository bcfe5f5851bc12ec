"""Hands each sample to all the sinks, and to the program."""

import asyncio
import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from ..._devices.instruments import Sample
from ..._stack.errors import InvalidResponse
from .file.hint_rendering import sample_record
from .health import Bugs
from .sink import Device, Record, Sink

SampleHook = Callable[[str, Sample], object]

# When the site stops, the samples that are being stored get this many seconds to reach all the sinks.
_STOP_TIMEOUT = 5.0


class Delivery:
    """If one sink or the program's hook fails, the others still get the sample."""

    def __init__(self, hook: SampleHook | None) -> None:
        self.sinks: list[Sink] = []
        self._hook = hook
        self._sink_bugs = Bugs("storing a sample")
        self._hook_bugs = Bugs("on_sample")
        # How many samples are being stored. After the stop, the event is set when the last of them is done.
        self._underway = 0
        self._idle = asyncio.Event()
        self._has_stopped = False

    async def deliver(self, device: Device, sample: Sample) -> None:
        if self._has_stopped:
            return
        if self.sinks:
            await self._store(device, self._record_of(sample))
        if self._hook:
            try:
                result = self._hook(device.settings.name, sample)
                if inspect.isawaitable(result):
                    await result
            except asyncio.CancelledError as error:
                # This task may not be cancelled itself: the hook may have awaited a future that was.
                task = asyncio.current_task()
                if task and task.cancelling():
                    raise
                self._hook_bugs.report(error)
            except Exception as error:
                self._hook_bugs.report(error)

    async def stop(self) -> None:
        """Accepts no further samples, and waits for those that have reached only some of the sinks."""
        self._has_stopped = True
        if self._underway:
            with suppress(TimeoutError):
                async with asyncio.timeout(_STOP_TIMEOUT):
                    await self._idle.wait()

    async def _store(self, device: Device, record: Record) -> None:
        self._underway += 1
        try:
            for sink in self.sinks:
                try:
                    await sink.take(device, record)
                except Exception as error:
                    self._sink_bugs.report(error)
        finally:
            self._underway -= 1
            if self._has_stopped and not self._underway:
                self._idle.set()

    def _record_of(self, sample: Sample) -> Record:
        """If the sample cannot be converted, all of its points fail, so that the sinks still hear of it."""
        try:
            return sample_record(sample)
        except Exception as error:
            self._sink_bugs.report(error)
            failure = InvalidResponse(f"the sample cannot be written as JSON: {error}")
            readings = {
                name: replace(each, value=None, error=failure) for name, each in sample.readings.items()
            }
            return replace(sample, readings=readings).to_dict()
