"""A line's `listen` reaches each device that the site itself can read."""

import asyncio
from contextlib import asynccontextmanager
from functools import partial

import pytest

import modbus_aio as mb
from modbus_aio.testing import VirtualLine

from ...support.bench import join
from ...support.clock import now, on_virtual_clock
from ...support.wire import rtu
from .rig import tanks

LEVEL = 'points = ["level"]\ninterval = 60\n'
WIDE = 'addressing = "value"\n'


@pytest.fixture
def shared_site(site_of, monkeypatch, tmp_path):
    """Gives a site whose line has a scripted device, and a client of the line's `listen`."""
    (tmp_path / "wide.csv").write_text("name,address,type\ntotal,7000,uint32\n")

    @asynccontextmanager
    async def start(text, script, *, line="", listen="tcp://127.0.0.1:5020"):
        async with VirtualLine(10**6) as network:
            open_slave = partial(mb.open_slave, connect=network.node().connect)
            monkeypatch.setattr("modbus_aio._tools.site.line.open_slave", open_slave)
            options = {"timeout": 30, "retries": 0, "guard": 0, "quirks": ["reserved_unit_id"]}
            async with (
                site_of(text, on=(), line=f'listen = "{listen}"\n{line}') as rig,
                mb.open_master(listen, connect=network.node().connect, **options) as client,
            ):
                rig.script = await join(rig.wire, script)
                yield rig, client

    return start


def reply_to(request):
    """Each register holds 15. Those from 7000 up have 32 bits."""
    if request[1] != 3:
        return rtu(request[0], request[1:6])
    return rtu(request[0], "03 04 0000 000F" if int.from_bytes(request[2:4]) >= 7000 else "03 02 000F")


def taking(seconds):
    return lambda device, request: device.say(reply_to(request), seconds)


def swapping_its_crc(device, request):
    reply = reply_to(request)
    device.say(reply[:-2] + reply[:-3:-1])


def needing_a_rest(device, request):
    if len(device.times) < 2 or device.times[-1] - device.times[-2] > 0.5:
        device.say(reply_to(request))


def dozing(device, request):
    """After five quiet seconds, a request only wakes it."""
    if len(device.times) < 2 or device.times[-1] - device.times[-2] < 5:
        device.say(reply_to(request))


def busy_at_first(device, request):
    is_repeated = len(device.times) < 2 or device.times[-1] - device.times[-2] < 5
    device.say(reply_to(request) if is_repeated else rtu(request[0], "83 06"))


def with_a_second_device(keys):
    """Two devices describe unit 1, and only the first has the keys that the unit needs."""
    second = '[devices.second]\nunit = 1\nprofile = "tank.csv"\npoints = ["setpoint"]\ninterval = 3600\n'
    return tanks(1, keys=LEVEL + keys) + second


DEVICES = {
    "slow": (taking(0.8), ""),
    "nearly too slow": (taking(0.95), ""),
    "with its own timeout": (taking(2.5), "timeout = 3"),
    "with a quirk": (swapping_its_crc, 'quirks = ["swapped_crc"]'),
    "with a delay": (needing_a_rest, "delay = 0.6\nretries = 0"),
    "that answers only a retry": (dozing, ""),
    "that is busy at first": (busy_at_first, "retry_busy = true"),
}


@pytest.mark.parametrize("is_described_twice", [False, True])
@pytest.mark.parametrize("case", DEVICES)
@on_virtual_clock
async def test_a_device_is_asked_as_the_site_asks_it(shared_site, case, is_described_twice):
    script, keys = DEVICES[case]
    text = with_a_second_device(keys) if is_described_twice else tanks(1, keys=LEVEL + keys)
    async with shared_site(text, script) as (rig, client):
        await asyncio.sleep(140)
        assert rig.samples["tank1"][-1].values == {"level": 1.5}
        for _ in range(3):
            assert await client.unit(1).read_holding_registers(0, 1) == [15]


@pytest.mark.parametrize("listen", ["tcp://127.0.0.1:5020", "rtu+tcp://127.0.0.1:5020"])
@pytest.mark.parametrize("unit", [0, 248, 255])
@pytest.mark.parametrize("is_for_the_line", [False, True])
@on_virtual_clock
async def test_a_device_with_a_reserved_id_is_reached(shared_site, listen, unit, is_for_the_line):
    quirk = 'quirks = ["reserved_unit_id"]'
    line, keys = (quirk, LEVEL) if is_for_the_line else ("", LEVEL + quirk)
    async with shared_site(tanks(unit, keys=keys), taking(0.01), line=line, listen=listen) as (_, client):
        assert await client.unit(unit).read_holding_registers(0, 1) == [15]


@on_virtual_clock
async def test_id_0_stays_closed_unless_a_device_has_it(shared_site):
    line = 'quirks = ["reserved_unit_id"]\nlisten_writes = true'
    async with shared_site(tanks(250, keys=LEVEL), taking(0.01), line=line) as (_, client):
        with pytest.raises(mb.GatewayPathUnavailable):
            await client.unit(0).write_register(0, 1)


@pytest.mark.parametrize("listen", ["tcp://127.0.0.1:5020", "rtu+tcp://127.0.0.1:5020"])
@pytest.mark.parametrize("other", ["", "before", "after"])
@on_virtual_clock
async def test_wide_registers_are_reached(shared_site, listen, other):
    wide = f'[devices.wide]\nunit = 1\nprofile = "wide.csv"\ninterval = 60\n{WIDE}'
    narrow = tanks(1, keys=LEVEL)
    text = {"": wide, "before": narrow + wide, "after": wide + narrow}[other]
    async with shared_site(text, taking(0.01), line="listen_writes = true", listen=listen) as (_, client):
        await asyncio.sleep(5)
        for _ in range(2):
            assert await client.unit(1, register_width=4).read_holding_registers(7000, 1) == [15]
            assert await client.unit(1).read_holding_registers(0, 1) == [15]
            await client.unit(1, register_width=4).write_registers(7000, [70000])


@on_virtual_clock
async def test_a_slow_unit_that_the_site_does_not_poll_is_reached(shared_site):
    async with shared_site("", taking(0.8)) as (_, client):
        assert await client.unit(7).read_holding_registers(0, 1) == [15]


@pytest.mark.parametrize(
    ("line", "device", "unit", "wait"),
    [
        ("", "", 1, 0.9),
        ("", "", 9, 0.9),
        ("", "timeout = 2", 1, 2),
        ("", "timeout = 2", 9, 0.9),
        ("timeout = 0.5", "", 1, 0.5),
        ("timeout = 2", "", 9, 2),
    ],
)
@on_virtual_clock
async def test_a_silent_unit_costs_a_client_one_timeout_at_most(
    shared_site, monkeypatch, line, device, unit, wait
):
    # The site's own probes would be in the client's way at times.
    monkeypatch.setattr("modbus_aio._tools.site.device.PolledDevice.run", lambda _: asyncio.sleep(0))
    async with shared_site(tanks(1, keys=device), None, line=line) as (_, client):
        for _ in range(3):
            await asyncio.sleep(20)
            began = now()
            with pytest.raises(mb.GatewayTargetSilent):
                await client.unit(unit).read_holding_registers(0, 1)
        assert now() - began == pytest.approx(wait, abs=0.05)


@on_virtual_clock
async def test_a_clients_write_is_never_repeated(shared_site):
    line = "listen_writes = true\nretry_writes = true"
    async with shared_site(tanks(1, keys=LEVEL + "retry_writes = true"), None, line=line) as (rig, client):
        with pytest.raises(mb.GatewayTargetSilent):
            await client.unit(1).write_register(400, 1)
        await asyncio.sleep(30)
        assert [request[1] for request in rig.script.heard].count(6) == 1
