"""Devices behind a faulty path, which know for each of their values which request it answered."""

import asyncio
import struct
from collections import Counter

import modbus_aio as mb
from modbus_aio.testing._ports import MemoryPort

from ..support.clock import now

TIMEOUT = 0.2
LATEST = 8 * TIMEOUT
FAULTS = ("lost", "damaged", "repeated", "late")
# The first addresses never change, and the first two of those hold zeros, as many registers do.
ZEROS, STEADY = 2, 6


def with_crc(unit, pdu):
    body = bytes([unit]) + pdu
    return body + mb.crc16(body).to_bytes(2, "little")


class Plant:
    """A live value holds the number of its reading, and a write carries a number of its own."""

    def __init__(self):
        self.readings = 0
        self.executions = Counter()
        # When each reading was taken, and how many had been when each write was carried out.
        self.read_at, self.readings_before_write = [None], {}

    @staticmethod
    def steady(unit, address, count):
        return [0] * count if address < ZEROS else [*range(first := unit << 8 | address * 16, first + count)]

    def answer(self, unit, pdu):
        code, address, count = struct.unpack_from(">BHH", pdu)
        if code == 3:
            self.readings += 1
            self.read_at.append(now())
            live = [unit << 8 | address, *divmod(self.readings, 0x10000), 0][:count]
            values = self.steady(unit, address, count) if address < STEADY else live
            return struct.pack(f">BB{count}H", code, 2 * count, *values)
        number = int.from_bytes(pdu[6:10])
        if self.refuses(number):
            return bytes([code | 0x80, 3])
        self.executions[number] += 1
        self.readings_before_write[number] = self.readings
        return pdu[:5]

    @staticmethod
    def refuses(number):
        return number % 16 == 0


class Path:
    """Replies keep their order for each unit, and each exchange meets a fault with the chance `rate`."""

    url: str

    def __init__(self, plant, chance, rate):
        self.plant, self.chance, self.rate = plant, chance, rate
        self.faults = Counter()
        self.requests = 0
        self._loop = asyncio.get_running_loop()

    async def connect(self, factory):
        self.port = MemoryPort(self._request, factory())

    def _request(self, data):
        self.requests += 1
        self.take(data[0], data[1:-2])

    def serve(self, unit, pdu, begin):
        """Returns when the unit is done."""
        fault = self.chance.choice(FAULTS) if self.chance.random() < self.rate else None
        self.faults[fault] += 1
        done = begin + self._latency() + (self.chance.uniform(0, LATEST) if fault == "late" else 0)
        self._loop.call_at(begin, self._carry_out, unit, pdu, fault, done, again := done + self._latency())
        return again if fault == "repeated" else done

    def _carry_out(self, unit, pdu, fault, done, again):
        reply = self.plant.answer(unit, pdu)
        if fault != "lost":
            self._loop.call_at(done, self.deliver, unit, reply, fault == "damaged")
        if fault == "repeated":
            self._loop.call_at(again, self.deliver, unit, reply, False)

    def _latency(self):
        return self.chance.uniform(0.008, 0.014)

    def deliver(self, unit, pdu, damaged):
        frame = bytearray(with_crc(unit, pdu))
        if damaged:
            frame[self.chance.randrange(len(frame))] ^= 1 << self.chance.randrange(8)
        self.port.deliver(bytes(frame))


class Line(Path):
    """Units work side by side. While they are busy, odd ones are deaf and even ones keep what they hear."""

    url = "rtu://simulated?baud=115200&echo=false"

    def __init__(self, *args):
        super().__init__(*args)
        self._busy_until = Counter()

    def take(self, unit, pdu):
        now, busy_until = self._loop.time(), self._busy_until[unit]
        if now >= busy_until or unit % 2 == 0:
            self._busy_until[unit] = self.serve(unit, pdu, max(now, busy_until))


class QueueingConverter(Path):
    """It passes requests on one at a time, and gives each reply to the connection that is open by then."""

    url = "rtu+tcp://simulated?echo=false"
    _busy_until = 0

    def take(self, unit, pdu):
        self._busy_until = self.serve(unit, pdu, max(self._loop.time(), self._busy_until))


class RelabellingConverter(QueueingConverter):
    """It also puts the newest transaction id on each reply, and drops those that are damaged."""

    url = "tcp://simulated"

    def _request(self, data):
        self.requests += 1
        self._newest = data[:2]
        self.take(data[6], data[7:])

    def deliver(self, unit, pdu, damaged):
        if not damaged:
            self.port.deliver(self._newest + struct.pack(">HHB", 0, len(pdu) + 1, unit) + pdu)


PATHS = {"line": Line, "queueing converter": QueueingConverter, "relabelling converter": RelabellingConverter}
