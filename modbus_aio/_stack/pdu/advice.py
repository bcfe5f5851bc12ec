"""Advice for a value that does not fit a register, and for more items than one request can hold.

Each function returns an empty text if it has no advice. The examples show what `Codec` gives, but are
worked out here, because `Codec` imports this package. A test checks that the two agree.
"""

import math
import operator
import struct
from contextlib import suppress
from typing import Any

from ..hints import EncodedValue, compose, joined
from .function import ADDRESSES

# The finest scale that an example offers has this many decimal places.
_MOST_DECIMALS = 4
# How many start addresses the advice on splitting a request lists.
_STARTS_SHOWN = 3
# The `struct` format of a float, by its size in bytes.
_FLOAT_FORMATS = {4: ">f", 8: ">d"}


def splitting_advice(address: Any, count: Any, most: int) -> str:
    """Says how to split `count` items from `address` into requests of at most `most` items."""
    try:
        first = operator.index(address)
        total = operator.index(count)
    except TypeError:
        return ""
    if total <= most or first + total > ADDRESSES:
        return ""
    starts = [str(start) for start in range(first, first + total, most)[: _STARTS_SHOWN + 1]]
    if len(starts) > _STARTS_SHOWN:
        starts[-1] = "and so on"
    return f"the protocol allows no more in one request: send several, from the addresses {', '.join(starts)}"


def value_advice(value: Any, width: int) -> str:
    """Says how to store a value that a register of `width` bytes has refused."""
    if isinstance(value, list | tuple):
        return "a list of values goes to write_registers, or to a slice of a table"
    if isinstance(value, str | bytes):
        return "Codec turns text and bytes into registers; int() turns digits into a number"
    with suppress(TypeError):
        return _for_integer(operator.index(value), width)
    with suppress(TypeError, ValueError, OverflowError):
        return _for_float(float(value), width)
    return ""


def _for_integer(value: int, width: int) -> str:
    if width > 2:
        # A wide register holds a whole value, so only a negative one that fits can be helped.
        modulus = 1 << (8 * width)
        if -modulus // 2 <= value < 0:
            return f"registers are unsigned: its two's complement is {value + modulus}"
        return ""
    # The example uses the smallest type that holds the value. The sizes are in bytes.
    for size in (2, 4, 8):
        with suppress(OverflowError):
            data = value.to_bytes(size, signed=value < 0)
            if value < 0:
                example = _example(f"int{8 * size}", value, data)
                return compose("registers are unsigned: ", example, ", its two's complement")
            example = _example(f"uint{8 * size}", value, data)
            return compose("a larger number takes several registers: ", example)
    return ""


def _for_float(value: float, width: int) -> str:
    if not math.isfinite(value):
        return 'Codec("float32") turns a float into registers'
    if width > 2:
        if width not in _FLOAT_FORMATS:
            return ""
        data = struct.pack(_FLOAT_FORMATS[width], value)
        return f"as a float{8 * width}, its bits make the number {int.from_bytes(data)}"
    ways = [*_as_scaled(value), _example("float32", value, struct.pack(">f", value))]
    return compose("the device's manual says how it is stored: ", joined(", and ", ways))


def _as_scaled(value: float) -> list[EncodedValue]:
    """One example with the coarsest scale that keeps the value, or none if no register can hold that."""
    for decimals in range(_MOST_DECIMALS + 1):
        if round(value, decimals) == value:
            type_name = "int16" if value < 0 else "uint16"
            with suppress(OverflowError):
                data = round(value * 10**decimals).to_bytes(2, signed=value < 0)
                return [_example(type_name, value, data, scale=10**-decimals)]
    return []


def _example(type_name: str, value: float, data: bytes, scale: float = 1) -> EncodedValue:
    registers = tuple(register for (register,) in struct.iter_unpack(">H", data))
    return EncodedValue(type_name, value, registers, scale)
