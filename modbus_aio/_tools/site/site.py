"""`open_site` and what it opens."""

import asyncio
import importlib
import os
from collections import defaultdict
from collections.abc import Awaitable, Coroutine
from contextlib import AsyncExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from ..._stack.log import logger, quiet_links
from ..._stack.opening import Closable, Opening
from ..._stack.transports.threads import in_thread
from .delivery import Delivery, SampleHook
from .device import PolledDevice
from .file import SiteError, load_site_file
from .file.loading import barred_place
from .file_sink import FileSink
from .health import BrokerHealth, Health
from .line import Line, open_line
from .settings import DeviceSettings, MqttSettings, SiteSettings
from .sink import Sink

if TYPE_CHECKING:
    from .mqtt import MqttSink


class Site(Closable):
    """Polls from the moment it is opened. `open_site` makes it.

    Closing it stops the polling, stores the samples that are under way, and tells the broker.
    """

    def __init__(self, settings: SiteSettings, on_sample: SampleHook | None) -> None:
        self._settings = settings
        self._delivery = Delivery(on_sample)
        self._devices: list[PolledDevice] = []
        self._tasks: list[asyncio.Task[None]] = []
        self._mqtt: MqttSink | None = None
        # The lines, gateways and sinks, which are closed in the reverse order of their opening.
        self._opened = AsyncExitStack()
        self._closed = asyncio.Event()

    def __repr__(self) -> str:
        return f"<Site with {len(self._devices)} devices>"

    @property
    def health(self) -> dict[str, Health]:
        """A snapshot of how each device is doing, by name and in the file's order.

        Each has the device's `line` and `unit`, whether it is `online`, and `since` when, which is None until
        it has been tried. `error` says why it is down, or why a point of its last sample failed. `samples`
        and `skipped` count its cycles, and `last_sample` is the time of the last that it answered.
        """
        return {device.settings.name: device.health for device in self._devices}

    @property
    def broker(self) -> BrokerHealth | None:
        """A snapshot of the way to the MQTT broker, or None if the site has none.

        It says whether the site is `connected`, how many samples are `waiting` in the spool, and how many
        have been `dropped` since the site was opened.
        """
        mqtt = self._mqtt
        if not mqtt:
            return None
        return BrokerHealth(connected=mqtt.connected, waiting=mqtt.waiting, dropped=mqtt.dropped)

    @property
    def outputs(self) -> tuple[str, ...]:
        """Where the samples go: the broker's URL with the topic, and the log's path. It may be empty."""
        outputs = []
        if self._settings.mqtt:
            outputs.append(_url_of(self._settings.mqtt))
        if self._settings.log:
            outputs.append(str(self._settings.log.path))
        return tuple(outputs)

    async def serve_forever(self) -> None:
        """Waits until the site has been closed."""
        await self._closed.wait()

    async def _start(self) -> Self:
        try:
            await self._open_lines()
            if mqtt := self._settings.mqtt:
                await self._add_sink("mqtt.spool", mqtt.spool, self._open_mqtt(mqtt))
            if log := self._settings.log:
                await self._add_sink("log.path", log.path, FileSink.open(log))
        except BaseException:
            await self.close()
            raise
        self._tasks += [
            asyncio.create_task(device.run(), name=f"modbus_aio device {device.settings.name}")
            for device in self._devices
        ]
        return self

    async def _open_lines(self) -> None:
        lines: dict[str, Line] = {}
        on_line: defaultdict[str, list[DeviceSettings]] = defaultdict(list)
        for device in self._settings.devices:
            on_line[device.line].append(device)
        for settings in self._settings.lines:
            with quiet_links():
                master = await self._opened.enter_async_context(open_line(settings))
            lines[settings.name] = line = Line(settings, master, on_line[settings.name])
            if not on_line[settings.name]:
                self._tasks.append(asyncio.create_task(line.watch_link()))
            if settings.listen:
                gateway = await self._opened.enter_async_context(line.open_gateway(settings.listen))
                logger.info("line %s is shared at %s", settings.name, gateway.url)
        self._devices = [
            PolledDevice(each, lines[each.line], self._delivery.deliver) for each in self._settings.devices
        ]

    async def _open_mqtt(self, settings: MqttSettings) -> Sink:
        # Importing the MQTT libraries is slow, so a thread does it first and the loop is not held up.
        await in_thread(lambda: importlib.import_module(".mqtt", __package__))
        from .mqtt import MqttSink

        self._mqtt = await MqttSink.open(settings, self._devices)
        return self._mqtt

    async def _add_sink(self, key: str, path: Path, opening: Awaitable[Sink]) -> None:
        """`key` is the key of the site file that gives the sink's `path`. An error names it."""
        try:
            sink = await opening
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", "")
            cause = f"cannot use {path}: {reason}" if reason else error
            # A service is restarted after an OSError, but not after a SiteError. A restart cannot help if the
            # place is barred to this user, or if the file holds something else, which raises ValueError.
            barred = await in_thread(lambda: barred_place(path))
            kind = SiteError if barred or isinstance(error, ValueError) else OSError
            raise kind(f"{self._settings.file}: {key}: {cause}") from error
        self._delivery.sinks.append(sink)
        self._opened.push_async_callback(sink.close)

    def _begin_closing(self) -> Coroutine[Any, Any, None]:
        for device in self._devices:
            device.stop()
        return self._close()

    async def _close(self) -> None:
        try:
            async with self._opened:
                await self._delivery.stop()
                for task in self._tasks:
                    task.cancel()
                await asyncio.gather(*self._tasks, return_exceptions=True)
        finally:
            self._closed.set()


def _url_of(mqtt: MqttSettings) -> str:
    host = f"[{mqtt.host}]" if ":" in mqtt.host else mqtt.host
    return f"{'mqtts' if mqtt.tls else 'mqtt'}://{host}:{mqtt.port}/{mqtt.topic}"


def open_site(path: str | os.PathLike[str], *, on_sample: SampleHook | None = None) -> Opening[Site]:
    """Runs a site file. Await the result, or use it with `async with`.

    It waits for no line, device or broker. What `check_site` would warn of is logged.

    Args:
        on_sample: Called with a device's name and each of its samples, after the file's outputs have it. It
            may be a coroutine function, and the device is not read again until it returns.

    Raises:
        SiteError: The file is wrong, in which case nothing has been opened or created. Or the log or the
            spool holds something else, or is in a place that this user cannot write to.
        LinkError: An address in `listen` cannot be bound.
        OSError: The log or the spool cannot be used at present, as when another site has the spool.
    """
    file = os.fspath(path)
    if on_sample is not None and not callable(on_sample):
        raise TypeError(f"on_sample must be a function, not {on_sample!r}")

    async def start() -> Site:
        settings = await in_thread(lambda: load_site_file(file))
        for warning in settings.warnings:
            logger.warning("%s", warning)
        return await Site(settings, on_sample)._start()

    return Opening(start)


def check_site(path: str | os.PathLike[str]) -> list[str]:
    """Checks a site file and its profiles, and returns the warnings. It opens no line and creates no file.

    It reads the files before it returns, so call it at start-up or in a thread.

    Raises:
        SiteError: With the file, the key and the cause.
    """
    return list(load_site_file(path).warnings)
