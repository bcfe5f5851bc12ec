from modbus_aio._stack.framing.expectations import Expectations
from modbus_aio._stack.link.framers import make_framer
from modbus_aio._stack.link.urls import parse_endpoint
from modbus_aio._stack.pdu.catalogue import Catalogue

CATALOGUE = Catalogue.including()


def request_sizes(unit, head):
    size = CATALOGUE.request_size(head)
    return [] if size is None else [size]


class Requests(Expectations):
    lenient_delimiter = False

    def understands(self, unit, pdu):
        return CATALOGUE.understand(pdu) is not None


class Feeder:
    """Plays the link: it feeds a framer, and proves each silence that the framer asks about."""

    def __init__(self, url, sizes=request_sizes):
        self.framer = make_framer(parse_endpoint(url), Requests(), {}, sizes)
        self.now, self.out = 0.0, []

    def wait(self, seconds):
        self.now += seconds
        while self.framer.deadline <= self.now:
            self.out += self.framer.expire(self.framer.deadline)
        return self

    def stall(self, seconds):
        """Time passes, and nobody looks at the port."""
        self.now += seconds
        return self

    def feed(self, data):
        self.out += self.framer.feed(data, self.now)
        return self

    def trickle(self, data, gap, size=1):
        for at in range(0, len(data), size):
            self.wait(gap).feed(data[at : at + size])
        return self

    @property
    def good(self):
        return [frame.raw for frame in self.out if not frame.fault]

    @property
    def faults(self):
        return [frame.fault.name for frame in self.out if frame.fault]
