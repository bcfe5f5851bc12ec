"""An RTU device that records what it reads out and what it stores, so that each call can be checked.

It answers in order, and a request that comes while it is busy waits its turn. The link to it can be lossy.
"""

import os
import random
import select
import struct
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum, auto
from itertools import repeat
from multiprocessing.connection import Connection

from .device import terminal
from .harness import Child, check, child
from .wire import UNIT, character, with_crc

BAUD = 115200
# The shortest and the longest time that the device takes for a request, in seconds.
_LATENCY = (0.003, 0.005)
# Each kind of fault strikes once in this many requests.
_FAULT_PERIOD = 100
# With this seed, the first 40 requests have one fault of each kind, so a short run meets them all.
_FAULT_SEED = 32

_READ_COILS, _READ_REGISTERS, _DIAGNOSTICS, _WRITE_REGISTERS = 1, 3, 8, 16
# The size of a request that is not a write, and the bytes of a write before and after its values.
_REQUEST_SIZE, _WRITE_HEADER_SIZE, _CRC_SIZE = 8, 7, 2

# Gives the values that the device holds now, for an address and a count.
Contents = Callable[[int, int], list[int]]


class Fault(Enum):
    LOST_REQUEST = auto()
    LOST_REPLY = auto()
    LATE_REPLY = auto()


@dataclass(frozen=True)
class Access:
    """Values that the device read out or stored, and the time at which it did so."""

    time: float
    address: int
    values: list[int]


def no_faults() -> Iterator[Fault | None]:
    return repeat(None)


def seeded_faults(spared: int) -> Iterator[Fault | None]:
    """Yields the fault of each request in turn, or None. The first `spared` requests have no fault."""
    yield from repeat(None, spared)
    generator = random.Random(_FAULT_SEED)
    while True:
        places = generator.sample(range(_FAULT_PERIOD), len(Fault))
        fault_at = dict(zip(places, Fault, strict=True))
        for place in range(_FAULT_PERIOD):
            yield fault_at.get(place)


@contextmanager
def recording_device(
    contents: Contents, faults: Iterator[Fault | None], late_by: float
) -> Iterator[tuple[str, Child]]:
    """Gives the port, and the device's process, whose `ask()` returns a list of every Access.

    A late reply takes `late_by` seconds longer than usual.
    """
    with terminal() as (fd, path), child(_Device(fd, contents, faults, late_by).serve) as process:
        process.receive()
        yield path, process


class _Device:
    def __init__(self, fd: int, contents: Contents, faults: Iterator[Fault | None], late_by: float) -> None:
        self._fd, self._contents, self._faults, self._late_by = fd, contents, faults, late_by
        self._latencies = random.Random(0)
        self._received = b""
        self._accesses: list[Access] = []
        # The replies that have not been sent yet, each with the time at which it is due.
        self._replies: deque[tuple[float, bytes]] = deque()

    def serve(self, pipe: Connection) -> None:
        pipe.send("ready")
        while True:
            wait = max(0, self._replies[0][0] - time.monotonic()) if self._replies else None
            readable, _, _ = select.select([self._fd, pipe], [], [], wait)
            if pipe in readable:
                pipe.send(self._accesses)
                return
            if self._fd in readable:
                self._received += os.read(self._fd, 4096)
                while request := self._take_request():
                    self._handle(request)
            if self._replies and self._replies[0][0] <= time.monotonic():
                _, reply = self._replies.popleft()
                os.write(self._fd, reply)

    def _take_request(self) -> bytes | None:
        """Removes the first request from the bytes received, if all of it has come."""
        received = self._received
        if len(received) < _REQUEST_SIZE:
            return None
        size = _REQUEST_SIZE
        if received[1] == _WRITE_REGISTERS:
            byte_count = received[_WRITE_HEADER_SIZE - 1]
            size = _WRITE_HEADER_SIZE + byte_count + _CRC_SIZE
        if len(received) < size:
            return None
        request, self._received = received[:size], received[size:]
        is_intact = request == with_crc(request[:-_CRC_SIZE])
        check(is_intact and request[0] == UNIT, f"the device heard {request.hex(' ')}")
        return request

    def _handle(self, request: bytes) -> None:
        fault = next(self._faults)
        if fault is Fault.LOST_REQUEST:
            return
        reply = with_crc(bytes([UNIT]) + self._execute(request[1:-_CRC_SIZE]))
        if fault is Fault.LOST_REPLY:
            return
        # A pseudo-terminal takes no time, so the time of both frames on a wire is added here.
        duration = self._latencies.uniform(*_LATENCY) + (len(request) + len(reply)) * character(BAUD)
        if fault is Fault.LATE_REPLY:
            duration += self._late_by
        start = self._replies[-1][0] if self._replies else time.monotonic()
        self._replies.append((start + duration, reply))

    def _execute(self, pdu: bytes) -> bytes:
        """Carries out a request, and returns the PDU of its reply."""
        if pdu[0] == _DIAGNOSTICS:
            # This is the loopback, sub-function 0 with two bytes of data. Its reply copies the request.
            return pdu
        function, address, count = struct.unpack_from(">BHH", pdu)
        if function == _WRITE_REGISTERS:
            values = list(struct.unpack_from(f">{count}H", pdu, 6))
            reply = pdu[:5]
        elif function == _READ_REGISTERS:
            values = self._contents(address, count)
            reply = struct.pack(f">BB{count}H", function, 2 * count, *values)
        else:
            check(function == _READ_COILS, f"the device was asked for function {function}")
            values = self._contents(address, count)
            size = (count + 7) // 8
            bits = sum(value << place for place, value in enumerate(values))
            reply = bytes([function, size]) + bits.to_bytes(size, "little")
        self._accesses.append(Access(time.monotonic(), address, values))
        return reply
