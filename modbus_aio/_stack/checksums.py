"""The checksums of RTU and ASCII frames: CRC-16 and LRC (Serial Line, section 6.2).

They are computed by the C extension if that is loaded, and otherwise by the Python functions here. Those take
a `size` only so that they can be called in the same way as the C functions.
"""

from collections.abc import Callable
from functools import cache
from typing import Literal

from .c_extension import lib

Buffer = bytes | bytearray | memoryview

_CRC_START = 0xFFFF
# The polynomial has its bits in reverse order, because this CRC shifts to the right.
_CRC_POLYNOMIAL = 0xA001


@cache
def _crc_table() -> tuple[int, ...]:
    """What eight shifts make of each value of the CRC's low byte. With this, a byte takes one step."""
    table = []
    for low_byte in range(256):
        crc = low_byte
        for _ in range(8):
            crc = (crc >> 1) ^ _CRC_POLYNOMIAL if crc & 1 else crc >> 1
        table.append(crc)
    return tuple(table)


def _python_crc16(data: bytes, size: int) -> int:
    table = _crc_table()
    crc = _CRC_START
    for byte in data[:size]:
        crc = (crc >> 8) ^ table[(crc ^ byte) & 0xFF]
    return crc


def _python_lrc(data: bytes, size: int) -> int:
    """The two's complement of the bytes' sum, in eight bits."""
    return -sum(data[:size]) & 0xFF


#: Which checksums are in use: "c", or "python" where the C part is missing or switched off.
CHECKSUM_BACKEND: Literal["c", "python"] = "c" if lib else "python"
_crc16: Callable[[bytes, int], int] = lib.checksum_crc16 if lib else _python_crc16
_lrc: Callable[[bytes, int], int] = lib.checksum_lrc if lib else _python_lrc


def crc16(data: Buffer) -> int:
    """The RTU checksum of `data`. It goes on the wire low byte first."""
    # Copying a frame is quicker than borrowing its buffer through cffi, and handles strided views.
    if type(data) is not bytes:
        data = memoryview(data).tobytes()
    return _crc16(data, len(data))


def lrc(data: Buffer) -> int:
    """The ASCII checksum of `data`, which is the frame's bytes before they are written as hex."""
    if type(data) is not bytes:
        data = memoryview(data).tobytes()
    return _lrc(data, len(data))
