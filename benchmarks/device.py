"""The far end of serial lines: devices that take exactly the wire's time, and measure our silences."""

import heapq
import os
import select
import statistics
import struct
import time
import tty
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from math import inf
from multiprocessing.connection import Connection

from .harness import Child, check, child
from .wire import character, rtu_reply, rtu_request, t35

_FIFO = 8
_REQUEST_SIZE = 8


@dataclass
class Observed:
    """By one line's device."""

    # The least time that an exchange can take.
    cycle: float = 0.0
    starts: list[float] = field(default_factory=list)
    # Taken from before our write until after our read, so a silence is never measured shorter than it was.
    silences: list[float] = field(default_factory=list)
    last_sent: float = -inf

    @property
    def share(self) -> float:
        """Of the wire's limit, in percent, by the median exchange."""
        return 100 * self.cycle / statistics.median(later - first for first, later in pairwise(self.starts))


@contextmanager
def terminal() -> Iterator[tuple[int, str]]:
    """Our descriptor, and the path of the port."""
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    try:
        yield ours, os.ttyname(theirs)
    finally:
        os.close(ours)
        os.close(theirs)


@contextmanager
def paced_devices(baud: int, lines: int = 1, *, spin: bool = True) -> Iterator[tuple[list[str], Child]]:
    """Gives the ports, and the process, whose `ask()` returns an Observed for each. `spin` takes a core."""
    with ExitStack() as stack:
        fds, paths = zip(*(stack.enter_context(terminal()) for _ in range(lines)), strict=True)
        yield list(paths), stack.enter_context(child(partial(_serve, list(fds), baud, spin)))


def _serve(fds: list[int], baud: int, spin: bool, pipe: Connection) -> None:
    observed = {fd: Observed() for fd in fds}
    due: list[tuple[float, int, bytes]] = []
    while True:
        wait = (0 if spin else max(0, due[0][0] - time.monotonic())) if due else None
        for fd in select.select([*fds, pipe.fileno()], [], [], wait)[0]:
            if fd == pipe.fileno():
                pipe.send(list(observed.values()))
                return
            request, now, line = os.read(fd, 256), time.monotonic(), observed[fd]
            check(len(request) == _REQUEST_SIZE, f"the device heard {request.hex(' ')}")
            address, count = struct.unpack(">2xHH2x", request)
            check(request == rtu_request(address, count), f"the device heard {request.hex(' ')}")
            reply, begin = rtu_reply(address, count), now + len(request) * character(baud) + t35(baud)
            for at in range(0, len(reply), _FIFO):
                piece = reply[at : at + _FIFO]
                heapq.heappush(due, (begin + (at + len(piece)) * character(baud), fd, piece))
            line.cycle = (len(request) + len(reply)) * character(baud) + 2 * t35(baud)
            line.starts.append(now)
            line.silences.append(now - line.last_sent)
        while due and due[0][0] <= (now := time.monotonic()):
            _, fd, piece = heapq.heappop(due)
            observed[fd].last_sent = now
            os.write(fd, piece)
