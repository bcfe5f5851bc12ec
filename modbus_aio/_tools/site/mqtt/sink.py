"""The MQTT sink. It takes samples at any time, and keeps a connection open to pass them on."""

import asyncio
import random
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from traceback import format_tb
from typing import Any, Self

import aiomqtt

from ...._stack.log import logger
from ..settings import MqttSettings
from ..sink import Device, Record
from .commands import Commands
from .connection import Connection, Lost, MaybeOlder
from .discovery import HOME_ASSISTANT_STATUS
from .live import LiveTopics
from .notices import Notices
from .outages import Outages
from .refusals import HangUps
from .samples import SampleSender
from .spool import Spool
from .topics import as_json

# How many seconds closing waits for a write that is under way, the last samples, and the last messages.
_WRITE_TIMEOUT = 1.0
_SAMPLE_TIMEOUT = 0.5
_GOODBYE_TIMEOUT = 1.0


class MqttSink:
    def __init__(self, settings: MqttSettings, devices: Sequence[Device], spool: Spool) -> None:
        self._settings, self._spool = settings, spool
        self._notices = Notices()
        self._outages, self._hang_ups = Outages(settings), HangUps()
        self._live = LiveTopics(settings, devices, self._notices)
        self._commands = Commands(settings.topic, devices)
        self._connected = False
        self._closing: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._task = asyncio.create_task(self._keep_connected(), name="modbus_aio mqtt")

    @classmethod
    async def open(cls, settings: MqttSettings, devices: Sequence[Device]) -> Self:
        """Does not wait for the broker. Raises ValueError or OSError if the spool cannot be used."""
        return cls(settings, devices, await Spool.open(settings.spool, settings.spool_limit))

    @property
    def connected(self) -> bool:
        return self._connected

    @property
    def waiting(self) -> int:
        """How many samples the broker has yet to acknowledge."""
        return self._spool.waiting

    @property
    def dropped(self) -> int:
        """How many samples have been given up since the sink was opened."""
        return self._spool.dropped

    async def take(self, device: Device, record: Record) -> None:
        payload = as_json(record)
        self._live.update(device, record, payload)
        await self._spool.add(device.settings.name, payload)

    async def close(self) -> None:
        if self._closing.done():
            return
        try:
            await self._commands.stop(_WRITE_TIMEOUT)
            self._closing.set_result(None)
            if self._connected:
                await asyncio.wait([self._task])
        finally:
            await _cancel(self._task)
            self._live.close()
            await self._spool.close()

    async def _keep_connected(self) -> None:
        while not self._closing.done():
            try:
                await self._use_newest_version()
            except (Lost, aiomqtt.MqttError) as cause:
                pause = self._outages.lost(cause)
            except Exception as error:
                # Only the error's type is logged, since an error's text may quote the password.
                logger.debug(
                    "the connection to the broker failed at:\n%s", "".join(format_tb(error.__traceback__))
                )
                pause = self._outages.lost(Lost(type(error).__name__))
            else:
                return
            # Sites that lost the same broker should not all come back at once.
            await asyncio.wait([self._closing], timeout=pause * random.uniform(0.75, 1))

    async def _use_newest_version(self) -> None:
        # MQTT 5 is tried twice, because a broker that is starting or stopping hangs up as an old one does.
        for _ in range(2):
            with suppress(MaybeOlder):
                return await self._connect_and_serve(version_5=True)
        return await self._connect_and_serve(version_5=False)

    async def _connect_and_serve(self, *, version_5: bool) -> None:
        connection = Connection(self._settings, self._hear, self._hang_ups, version_5=version_5)
        try:
            await connection.open()
            self._connected = True
            if not version_5:
                logger.info("the broker lacks MQTT 5, so the site speaks 3.1.1")
            with self._outages.connected():
                await self._serve(connection)
        finally:
            self._connected = False
            await connection.close()

    async def _serve(self, connection: Connection) -> None:
        """Uses one connection until the site closes. Raises Lost if the connection ends before that."""
        samples = SampleSender(self._settings.topic, self._spool, connection, self._notices)
        task = asyncio.create_task(self._exchange(connection, samples), name="modbus_aio mqtt")
        try:
            ends: list[asyncio.Future[Any]] = [task, connection.lost, self._closing]
            await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
            if connection.lost.done():
                raise connection.lost.result()
            if task.done():
                task.result()
            await _within(_SAMPLE_TIMEOUT, samples.caught_up.wait())
        finally:
            await _cancel(task)
        await _within(_GOODBYE_TIMEOUT, self._sign_off(connection))

    async def _exchange(self, connection: Connection, samples: SampleSender) -> None:
        # This comes first, so that whoever sees `online` can send a command.
        await self._commands.listen(connection)
        if self._settings.discovery and (refusal := await connection.listen(HOME_ASSISTANT_STATUS)):
            self._notices.warn("", f"the broker refuses to pass on {HOME_ASSISTANT_STATUS}: {refusal.cause}")
        async with asyncio.TaskGroup() as senders:
            for sender in (self._live.run, self._commands.run, self._commands.keep_pinging):
                senders.create_task(sender(connection))
            senders.create_task(samples.run())

    async def _sign_off(self, connection: Connection) -> None:
        """Sends the last messages. If this is cut short, the broker publishes our will, `offline`."""
        await self._commands.send_results(connection)
        await self._live.sign_off(connection)
        await connection.settle()
        connection.say_goodbye()

    def _hear(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic != HOME_ASSISTANT_STATUS:
            self._commands.hear(topic, payload, retained)
        elif payload == b"online" and not retained:
            self._live.announce_again()


async def _within(seconds: float, work: Coroutine[Any, Any, Any]) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await work


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.gather(task, return_exceptions=True)
