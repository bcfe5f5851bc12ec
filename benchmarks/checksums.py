"""One call from Python."""

import random
import timeit
from collections.abc import Callable
from functools import reduce

import modbus_aio as mb
from modbus_aio._stack.checksums import _python_crc16, _python_lrc

from .harness import OURS, Figures, Suite, check

_TWIN = f"{OURS}+python"

Checksum = Callable[[bytes], int]


def _bit_by_bit(data: bytes) -> int:
    bits = (byte >> bit & 1 for byte in data for bit in range(8))
    return reduce(lambda crc, bit: crc >> 1 ^ 0xA001 * ((crc ^ bit) & 1), bits, 0xFFFF)


def _functions(stack: str) -> dict[str, Checksum]:
    if stack == OURS:
        return {"CRC": mb.crc16, "LRC": mb.lrc}
    if stack == _TWIN:
        return {
            "CRC": lambda data: _python_crc16(data, len(data)),
            "LRC": lambda data: _python_lrc(data, len(data)),
        }
    if stack == "pymodbus":
        from pymodbus.framer import FramerAscii, FramerRTU

        return {"CRC": FramerRTU.compute_CRC, "LRC": FramerAscii.compute_LRC}
    import fastcrc

    return {"CRC": fastcrc.crc16.modbus}


def checksums(stack: str, seconds: float) -> Figures:
    figures = {}
    for name, function in _functions(stack).items():
        for size in (8, 256):
            data = random.Random(size).randbytes(size)
            expected = _bit_by_bit(data) if name == "CRC" else -sum(data) % 256
            if (stack, name) == ("pymodbus", "CRC"):
                expected = int.from_bytes(expected.to_bytes(2), "little")
            check(function(data) == expected, f"the {name} of {size} bytes is wrong")
            timer = timeit.Timer("function(data)", globals={"function": function, "data": data})
            calls = 1 + int(seconds / 25 / (timer.timeit(100) / 100))
            figures[f"{name} of {size} bytes, ns"] = 1e9 * min(timer.repeat(3, calls)) / calls
    return figures


SUITES = [
    Suite("checksums", "a call from Python", checksums, (OURS, _TWIN, "pymodbus", "fastcrc"), "pymodbus")
]
