"""The least that asyncio needs for each job. These check nothing, so no real stack beats them by much."""

import asyncio
import os
import struct
import time
from typing import Any, Self

from modbus_aio._stack.link.timer import Timer

from .wire import PACKED, UNIT, rtu_request, t35


class TcpMaster(asyncio.BufferedProtocol):
    """For reads of 10 registers."""

    _REPLY = struct.Struct(">H7x10H")

    def connection_made(self, transport: Any) -> None:
        self._write, self._loop = transport.write, asyncio.get_running_loop()
        self._buffer = memoryview(bytearray(100 * self._REPLY.size))
        self._futures: dict[int, asyncio.Future[tuple[int, ...]]] = {}
        self._id = 0

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        for fields in self._REPLY.iter_unpack(self._buffer[:nbytes]):
            self._futures.pop(fields[0]).set_result(fields[1:])

    def read(self, address: int, count: int) -> "asyncio.Future[tuple[int, ...]]":
        self._id = self._id % 0xFFFF + 1
        future = self._futures[self._id] = self._loop.create_future()
        self._write(struct.pack(">H2xHBBHH", self._id, 6, UNIT, 3, address, count))
        return future


class TcpSlave(asyncio.BufferedProtocol):
    def connection_made(self, transport: Any) -> None:
        self._write, self._buffer = transport.write, bytearray(12)

    def get_buffer(self, sizehint: int) -> bytearray:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        number, address, count = struct.unpack(">H6xHH", self._buffer)
        head = struct.pack(">H2xHBBB", number, 3 + 2 * count, UNIT, 3, 2 * count)
        self._write(head + PACKED[2 * address : 2 * (address + count)])


class SerialMaster:
    """It borrows our timer, since asyncio has none that is fine enough."""

    def __init__(self, path: str, baud: int) -> None:
        self._fd, self._silence = os.open(path, os.O_RDWR | os.O_NOCTTY), t35(baud)
        self._loop, self._timer = asyncio.get_running_loop(), Timer(self._send, precise=True)
        self._loop.add_reader(self._fd, self._receive)
        self._heard = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._timer.close()
        self._loop.remove_reader(self._fd)
        os.close(self._fd)

    def read(self, address: int, count: int) -> "asyncio.Future[tuple[int, ...]]":
        self._request, self._count, self._reply = rtu_request(address, count), count, b""
        self._future = self._loop.create_future()
        self._timer.wake_by(self._heard + self._silence)
        return self._future

    def _send(self) -> None:
        os.write(self._fd, self._request)

    def _receive(self) -> None:
        self._reply += os.read(self._fd, 256)
        self._heard = time.monotonic()
        if len(self._reply) == 5 + 2 * self._count:
            self._future.set_result(struct.unpack_from(f">{self._count}H", self._reply, 3))
