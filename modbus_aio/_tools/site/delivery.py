"""Hands each sample to all the sinks, and to the program."""

import asyncio
import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from ..._devices.instruments import Sample
from ..._stack.errors import InvalidResponse
from .health import Bugs
from .sink import Device, Record, Sink

SampleHook = Callable[[str, Sample], object]

_PATIENCE = 5.0


class Delivery:
    """The fault of one taker keeps a sample from no other."""

    def __init__(self, hook: SampleHook | None) -> None:
        self.sinks: list[Sink] = []
        self._hook = hook
        self._sink_bugs, self._hook_bugs = Bugs("storing a sample"), Bugs("on_sample")
        self._underway, self._idle = 0, asyncio.Event()
        self._has_stopped = False

    async def deliver(self, device: Device, sample: Sample) -> None:
        if self._has_stopped:
            return
        if self.sinks:
            await self._store(device, self._record_of(sample))
        if self._hook:
            try:
                if inspect.isawaitable(result := self._hook(device.settings.name, sample)):
                    await result
            except asyncio.CancelledError as error:
                # Unless this task is cancelled, the hook has only awaited something that was.
                if (task := asyncio.current_task()) and task.cancelling():
                    raise
                self._hook_bugs.report(error)
            except Exception as error:
                self._hook_bugs.report(error)

    async def stop(self) -> None:
        """Takes no further sample, and lets those that one sink has reach the others."""
        self._has_stopped = True
        if self._underway:
            with suppress(TimeoutError):
                async with asyncio.timeout(_PATIENCE):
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
        try:
            return sample.to_dict()
        except Exception as error:
            self._sink_bugs.report(error)
            failure = InvalidResponse(f"the sample cannot be written as JSON: {error}")
            readings = {
                name: replace(each, value=None, error=failure) for name, each in sample.readings.items()
            }
            return replace(sample, readings=readings).to_dict()
