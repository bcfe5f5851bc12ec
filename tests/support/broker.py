"""A mosquitto of the test's own on loopback, and clients that watch it."""

import asyncio
import getpass
import json
import os
import shutil
import signal
import socket
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from .clock import until
from .peers import need, running

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool
    qos: int


class Watcher:
    """Keeps all that it hears, with the retain flag as it was published."""

    def __init__(self, client):
        self.client, self.messages = client, []

    def texts(self, topic):
        return [each.payload.decode() for each in self.messages if each.topic == topic]

    def records(self, topic):
        return [json.loads(text) for text in self.texts(topic)]

    async def wait_for(self, topic, count=1):
        await until(lambda: len(self.texts(topic)) >= count, timeout=30)

    async def publish(self, topic, payload, retain=False):
        await self.client.publish(topic, payload, qos=1, retain=retain)

    async def listen(self):
        with suppress(aiomqtt.MqttError):
            async for each in self.client.messages:
                self.messages.append(Message(each.topic.value, each.payload, bool(each.retain), each.qos))


class Broker:
    """`port` is for the site, and takes the lines in `config`. Watchers have a port without them."""

    def __init__(self, folder, config):
        self.folder, self.config, self._process = folder, config, None
        self.port = self._watchers_port = free_port()
        while self._watchers_port == self.port:
            self._watchers_port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"

    async def start(self):
        lines = [
            "per_listener_settings true",
            # As root it would become another user, who cannot read the test's files.
            f"user {getpass.getuser()}",
            "persistence true",
            f"persistence_location {self.folder}/",
            "max_queued_messages 1000000",
            "set_tcp_nodelay true",
            f"listener {self._watchers_port} 127.0.0.1",
            "allow_anonymous true",
            f"listener {self.port} 127.0.0.1",
            "allow_anonymous true",
            *self.config,
        ]
        (path := self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        with (log := self.folder / "mosquitto.log").open("wb") as output:
            self._process = await asyncio.create_subprocess_exec(MOSQUITTO, "-c", path, stderr=output)
        await until(lambda: " running" in log.read_text() or self._process.returncode is not None, timeout=30)
        assert self._process.returncode is None, log.read_text()

    async def stop(self, *, kill=False):
        """Unless it is killed, it keeps its retained messages and sessions."""
        if process := self._process:
            self._process = None
            with suppress(ProcessLookupError):
                process.send_signal(signal.SIGKILL if kill else signal.SIGTERM)
            await process.wait()

    def freeze(self):
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    async def set_passwords(self, **passwords):
        """Takes effect at the next start."""
        (path := self.folder / "passwords").write_text("".join(f"{u}:{p}\n" for u, p in passwords.items()))
        path.chmod(0o600)
        async with running("mosquitto_passwd", "-U", path) as process:
            assert await process.wait() == 0
        self.config += [f"password_file {path}", "allow_anonymous false"]

    def reload(self):
        self._process.send_signal(signal.SIGHUP)

    @asynccontextmanager
    async def watch(self, topic="#", *, session=None):
        """A watcher with a `session` gets what was sent while it was away, also across `stop` and `start`."""
        lasting = Properties(PacketTypes.CONNECT)
        lasting.SessionExpiryInterval = 3600 if session else 0
        async with aiomqtt.Client(
            "127.0.0.1",
            self._watchers_port,
            protocol=aiomqtt.ProtocolVersion.V5,
            identifier=session,
            clean_start=not session,
            properties=lasting,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        ) as client:
            await client.subscribe(topic, options=SubscribeOptions(qos=1, retainAsPublished=True))
            watcher = Watcher(client)
            task = asyncio.create_task(watcher.listen())
            try:
                yield watcher
            finally:
                task.cancel()
                await asyncio.wait([task])

    async def retained(self):
        """The retained payloads by topic."""
        async with self.watch() as watcher:
            await watcher.publish("end", "")
            await watcher.wait_for("end")
        return {each.topic: each.payload.decode() for each in watcher.messages if each.retain}


@asynccontextmanager
async def mosquitto(folder, *config, start=True):
    """Skips the test if mosquitto is not installed. `config` is lines of mosquitto.conf."""
    need(MOSQUITTO, "mosquitto")
    broker = Broker(folder, list(config))
    try:
        if start:
            await broker.start()
        yield broker
    finally:
        await broker.stop(kill=True)
