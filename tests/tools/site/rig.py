"""A site on a virtual line and a virtual clock, and site files for tests."""

import asyncio
import logging
from collections import defaultdict
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from types import SimpleNamespace

import modbus_aio as mb
from modbus_aio._tools.site import clock
from modbus_aio._tools.site.file import load_site_file
from modbus_aio.testing import VirtualLine

from ...support.clock import now

# Its points lie far apart, so that a read of all takes three requests.
TANK = """\
name,address,type,scale,units,access
level,0,uint16,0.1,m,r
temperature,200,int16,1,°C,r
setpoint,400,uint16,1,,rw
reset,600,uint16,1,,w
"""
# 1,800,000,000 is a whole number of hours.
START = 1_800_000_000.25


def site_file(folder, text, name="site.toml"):
    (folder / "tank.csv").write_text(TANK, "utf-8")
    (file := folder / name).write_text(f"format = 1\n{text}", "utf-8")
    return file


def tanks(*units, keys=""):
    return "".join(f'[devices.tank{unit}]\nunit = {unit}\nprofile = "tank.csv"\n{keys}\n' for unit in units)


class Tank(mb.DataStore):
    def __init__(self, level=15):
        super().__init__(holding_registers={0: [level], 200: [21], 400: [50], 600: [0]})
        self.reads, self.writes, self.latency = 0, [], 0.005
        # The addresses whose replies are lost, on the node that it has been switched on at.
        self.ignored, self.node = set(), None
        self.watch(lambda *change: self.writes.append(change))

    async def read_holding_registers(self, address, count):
        self.reads += 1
        if address in self.ignored:
            self.node.inject(lose=True)
        await asyncio.sleep(self.latency)
        return super().read_holding_registers(address, count)


class Rig:
    def __init__(self, wire):
        self.wire, self.tanks, self._slaves = wire, defaultdict(Tank), {}
        self.node, self.is_plugged_in = wire.node(), True
        self.offset = START - now()
        # By device: when on the loop's clock, when on the wall's, and the record.
        self.samples = defaultdict(list)

    def wall(self):
        return now() + self.offset

    async def switch_on(self, unit):
        self.tanks[unit].node = node = self.wire.node()
        opening = mb.open_slave("rtu://virtual", {unit: self.tanks[unit]}, connect=node.connect)
        self._slaves[unit] = await opening

    async def switch_off(self, *units):
        for unit in units or list(self._slaves):
            await self._slaves.pop(unit).close()

    async def connect(self, factory):
        if not self.is_plugged_in:
            raise OSError("no such port")
        await self.node.connect(factory)

    def unplug(self):
        self.is_plugged_in = False
        self.node._memory.close()

    def take(self, device, sample):
        self.samples[device].append(SimpleNamespace(at=now(), wall=self.wall(), **sample.to_dict()))

    def device(self, name):
        return next(each for each in self.site._devices if each.settings.name == name)


@asynccontextmanager
async def running_site(folder, monkeypatch, text, *, on=(1,), line="", hook=None, plugged_in=True):
    """The file is loaded here, since a virtual clock cannot wait for a thread."""
    settings = load_site_file(site_file(folder, f'[lines.bus]\nurl = "rtu://virtual"\n{line}\n{text}'))
    async with AsyncExitStack() as stack:
        rig = Rig(await stack.enter_async_context(VirtualLine(paced=True, batch=256)))
        rig.is_plugged_in = plugged_in
        monkeypatch.setattr(clock, "time", SimpleNamespace(time=rig.wall))
        stack.push_async_callback(rig.switch_off)
        for unit in on:
            await rig.switch_on(unit)
        (bus,) = settings.lines
        settings = replace(settings, lines=(replace(bus, options={**bus.options, "connect": rig.connect}),))
        rig.site = await stack.enter_async_context(await mb.Site(settings, hook or rig.take)._start())
        yield rig


def told(caplog):
    """What the command would print."""
    return [each.getMessage() for each in caplog.records if each.levelno >= logging.WARNING]
