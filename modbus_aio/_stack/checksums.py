"""CRC-16 and LRC: the C part where it is loaded, otherwise their Python twins."""

from collections.abc import Callable
from functools import cache
from typing import Literal

from .c_extension import lib

Buffer = bytes | bytearray | memoryview


@cache
def _crc_table() -> tuple[int, ...]:
    def shifted_out(crc: int) -> int:
        for _ in range(8):
            crc = (crc >> 1) ^ (0xA001 if crc & 1 else 0)
        return crc

    return tuple(map(shifted_out, range(256)))


def _python_crc16(data: bytes, size: int) -> int:
    crc, table = 0xFFFF, _crc_table()
    for byte in data[:size]:
        crc = (crc >> 8) ^ table[(crc ^ byte) & 0xFF]
    return crc


def _python_lrc(data: bytes, size: int) -> int:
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
