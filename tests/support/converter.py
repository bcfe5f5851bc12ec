"""A scripted device behind any framing, with the test saying what becomes of each reply."""

import asyncio
from contextlib import asynccontextmanager

import modbus_aio as mb
from modbus_aio.testing._ports import MemoryPort

from .clock import now
from .wire import contents, healthy_reply, mbap, rtu

TIMEOUT, LATENCY = 0.5, 0.02
LINE, CONVERTER, RELABELLER = "rtu://virtual?echo=false", "rtu+tcp://virtual?echo=false", "tcp://virtual"
MEDIA = [LINE, CONVERTER, RELABELLER]


class Converter:
    """It works through its requests in order, and with MBAP labels each reply with the newest id.

    `plan` has, by the number of the request, the pause before each copy of its reply: () loses it.
    """

    def __init__(self, url, plan, answer, relabels):
        self._mbap, self._relabels = url.startswith("tcp"), relabels
        self.plan, self.answer = plan, answer
        self.asked, self.times, self.ids, self.connections = [], [], [], 0
        self._busy_until = 0

    async def connect(self, factory):
        self.connections += 1
        self.port = MemoryPort(self._take, factory())

    def _take(self, data):
        unit, pdu = (data[6], data[7:]) if self._mbap else (data[0], data[1:-2])
        pauses = self.plan.get(len(self.asked), (LATENCY,))
        self.asked.append((unit, pdu))
        self.times.append(now())
        self.ids.append(number := int.from_bytes(data[:2]))
        reply = self.answer(unit, pdu)
        for pause in pauses if reply else ():
            self._busy_until = max(now(), self._busy_until) + pause
            asyncio.get_running_loop().call_at(self._busy_until, self.say, unit, reply, number)

    def say(self, unit, pdu, number=None):
        number = self.ids[-1] if self._relabels or number is None else number
        self.port.deliver(mbap(number, unit, pdu) if self._mbap else rtu(unit, pdu))


@asynccontextmanager
async def behind(url, plan=None, answer=healthy_reply, relabels=True, **settings):
    converter = Converter(url, plan or {}, answer, relabels)
    async with mb.open_master(url, connect=converter.connect, **{"timeout": TIMEOUT} | settings) as master:
        yield master, converter


async def sweep(master, addresses, unit=1, count=1, **settings):
    """Fails on a wrong value, and returns the addresses whose read raised."""
    failed = []
    for address in addresses:
        try:
            values = await master.unit(unit, **settings).read_holding_registers(address, count)
        except mb.ModbusError:
            failed.append(address)
        else:
            assert values == contents(unit, address, count)
    return failed
