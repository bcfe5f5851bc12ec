"""Carries out the writes that come from the broker. They move equipment, so each is prompt or refused."""

import asyncio
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import aiomqtt

from ...._devices.text import as_data, shortest
from ...._stack.errors import ModbusError
from ...._stack.log import logger
from ..file.hint_rendering import error_text
from ..sink import Device
from .connection import Connection
from .notices import Notices
from .payloads import value_of
from .refusals import Refusal
from .topics import as_json, level

# For each device: how many commands may wait, and for how many seconds.
_MOST_WAITING = 32
_STALE_AFTER = 5.0
# The broker is pinged after this many seconds of silence. A command may have been on its way ever since the
# connection was last known to be up to date, so it counts as that old on arrival.
_PING_AFTER = 2.0
# How many results may wait to be sent, and how many bytes of its command each repeats.
_MOST_RESULTS = 1000
_ECHO = 200
_RETAINED = "a retained command is never carried out"
_MAYBE_RETAINED = f"{_RETAINED}, and with MQTT 3.1.1 none is while one is retained: clear the topic"


@dataclass(slots=True, eq=False)
class _Command:
    topic: str
    payload: bytes
    deadline: float
    source: Connection
    point: str = ""
    # Whether the command may have been retained. With MQTT 3.1.1, that shows only after it has arrived.
    retained: bool = False


class Commands:
    def __init__(self, site: str, devices: Sequence[Device]) -> None:
        self._filter = f"{site}/+/+/set"
        self._devices = {level(each.settings.name): each for each in devices}
        self._loop = asyncio.get_running_loop()
        self._notices = Notices()
        self._connection: Connection | None = None
        # By device. The first of a queue is the one being carried out.
        self._queues: dict[str, deque[_Command]] = {}
        self._workers: set[asyncio.Task[None]] = set()
        self._results: deque[tuple[str, bytes]] = deque(maxlen=_MOST_RESULTS)
        self._has_results = asyncio.Event()
        self._stopping = False
        # How many commands are waiting for the broker to send again what is retained.
        self._checks = 0

    async def listen(self, connection: Connection) -> None:
        self._connection = connection
        if refusal := await connection.listen(self._filter, keep_retain_flag=True):
            self._notices.warn("", f"the broker refuses to pass on {self._filter}: {refusal.cause}")

    def hear(self, topic: str, payload: bytes, retained: bool) -> None:
        assert self._connection
        name, point = topic.split("/")[-3:-1]
        # A stalled network or process may have held it up on its way.
        command = _Command(topic, payload, self._connection.current_as_of + _STALE_AFTER, self._connection)
        if (retained or not payload) and not self._connection.version_5:
            # Whatever is retained may have replaced a command that was.
            for each in self._queues.get(name, ()):
                if each.topic == topic:
                    each.retained = True
            if self._checks:
                return
        if not payload:
            # That is how a retained command is cleared.
            return
        device = self._devices.get(name)
        listed = {level(each): each for each in device.settings.writable} if device else {}
        if retained:
            self._fail(command, _RETAINED)
        elif not device:
            self._fail(command, f"the site has no device {name!r:.60}")
        elif point not in listed:
            self._fail(command, f"{point!r:.60} is not listed as writable")
        elif self._stopping:
            self._fail(command, "the site is stopping")
        elif len(self._queues.get(name, ())) >= _MOST_WAITING:
            self._fail(command, "too many commands are waiting for the device")
        else:
            command.point = listed[point]
            self._enqueue(name, device, command)

    async def run(self, connection: Connection) -> None:
        while True:
            await self.send_results(connection)
            self._has_results.clear()
            await self._has_results.wait()

    async def keep_pinging(self, connection: Connection) -> None:
        while any(device.settings.writable for device in self._devices.values()):
            silence = self._loop.time() - connection.current_as_of
            if silence < _PING_AFTER:
                await asyncio.sleep(_PING_AFTER - silence)
            else:
                # A failed ping does not end the connection. MQTT's keepalive decides that.
                with suppress(aiomqtt.MqttError):
                    await connection.ping()
                await asyncio.sleep(_PING_AFTER / 10)

    async def send_results(self, connection: Connection) -> None:
        while self._results:
            await connection.send(*self._results.popleft(), self._answered)

    async def stop(self, timeout: float) -> None:
        """Refuses further commands. A write that is under way gets `timeout` seconds to end."""
        self._stopping = True
        try:
            if self._workers:
                await asyncio.wait(self._workers, timeout=timeout)
        finally:
            for worker in self._workers:
                worker.cancel()
            await asyncio.gather(*self._workers, return_exceptions=True)

    def _enqueue(self, name: str, device: Device, command: _Command) -> None:
        if name not in self._queues:
            self._queues[name] = deque()
            worker = asyncio.create_task(self._work(name, device), name="modbus_aio commands")
            self._workers.add(worker)
            worker.add_done_callback(self._workers.discard)
        self._queues[name].append(command)

    async def _work(self, name: str, device: Device) -> None:
        queue = self._queues[name]
        try:
            while queue and not self._stopping:
                await self._carry_out(device, queue[0])
                queue.popleft()
        except asyncio.CancelledError:
            self._fail(queue.popleft(), "the site stopped during the write", maybe_executed=True)
            raise
        finally:
            for command in self._queues.pop(name):
                self._fail(command, "the site is stopping")

    async def _carry_out(self, device: Device, command: _Command) -> None:
        try:
            if not (profile := device.profile):
                raise ValueError("the device has not yet told its points")
            if not (point := profile.points.get(command.point)):
                raise ValueError(f"the device has no point {command.point!r}")
            value = value_of(command.payload, point)
            profile.check_write(point.name, value)
            await self._check_fresh(command)
        except (ValueError, TypeError, ArithmeticError) as error:
            self._fail(command, str(error))
            return
        try:
            reading = await device.write(point.name, value, command.deadline)
        except ModbusError as error:
            self._fail(command, error_text(error), maybe_executed=error.maybe_executed)
        except (ValueError, TypeError) as error:
            self._fail(command, str(error))
        except Exception as error:
            logger.exception("a command failed")
            self._fail(command, repr(error), maybe_executed=True)
        else:
            result: dict[str, Any] = {"done": True, "value": None}
            if reading is not None:
                result["value"] = as_data(shortest(reading.value, point.type))
                if reading.error:
                    result["read_error"] = error_text(reading.error)
            self._report(command, result)

    async def _check_fresh(self, command: _Command) -> None:
        if not (connection := command.source).version_5:
            # MQTT 3.1.1 clears the retain flag for those who are subscribed already. Subscribing again
            # brings what is retained, and that has all come when the next request is answered.
            self._checks += 1
            try:
                async with asyncio.timeout_at(command.deadline):
                    await connection.listen(self._filter)
                    await connection.ping()
            except (aiomqtt.MqttError, TimeoutError):
                raise ValueError("the broker did not tell whether the command is retained") from None
            finally:
                self._checks -= 1
        if command.retained:
            raise ValueError(_MAYBE_RETAINED)
        if self._loop.time() > command.deadline:
            raise ValueError(f"the command went stale: it may have been sent over {_STALE_AFTER:g} s ago")

    def _fail(self, command: _Command, error: str, *, maybe_executed: bool = False) -> None:
        self._notices.warn(command.topic, f"the command on {command.topic:.200} failed: {error}")
        self._report(command, {"done": False, "error": error, "maybe_executed": maybe_executed})

    def _report(self, command: _Command, result: dict[str, Any]) -> None:
        result["command"] = command.payload[:_ECHO].decode(errors="replace")
        self._results.append((command.topic.removesuffix("set") + "result", as_json(result)))
        self._has_results.set()

    def _answered(self, refusal: Refusal | None) -> None:
        if refusal:
            self._notices.warn("result", f"the broker refuses the result of a command: {refusal.cause}")
