"""The samples that the broker has not acknowledged, in the order in which they were taken.

All are in the file, and the newest also in memory, so that a broker that keeps up costs no reading. While the
file cannot be written, the newest are in memory alone.
"""

import asyncio
import math
import sqlite3
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, Self, TypeVar

from ...._stack.log import OutageLog, logger
from ...._stack.transports.sockets import describe
from .notices import Notices
from .spool_file import Row, SpoolFile, is_damage, is_lack_of_room

Result = TypeVar("Result")

# How many bytes of samples are kept in memory, and how many samples one read gives at the most.
_MEMORY = 4_000_000
_BATCH = 200
# In seconds: how long removals wait to share the next sample's commit, and the pause after a failed commit.
_LINGER = 2.0
_RETRY = 2.0
# A disk that is nearly full takes a commit now and then. It has recovered after so long without a fault.
_RECOVERED_AFTER = 30.0
# A disk that damages every file must not be filled with them.
_SET_ASIDE_PAUSE = 600.0
_FAULTS = (sqlite3.Error, OSError, ValueError)


class Spool:
    def __init__(self, path: Path, limit: int) -> None:
        self.dropped = 0
        self._path, self._limit = path, limit
        self._loop = asyncio.get_running_loop()
        self._file = SpoolFile(path, limit)
        self._thread = ThreadPoolExecutor(1, "modbus_aio")
        self._notices = Notices()
        self._newest = self._in_file = 0
        # Has every sample with an id above `_forgotten`. Those up to `_offered` may be sent.
        self._memory: OrderedDict[int, Row] = OrderedDict()
        self._memory_size = self._forgotten = self._offered = 0
        # What the next commit adds and removes, and what the one under way adds.
        self._unsaved: dict[int, Row] = {}
        self._removed: set[int] = set()
        self._saving: dict[int, Row] = {}
        self._outage = OutageLog()
        self._failed_at = -math.inf
        self._read_error: Exception | None = None
        self._set_aside_at = -math.inf
        self._work, self._committed, self._grown = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._timer: asyncio.TimerHandle | None = None
        self._writer: asyncio.Task[None] | None = None
        self._closing = False

    @classmethod
    async def open(cls, path: Path, limit: int) -> Self:
        spool = cls(path, limit)
        try:
            await spool._open()
        except BaseException as error:
            await spool._release()
            if not isinstance(error, _FAULTS):
                raise
            kind = ValueError if isinstance(error, ValueError) else OSError
            raise kind(f"cannot use {path} as the spool: {describe(error)}") from error
        return spool

    @property
    def waiting(self) -> int:
        return max(self._in_file + len(self._saving) + len(self._unsaved) - len(self._removed), 0)

    async def add(self, device: str, payload: bytes) -> None:
        """Samples that come while a commit is under way share the next one."""
        self._newest += 1
        self._unsaved[self._newest] = self._memory[self._newest] = Row(self._newest, device, payload)
        self._memory_size += len(payload)
        if self._closing:
            self.discard(self._newest, "the site has stopped")
        elif self._is_resting():
            self._offer(self._newest)
            self._commit_soon()
        else:
            self._work.set()
            await self._committed.wait()

    async def read(self, after: int) -> list[Row]:
        """The next few samples, or none if there are none yet."""
        while after < (forgotten := self._forgotten):
            removed = set(self._removed)
            try:
                rows = await self._in_thread(self._file.read, after, _BATCH)
            except _FAULTS as error:
                # Only the writer may replace the file.
                self._read_error = error
                self._work.set()
                await asyncio.sleep(_RETRY)
                continue
            rows = [row for row in rows if row.id <= forgotten]
            if wanted := [row for row in rows if row.id not in removed]:
                return wanted
            after = rows[-1].id if rows else forgotten
        return list(islice((row for row in self._memory.values() if after < row.id <= self._offered), _BATCH))

    async def wait_for_more(self) -> None:
        """To be called straight after a `read` that gave none."""
        self._grown.clear()
        await self._grown.wait()

    def remove(self, id: int) -> None:
        self._forget(id)
        if not self._unsaved.pop(id, None):
            self._removed.add(id)
            self._commit_soon()

    def discard(self, id: int, cause: str) -> None:
        self.remove(id)
        self._count_lost(1, cause)

    async def close(self) -> None:
        self._closing = True
        self._work.set()
        try:
            if self._writer:
                await asyncio.shield(self._writer)
        finally:
            await self._release()
        self.dropped += len(self._unsaved)
        self._unsaved.clear()
        if self.dropped:
            logger.warning("the spool %s dropped %d samples in this run", self._path, self.dropped)

    async def _open(self) -> None:
        try:
            highest = await self._in_thread(self._file.open)
        except sqlite3.Error as error:
            if is_damage(error):
                highest = await self._replace_file(error, up_to=math.inf)
            # Only a new file can wait for room: the ids in an old one must be known.
            elif is_lack_of_room(error) and not self._path.stat().st_size:
                highest = 0
                await self._handle(error)
            else:
                raise
        self._newest = self._forgotten = self._offered = highest
        self._in_file = self._file.count
        self._writer = asyncio.create_task(self._keep_writing(), name="modbus_aio spool")

    async def _release(self) -> None:
        try:
            await asyncio.shield(self._in_thread(self._file.close))
        finally:
            self._thread.shutdown()

    async def _keep_writing(self) -> None:
        last = False
        while not last:
            await self._work.wait()
            self._work.clear()
            if self._timer:
                self._timer.cancel()
                self._timer = None
            last, newest, committed = self._closing, self._newest, self._committed
            self._committed = asyncio.Event()
            try:
                if error := self._read_error:
                    await self._handle(error)
                if self._unsaved or self._removed:
                    await self._commit()
            finally:
                self._offer(newest)
                committed.set()

    async def _commit(self) -> None:
        self._saving, self._unsaved, removed = self._unsaved, {}, set(self._removed)
        try:
            dropped = await self._in_thread(self._file.commit, list(self._saving.values()), removed)
        except _FAULTS as error:
            self._unsaved = {
                id: row for id, row in self._saving.items() if id in self._memory
            } | self._unsaved
            self._removed.difference_update(self._saving)
            self._saving = {}
            await self._handle(error)
            self._commit_soon()
            return
        self._saving, self._in_file = {}, self._file.count
        self._removed -= removed
        if lost := [id for id in dropped if id not in self._removed]:
            self._count_lost(len(lost), f"the spool {self._path} has reached its {self._limit} bytes")
        for id in dropped:
            self._forget(id)
        if self._outage.is_down and self._loop.time() >= self._failed_at + _RECOVERED_AFTER:
            self._outage.end(f"the spool {self._path} is being written again")

    async def _handle(self, error: Exception) -> None:
        self._read_error = None
        if is_damage(error) and self._loop.time() >= self._set_aside_at + _SET_ASIDE_PAUSE:
            with suppress(*_FAULTS):
                await self._replace_file(error, up_to=self._forgotten)
                return
        self._outage.begin(
            f"the spool {self._path} has failed: {describe(error)}; "
            "samples wait in memory until it works again"
        )
        self._failed_at = self._loop.time()

    async def _replace_file(self, damage: Exception, up_to: float) -> int:
        """Saves the samples up to that id, since memory has the rest. Returns the highest that it saved."""
        on_disk_alone, removed = max(self.waiting - len(self._memory), 0), self._removed
        self._unsaved, self._removed, self._set_aside_at = dict(self._memory), set(), self._loop.time()
        try:
            # As one job, since a read in between would find no samples, and move on past them.
            aside, highest = await self._in_thread(self._file.replace, up_to, removed)
        except _FAULTS:
            self._removed |= removed
            raise
        self._in_file, self._read_error = self._file.count, None
        self.dropped += max(on_disk_alone - self._in_file, 0)
        self._work.set()
        logger.warning(
            "the spool %s is damaged (%s); it is kept as %s, and %d samples were saved from it",
            *(self._path, damage, aside, self._in_file),
        )
        return highest

    def _is_resting(self) -> bool:
        return self._outage.is_down and self._loop.time() < self._failed_at + _RETRY

    def _commit_soon(self) -> None:
        if not (self._timer or self._closing):
            self._timer = self._loop.call_later(_LINGER, self._work.set)

    def _offer(self, newest: int) -> None:
        self._offered = max(self._offered, newest)
        self._grown.set()
        while self._memory_size > _MEMORY:
            oldest = next(iter(self._memory))
            if oldest > self._offered or oldest in self._saving:
                break
            self._forgotten = oldest
            self._forget(oldest)
            if self._unsaved.pop(oldest, None):
                self._count_lost(1, f"the spool {self._path} cannot be written")

    def _forget(self, id: int) -> None:
        if row := self._memory.pop(id, None):
            self._memory_size -= len(row.payload)

    def _count_lost(self, count: int, cause: str) -> None:
        self.dropped += count
        self._notices.warn(cause, f"samples are being dropped, {self.dropped} so far: {cause}")

    def _in_thread(self, call: Callable[..., Result], *arguments: Any) -> asyncio.Future[Result]:
        return self._loop.run_in_executor(self._thread, call, *arguments)
