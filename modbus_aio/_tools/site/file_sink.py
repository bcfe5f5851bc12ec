"""The sink that writes samples to a file, as JSON Lines or CSV."""

import asyncio
import json
import logging
from functools import partial
from typing import Self

from ..._devices.text import csv_line
from ..._stack.log import OutageLog, logger
from ..._stack.transports.threads import in_thread
from .clock import in_words, wall_time
from .log_file import LogFile
from .settings import LogSettings
from .sink import Device, Record

_CSV_HEADER = b"time,device,point,value,units,error\n"
# A full disk still takes a short write now and then, so an outage ends only after this many seconds
# without a failure.
_MENDED_AFTER = 10.0


class FileSink:
    """Writes the file in a thread. The samples that come during one write go together into the next."""

    def __init__(self, settings: LogSettings) -> None:
        self._path = settings.path
        self._encode = _as_csv if settings.is_csv else _as_json
        self._file = LogFile(settings, _CSV_HEADER if settings.is_csv else b"")
        # The samples for the next write, and the event that is set when that write is over.
        self._waiting: list[bytes] = []
        self._written = asyncio.Event()
        self._writer: asyncio.Task[None] | None = None
        self._now = asyncio.get_running_loop().time
        self._outage = OutageLog(logging.ERROR, end_level=logging.WARNING)
        # How many samples the present outage has cost, and when a write last failed.
        self._lost = 0
        self._failed_at = 0.0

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
        while self._waiting:
            samples, self._waiting = self._waiting, []
            written, self._written = self._written, asyncio.Event()
            try:
                await in_thread(partial(self._file.append, samples))
            except (OSError, ValueError, RuntimeError) as error:
                # RuntimeError says that no thread can be started. Only the unwritten samples are left.
                self._write_failed(error, len(samples))
            else:
                self._write_succeeded()
            finally:
                written.set()

    def _write_failed(self, error: Exception, lost: int) -> None:
        cause = getattr(error, "strerror", None) or error
        since = in_words(wall_time())
        self._outage.begin(f"{self._path} cannot be written since {since}: {cause}; polling goes on")
        self._lost += lost
        self._failed_at = self._now()

    def _write_succeeded(self) -> None:
        if self._outage.is_down and self._now() >= self._failed_at + _MENDED_AFTER:
            self._outage.end(f"{self._path} is written again, and lacks {self._lost} samples")
            self._lost = 0


def _as_json(device: str, record: Record) -> str:
    return json.dumps({"device": device, **record}, allow_nan=False) + "\n"


def _as_csv(device: str, record: Record) -> str:
    """Gives a row for each point, so that the columns stay the same when devices are added or removed."""
    time, units, errors = record["time"], record["units"], record["errors"]
    return "".join(
        csv_line((time, device, name, value, units.get(name), errors.get(name))) + "\n"
        for name, value in record["values"].items()
    )
