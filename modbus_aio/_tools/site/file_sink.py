"""Samples as JSON Lines or CSV."""

import asyncio
import json
from functools import partial
from typing import Self

from ..._devices.text import csv_line
from ..._stack.log import logger
from ..._stack.transports.threads import in_thread
from .clock import in_words, wall_time
from .log_file import LogFile
from .settings import LogSettings
from .sink import Device, Record

_CSV_HEADER = b"time,device,point,value,units,error\n"
# A full disk takes a short write now and then, so it counts as mended only after this long without a failure.
_MENDED_AFTER = 10.0


class FileSink:
    """The samples that come during one write go together into the next."""

    def __init__(self, settings: LogSettings) -> None:
        self._path = settings.path
        self._encode = _as_csv if settings.is_csv else _as_json
        self._file = LogFile(settings, _CSV_HEADER if settings.is_csv else b"")
        self._waiting: list[bytes] = []
        self._written = asyncio.Event()
        self._writer: asyncio.Task[None] | None = None
        self._lost, self._failed_at = 0, 0.0

    @classmethod
    async def open(cls, settings: LogSettings) -> Self:
        sink = cls(settings)
        await in_thread(sink._file.check)
        return sink

    async def take(self, device: Device, record: Record) -> None:
        self._waiting.append(self._encode(device.settings.name, record).encode())
        if not self._writer or self._writer.done():
            self._writer = asyncio.create_task(self._write_all())
        await self._written.wait()

    async def close(self) -> None:
        if self._writer:
            await self._writer
        if self._lost:
            logger.warning("%s lacks %d samples, which could not be written", self._path, self._lost)

    async def _write_all(self) -> None:
        now = asyncio.get_running_loop().time
        while self._waiting:
            samples, written = self._waiting, self._written
            self._waiting, self._written = [], asyncio.Event()
            try:
                await in_thread(partial(self._file.append, samples))
            except (OSError, ValueError, RuntimeError) as error:  # The last if no thread can be started.
                if not self._lost:
                    logger.error(
                        "%s cannot be written since %s: %s; polling goes on",
                        *(self._path, in_words(wall_time()), getattr(error, "strerror", None) or error),
                    )
                self._lost, self._failed_at = self._lost + len(samples), now()
            else:
                if self._lost and now() >= self._failed_at + _MENDED_AFTER:
                    logger.warning("%s is written again, and lacks %d samples", self._path, self._lost)
                    self._lost = 0
            finally:
                written.set()


def _as_json(device: str, record: Record) -> str:
    return json.dumps({"device": device, **record}, allow_nan=False) + "\n"


def _as_csv(device: str, record: Record) -> str:
    """A row for each point, so that the columns are the same whatever the site becomes."""
    time, units, errors = record["time"], record["units"], record["errors"]
    return "".join(
        csv_line((time, device, name, value, units.get(name), errors.get(name))) + "\n"
        for name, value in record["values"].items()
    )
