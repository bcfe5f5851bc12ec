"""Devices behind a faulty path, which know for each of their values which request it answered."""

import asyncio
import struct
from collections import Counter, deque
from typing import NamedTuple

from modbus_aio.testing._ports import MemoryPort

from ..support.clock import now
from ..support.wire import mbap, rtu

TIMEOUT = 0.2
# The first addresses never change, and the first two of those hold zeros, as many registers do.
ZEROS, STEADY = 2, 6
LOOPBACK = 8


class Fault(NamedTuple):
    """What happens to one exchange.

    `kind` is "unheard" (the request is lost), "lost" (the reply is lost), "damaged", "late" or "repeated".
    `seconds` is the further delay of a late reply, or the pause before a repeat.
    """

    kind: str
    seconds: float = 0.0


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
        if code == LOOPBACK:
            # Units 1 and 2 lack the function, so all their replies to it are alike.
            return bytes([code | 0x80, 1]) if unit <= 2 else pdu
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
    """The way from the master to the units. Each unit's replies keep their order.

    `faults` gives each exchange its fault or None, each reply its latency, and each damaged frame its damage.
    """

    url: str

    def __init__(self, plant, faults):
        self.plant, self.faults = plant, faults
        # The time and the function code of each request.
        self.requests = []
        self._loop = asyncio.get_running_loop()

    async def connect(self, factory):
        self.port = MemoryPort(self._receive, factory())

    def _receive(self, data):
        self.requests.append((now(), data[1]))
        self.take(data[0], data[1:-2])

    def serve(self, unit, pdu, begin):
        """Returns when the unit is done."""
        kind, seconds = self.faults.next_fault(begin) or Fault("none")
        if kind == "unheard":
            return begin
        done = begin + self.faults.latency() + (seconds if kind == "late" else 0)
        again = done + self.faults.latency() + seconds
        self._loop.call_at(begin, self._carry_out, unit, pdu, kind, done, again)
        return again if kind == "repeated" else done

    def _carry_out(self, unit, pdu, kind, done, again):
        reply = self.plant.answer(unit, pdu)
        if kind != "lost":
            self._loop.call_at(done, self.deliver, unit, reply, kind == "damaged")
        if kind == "repeated":
            self._loop.call_at(again, self.deliver, unit, reply, False)

    def deliver(self, unit, pdu, damaged):
        frame = rtu(unit, pdu)
        self.port.deliver(self.faults.damage(frame) if damaged else frame)


class Line(Path):
    """Units work side by side. While they are busy, odd ones hear nothing and even ones keep requests."""

    url = "rtu://simulated?baud=115200&echo=false"

    def __init__(self, *args):
        super().__init__(*args)
        self._busy_until = Counter()

    def take(self, unit, pdu):
        busy_until = self._busy_until[unit]
        if now() >= busy_until or unit % 2 == 0:
            self._busy_until[unit] = self.serve(unit, pdu, max(now(), busy_until))


class EchoingLine(Line):
    """The master's adapter reads back what it sends, and the URL does not say so."""

    url = "rtu://simulated?baud=115200"

    def _receive(self, data):
        self._loop.call_later(0.001, self.port.deliver, data)
        super()._receive(data)


class QueueingConverter(Path):
    """It passes requests on one at a time, and gives each reply to the connection that is open by then."""

    url = "rtu+tcp://simulated?echo=false"
    _busy_until = 0

    def take(self, unit, pdu):
        self._busy_until = self.serve(unit, pdu, max(now(), self._busy_until))


class RelabellingConverter(QueueingConverter):
    """It also puts the newest transaction id on each reply, and drops those that are damaged."""

    url = "tcp://simulated"

    def _receive(self, data):
        self.requests.append((now(), data[7]))
        self._newest_id = int.from_bytes(data[:2])
        self.take(data[6], data[7:])

    def deliver(self, unit, pdu, damaged):
        if not damaged:
            self.port.deliver(mbap(self._newest_id, unit, pdu))


class Gateway(Line):
    """It keeps transaction ids apart, and answers exception 0B when a unit takes too long.

    It takes any reply with the right unit and function for that of the request which it is passing on.
    """

    url = "tcp://simulated"
    _TIMEOUT = 0.6 * TIMEOUT

    def __init__(self, *args):
        super().__init__(*args)
        self._queue = deque()

    def _receive(self, data):
        self.requests.append((now(), data[7]))
        self._queue.append((int.from_bytes(data[:2]), data[6], data[7:]))
        if len(self._queue) == 1:
            self._pass_on()

    def _pass_on(self):
        _, unit, pdu = self._queue[0]
        self._timer = self._loop.call_later(self._TIMEOUT, self._answer, bytes([pdu[0] | 0x80, 0x0B]))
        self.take(unit, pdu)

    def deliver(self, unit, pdu, damaged):
        if damaged or not self._queue:
            return
        _, asked_unit, asked = self._queue[0]
        if (unit, pdu[0] & 0x7F) == (asked_unit, asked[0]):
            self._timer.cancel()
            self._answer(pdu)

    def _answer(self, pdu):
        number, unit, _ = self._queue.popleft()
        if self._queue:
            self._pass_on()
        self.port.deliver(mbap(number, unit, pdu))


PATHS = {"line": Line, "queueing converter": QueueingConverter, "relabelling converter": RelabellingConverter}
ALL_PATHS = PATHS | {"echoing line": EchoingLine, "gateway": Gateway}
# The three ways in which a master can be set up, by the names that the commands take.
SETTINGS = {
    "default": {},
    "resync": {"resync": "loopback"},
    "resync_always": {"resync": "loopback", "resync_always": True},
}
