"""What the devices of all the suites hold, and their frames."""

import struct
from collections.abc import Sequence

from modbus_aio import crc16

from .harness import WrongResult

HOST, UNIT = "127.0.0.1", 17
# Each value gives away its address. far_side.c has the same.
REGISTERS = list(range(1000, 1256))
PACKED = struct.pack(f">{len(REGISTERS)}H", *REGISTERS)
# Reads start at each of these in turn, so that a reply to the wrong request shows.
ADDRESSES = 100


def check_values(values: Sequence[int], address: int, count: int) -> None:
    if list(values) != REGISTERS[address : address + count]:
        raise WrongResult(f"{count} registers at {address} read as {values}")


def character(baud: int) -> float:
    return 11 / baud


def t35(baud: int) -> float:
    return 0.00175 if baud > 19200 else 3.5 * character(baud)


def rtu_request(address: int, count: int) -> bytes:
    return with_crc(struct.pack(">BBHH", UNIT, 3, address, count))


def rtu_reply(address: int, count: int) -> bytes:
    return with_crc(bytes([UNIT, 3, 2 * count]) + PACKED[2 * address : 2 * (address + count)])


def with_crc(body: bytes) -> bytes:
    return body + crc16(body).to_bytes(2, "little")
