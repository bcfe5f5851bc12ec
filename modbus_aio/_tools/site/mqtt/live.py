"""The retained topics. Only the newest counts, so a message is made when it can be sent, and none queue."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from ..settings import MqttSettings
from ..sink import Device, Record
from .connection import Connection
from .discovery import discovery_message, discovery_topic
from .notices import Notices
from .refusals import Refusal
from .state import State
from .topics import as_json, topic_of

# In seconds. A device with no sample by then gets a state of nulls, in place of an earlier run's values.
_FIRST_SAMPLE = 5.0
# The seconds after which everything is sent again, if the broker has refused a message.
_RETRY = 30.0


@dataclass(slots=True, eq=False)
class _Entry:
    """A device, and what the broker has been told of it. None stands for nothing."""

    device: Device
    state: State
    topic: str
    online: bool | None = None
    announced_units: dict[str, str] | None = None
    state_due: bool = False
    # Whether the broker has taken the latest state that it has answered, since the device came online.
    state_taken: bool | None = None
    heartbeat: asyncio.TimerHandle | None = None


class LiveTopics:
    def __init__(self, settings: MqttSettings, devices: Sequence[Device], notices: Notices) -> None:
        self._settings, self._notices = settings, notices
        self._loop = asyncio.get_running_loop()
        self._entries = {
            each.settings.name: _Entry(each, State(each), topic_of(settings.topic, each.settings.name))
            for each in devices
        }
        # Ordered, so that devices take turns. None stands for the site's status.
        self._due: dict[_Entry | None, None] = {}
        self._work = asyncio.Event()
        self._retry: asyncio.TimerHandle | None = None
        for entry in self._entries.values():
            self._schedule_heartbeat(entry, min(_FIRST_SAMPLE, settings.heartbeat))

    def update(self, device: Device, record: Record, payload: bytes) -> None:
        entry = self._entries[device.settings.name]
        entry.state.update(record, payload)
        self._mark_due(entry)

    def announce_again(self) -> None:
        for entry in self._entries.values():
            entry.announced_units = None
            self._mark_due(entry)

    async def run(self, connection: Connection) -> None:
        self._start_over()
        while True:
            await self._work.wait()
            await self._send_due(connection)
            self._work.clear()

    async def sign_off(self, connection: Connection) -> None:
        """Sends the last states, and marks the devices and the site as offline. `run` must have ended."""
        for entry in self._entries.values():
            if entry.state.changed:
                await self._send(connection, f"{entry.topic}/state", entry.state.to_send())
            await self._send(connection, f"{entry.topic}/availability", b"offline")
        await self._send(connection, topic_of(self._settings.topic, "status"), b"offline")

    def close(self) -> None:
        for timer in [self._retry, *(entry.heartbeat for entry in self._entries.values())]:
            if timer:
                timer.cancel()

    def _start_over(self) -> None:
        """Has everything sent again. The site's status goes last, when no device has a stale `online`."""
        if self._retry:
            self._retry.cancel()
        self._retry = None
        self._due = dict.fromkeys([*self._entries.values(), None])
        for entry in self._entries.values():
            entry.online = entry.announced_units = entry.state_taken = None
            if entry.state.sampled:
                entry.state_due = True
        self._work.set()

    async def _send_due(self, connection: Connection) -> None:
        while self._due:
            entry = next(iter(self._due))
            del self._due[entry]
            if entry:
                await self._send_device(connection, entry)
            else:
                await self._send(connection, topic_of(self._settings.topic, "status"), b"online")

    async def _send_device(self, connection: Connection, entry: _Entry) -> None:
        device, state, site = entry.device, entry.state, self._settings.topic
        if self._settings.discovery and device.profile and entry.announced_units != state.units:
            entry.announced_units = dict(state.units)
            if (message := discovery_message(site, device, state.units))["components"]:
                await self._send(connection, discovery_topic(site, device), as_json(message))
        online = device.online and state.sampled
        # The retained state is old until the broker has accepted one sent since the device came online.
        if not online:
            entry.state_taken = None
        # None leaves the availability as it is, until the broker has answered.
        shown = entry.state_taken if online else False
        if shown is not None and shown != entry.online:
            entry.online = shown
            await self._send(connection, f"{entry.topic}/availability", b"online" if shown else b"offline")
        if entry.state_due or state.changed:
            entry.state_due = False
            self._schedule_heartbeat(entry, self._settings.heartbeat)
            answered = partial(self._state_answered, entry, device.online and state.sampled)
            await connection.send(f"{entry.topic}/state", state.to_send(), answered, retain=True)

    async def _send(self, connection: Connection, topic: str, payload: bytes) -> None:
        await connection.send(topic, payload, partial(self._answered, topic), retain=True)

    def _state_answered(self, entry: _Entry, was_online: bool, refusal: Refusal | None) -> None:
        entry.state_taken = not refusal if was_online else None
        if refusal or not entry.online:
            self._mark_due(entry)
        self._answered(f"{entry.topic}/state", refusal)

    def _answered(self, topic: str, refusal: Refusal | None) -> None:
        if refusal:
            self._notices.warn(topic, f"the broker refuses {topic}: {refusal.cause}")
            if not (refusal.final or self._retry):
                self._retry = self._loop.call_later(_RETRY, self._start_over)

    def _mark_due(self, entry: _Entry) -> None:
        self._due[entry] = None
        self._work.set()

    def _schedule_heartbeat(self, entry: _Entry, seconds: float) -> None:
        if entry.heartbeat:
            entry.heartbeat.cancel()
        entry.heartbeat = self._loop.call_later(seconds, self._heartbeat_due, entry)

    def _heartbeat_due(self, entry: _Entry) -> None:
        entry.state_due = True
        self._mark_due(entry)
