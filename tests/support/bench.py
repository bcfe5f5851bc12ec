"""A master or slave on a virtual line, with the test playing the other side."""

import asyncio
from contextlib import asynccontextmanager

import modbus_aio as mb
from modbus_aio.testing import VirtualLine

from .clock import now
from .wire import contents, healthy_reply, rtu

THINKING = 0.01


class Party(asyncio.Protocol):
    """Keeps what it hears, with the time, and passes it to `script(party, data)`."""

    def __init__(self, node, script=None):
        self.node, self.script = node, script
        self.heard, self.times = [], []

    def data_received(self, data):
        self.heard.append(data)
        self.times.append(now())
        if self.script:
            self.script(self, data)

    def say(self, data, after=THINKING):
        asyncio.get_running_loop().call_later(after, self.node.send, data)

    async def ask(self, data, wait=0.3):
        """Sends, and returns all that is heard in the time after."""
        first = len(self.heard)
        self.node.send(data)
        await asyncio.sleep(wait)
        return b"".join(self.heard[first:])


def good_reply(request):
    return rtu(request[0], healthy_reply(request[0], request[1:-2]))


def healthy(device, request):
    if request[0]:
        device.say(good_reply(request))


def replying(change):
    """A device whose every reply is `change(good reply)`."""
    return lambda device, request: device.say(change(good_reply(request)))


def in_turn(*scripts):
    """A device that follows one script for each request, and is healthy after them. None is silence."""

    def script(device, request):
        turn = len(device.heard) - 1
        chosen = scripts[turn] if turn < len(scripts) else healthy
        if chosen:
            chosen(device, request)

    return script


def after(seconds):
    return lambda device, request: device.say(good_reply(request), seconds)


def saying(data):
    return lambda device, request: device.say(data)


async def join(line, script=None):
    party = Party(line.node(), script)
    await party.node.connect(lambda: party)
    return party


@asynccontextmanager
async def master_facing(script=healthy, url="rtu://virtual", *, echo=False, **options):
    async with VirtualLine() as line:
        device = await join(line, script)
        device.master_node = line.node(echo=echo)
        options = {"timeout": 0.5, "retries": 0} | options
        async with mb.open_master(url, connect=device.master_node.connect, **options) as master:
            yield master, device


def filled_store(unit=17, size=300, **others):
    return mb.DataStore(holding_registers={0: contents(unit, 0, size)}, **others)


@asynccontextmanager
async def slave_facing(units=None, url="rtu://virtual", *, echo=False, **options):
    async with VirtualLine() as line:
        party = await join(line)
        connect = line.node(echo=echo).connect
        async with mb.open_slave(url, units or {17: filled_store()}, connect=connect, **options) as slave:
            await asyncio.sleep(0.1)
            yield slave, party


@asynccontextmanager
async def pair(handler, url="rtu://virtual", functions=(), **unit_options):
    """Our master's handle for our slave's unit 17."""
    async with (
        VirtualLine() as line,
        mb.open_slave(url, {17: handler}, connect=line.node().connect, functions=functions),
        mb.open_master(url, connect=line.node().connect, retries=0) as master,
    ):
        yield master.unit(17, **unit_options)
