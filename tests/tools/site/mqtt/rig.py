"""A sink with devices whose samples the test makes up."""

import asyncio
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime

import pytest

import modbus_aio as mb
from modbus_aio._tools.site.mqtt import MqttSink
from modbus_aio._tools.site.settings import DeviceSettings, MqttSettings

from ....support.broker import mosquitto
from ....support.sockets import hang_up, scripted_server

PROFILE = """
format = 1
[settings]
table = "holding"
[points]
level = { address = 0, type = "uint16", units = "mm", access = "r" }
flow = { address = 1, type = "float32", units = "m³/h", access = "r" }
setpoint = { address = 3, type = "int16", scale = 0.1, min = -5, max = 80, units = "°C", access = "rw" }
mode = { address = 4, type = "uint16", enum = { 0 = "off", 1 = "auto", 2 = "[hand]" }, access = "rw" }
baud = { address = 5, type = "uint16", enum = { 0 = "9600", 1 = "1.10", 2 = 1 }, access = "rw" }
pump = { address = 6, type = "uint16", bit = 0, access = "rw" }
tag = { address = 7, type = "string[8]", access = "rw" }
alarms = { address = 11, type = "uint16", flags = { 0 = "low", 1 = "high" }, access = "rw" }
clock = { address = 12, type = "uint32", epoch = "unix", access = "rw" }
key = { address = 14, type = "bytes[2]", access = "rw" }
gain = { address = 15, type = "float32", access = "rw" }
"""


@pytest.fixture
def profile(tmp_path):
    (path := tmp_path / "tank.toml").write_text(PROFILE, "utf-8")
    return mb.load_profile(path)


@pytest.fixture
async def broker(tmp_path):
    async with mosquitto(tmp_path) as broker:
        yield broker


class Device:
    def __init__(self, name="tank", profile=None, points=("level",), writable=(), **settings):
        self.settings = DeviceSettings(name=name, writable=frozenset(writable), **settings)
        self.profile, self.points, self.online = profile, points, False
        self.writes, self.error, self.free = [], None, asyncio.Event()
        self.free.set()

    async def write(self, name, value, begin_by):
        self.writes.append((name, value))
        await self.free.wait()
        if self.error:
            raise self.error
        return mb.Reading(value, "", datetime.now(UTC))


def record(units=None, **values):
    errors = {name: "no reply" for name, value in values.items() if value is None}
    time = "2030-01-01T00:00:00.000+00:00"
    return {"time": time, "unit": 1, "values": values, "units": units or {}, "errors": errors, "skipped": 0}


async def take(sink, device, online=True, **values):
    device.online = online
    await sink.take(device, record(**values))


@asynccontextmanager
async def sink_to(broker, *devices, **settings):
    usual = {"host": "127.0.0.1", "port": broker.port, "topic": "plant", "spool": broker.folder / "spool.db"}
    sink = await MqttSink.open(MqttSettings(**usual | settings), devices)
    try:
        yield sink
    finally:
        await sink.close()


def levels(watcher, topic="plant/tank/samples"):
    return [each["values"]["level"] for each in watcher.records(topic)]


def warnings_in(caplog):
    return [each.getMessage() for each in caplog.records if each.name == "modbus_aio" and each.levelno >= 30]


@asynccontextmanager
async def server(serve):
    """Yields its port."""
    async with scripted_server(*[serve] * 100) as port:
        yield port


@asynccontextmanager
async def older_broker(broker, refusal=b"\x20\x02\x00\x01", *, refuses=1000, flowing=None):
    """A port that `refuses` so many connections of MQTT 5, and stalls unless the event `flowing` is set."""

    async def relay(reader, writer):
        with suppress(ConnectionError):
            while data := await reader.read(65536):
                if flowing:
                    await flowing.wait()
                writer.write(data)
        writer.close()

    async def serve(reader, writer):
        nonlocal refuses
        if b"MQTT\x04" not in (greeting := await reader.read(65536)) and refuses:
            refuses -= 1
            writer.write(refusal)
            return
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", broker.port)
        try:
            far_writer.write(greeting)
            await asyncio.gather(relay(reader, far_writer), relay(far_reader, writer))
        finally:
            await hang_up(far_writer)

    async with server(serve) as port:
        yield port
