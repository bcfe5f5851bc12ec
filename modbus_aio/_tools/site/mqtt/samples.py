"""Sends the spool's samples over one connection, at least once and in order.

A refused sample stays in the spool with all that follow it from that device, and other devices go on. Now and
then it is offered again. Once it is taken, so are the rest.
"""

import asyncio
from contextlib import suppress
from functools import partial

from .connection import Connection
from .notices import Notices
from .refusals import Refusal
from .spool import Spool
from .spool_file import Row
from .topics import topic_of

# The seconds after which a refused sample is offered again.
_RETRY = 5.0


class SampleSender:
    def __init__(self, site: str, spool: Spool, connection: Connection, notices: Notices) -> None:
        self._site, self._spool, self._connection, self._notices = site, spool, connection, notices
        # By device: the id of its oldest refused sample.
        self._refused: dict[str, int] = {}
        self._retry_at = 0.0
        self._cursor = 0
        self.caught_up = asyncio.Event()

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            if self._refused and loop.time() >= self._retry_at:
                await self._offer_again()
                self._retry_at = loop.time() + _RETRY
            elif rows := await self._spool.read(self._cursor):
                self._cursor = rows[-1].id
                for row in rows:
                    if row.device not in self._refused:
                        await self._send(row)
            else:
                self.caught_up.set()
                with suppress(TimeoutError):
                    async with asyncio.timeout(_RETRY):
                        await self._spool.wait_for_more()
                self.caught_up.clear()

    async def _offer_again(self) -> None:
        # Answers that are still to come must not be taken for those to this offer.
        await self._connection.settle()
        refused, self._refused = self._refused, {}
        for device, id in refused.items():
            # The spool's limit may have taken the sample itself meanwhile.
            rows = await self._spool.read(id - 1)
            if oldest := next((row for row in rows if row.device == device), None):
                await self._send(oldest)
        await self._connection.settle()
        for device in refused.keys() - self._refused.keys():
            self._cursor = min(self._cursor, refused[device] - 1)

    async def _send(self, row: Row) -> None:
        if not row.payload:
            self._spool.discard(row.id, "they were damaged in the spool")
            return
        topic = topic_of(self._site, row.device, "samples")
        await self._connection.send(topic, row.payload, partial(self._answered, topic, row))

    def _answered(self, topic: str, row: Row, refusal: Refusal | None) -> None:
        if row.device in self._refused:
            # Even if the broker took it, it must come again after the one that was refused.
            return
        if not refusal:
            self._spool.remove(row.id)
        elif refusal.final:
            self._spool.discard(row.id, f"the broker refuses those on {topic}: {refusal.cause}")
        else:
            self._refused[row.device] = row.id
            self._notices.warn(topic, f"the broker refuses {topic}: {refusal.cause}; the spool keeps them")
