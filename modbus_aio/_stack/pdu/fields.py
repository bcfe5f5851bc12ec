"""The fields that several functions share: address ranges, packed bits and registers."""

import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain, pairwise
from typing import Any

from ..arguments import integer, with_advice
from .advice import splitting_advice, value_advice
from .function import ADDRESSES as ADDRESSES
from .function import AddressError, Table
from .numbering import numbering_advice

# The most bytes of bits or registers in one read and in one write. They follow from the largest quantities,
# 125 and 123 registers (Application Protocol, sections 6.3 and 6.12).
MAX_READ_BYTES = 250
MAX_WRITE_BYTES = 246
# A register's width is the number of bytes at one address.
STANDARD_WIDTH = 2

# The function code and two 16-bit fields, with which most requests begin.
HEADER = struct.Struct(">BHH")

# A function that gives the width of the register at a table's address.
WidthOf = Callable[[Table, int], int]
# The forms of the setting `register_width`: one width for all, widths by ranges of addresses, or a function.
RegisterWidth = int | Mapping[range, int] | WidthOf

# WORDS[n] packs and unpacks n standard registers. No PDU has room for 128.
WORDS = [struct.Struct(f">{count}H") for count in range(128)]
# The eight bits of each byte value, the lowest first.
_BITS_OF = [tuple(bool(byte >> bit & 1) for bit in range(8)) for byte in range(256)]


def check_range(address: int, count: int, most: int) -> None:
    """Checks that `count` is 1 to `most`, and then that the addresses exist. That is the standard's order."""
    # A good range of plain ints needs no further call. The rest takes other integer types, and names faults.
    if type(address) is type(count) is int and 0 < count <= most and 0 <= address <= ADDRESSES - count:
        return
    count = as_quantity("the quantity", address, count, most)
    address = as_address(address)
    if address + count > ADDRESSES:
        raise AddressError(f"{count} items from address {address} run past the last address, 65535")


def as_quantity(name: str, address: Any, count: Any, most: int) -> int:
    """Checks that `count` is 1 to `most`. The address serves only the advice on splitting a request."""
    try:
        return integer(name, count, 1, most)
    except ValueError as error:
        raise with_advice(error, splitting_advice(address, count, most)) from None


def as_address(address: Any) -> int:
    try:
        return integer("the address", address, 0, ADDRESSES - 1)
    except (TypeError, ValueError) as error:
        raise with_advice(error, numbering_advice(address)) from None


def listed(values: Iterable[Any]) -> list[Any]:
    """The values as a list. Text, bytes, sets and mappings can be iterated too, but are surely mistakes."""
    if isinstance(values, str | bytes | bytearray | set | frozenset | Mapping):
        raise TypeError(f"the values must be a sequence of numbers, not {type(values).__name__}")
    return list(values)


def as_bit(value: Any) -> bool:
    # Comparing with 0 and 1 also admits numpy's booleans, which `integer` would refuse.
    if not isinstance(value, float) and value in (0, 1):
        return bool(value)
    return bool(integer("a bit", value, 0, 1))


def pack_bits(values: Sequence[Any]) -> bytes:
    """Packs eight bits to a byte, the first into the lowest bit (Application Protocol, section 6.1)."""
    digits = "".join(["1" if value else "0" for value in values])
    return int(digits[::-1], 2).to_bytes((len(digits) + 7) // 8, "little")


def unpack_bits(data: bytes, count: int) -> list[bool]:
    if len(data) != (count + 7) // 8:
        raise ValueError(f"{count} bits take {(count + 7) // 8} bytes, not {len(data)}")
    return list(chain.from_iterable(map(_BITS_OF.__getitem__, data)))[:count]


def as_register(value: Any, width: int = STANDARD_WIDTH) -> int:
    try:
        return integer("a register's value", value, 0, (1 << 8 * width) - 1)
    except (TypeError, ValueError) as error:
        raise with_advice(error, value_advice(value, width)) from None


def pack_registers(values: Sequence[int], width: int = STANDARD_WIDTH) -> bytes:
    if width == STANDARD_WIDTH:
        try:
            return WORDS[len(values)].pack(*values)
        except (struct.error, IndexError):
            pass  # The slower code below raises an error that names the bad value.
    return b"".join([as_register(value, width).to_bytes(width) for value in values])


def unpack_registers(data: bytes, width: int = STANDARD_WIDTH) -> list[int]:
    if len(data) % width:
        raise ValueError(f"{len(data)} bytes are not a whole number of {width}-byte registers")
    if width == STANDARD_WIDTH:
        return list(WORDS[len(data) // 2].unpack(data))
    return [int.from_bytes(data[at : at + width]) for at in range(0, len(data), width)]


def width_lookup(setting: RegisterWidth) -> WidthOf | None:
    """Turns any form of the setting `register_width` into a function, or None for the standard width."""
    if callable(setting):
        return setting
    if not isinstance(setting, Mapping):
        if setting == STANDARD_WIDTH:
            return None
        setting = {range(ADDRESSES): setting}
    for addresses, width in setting.items():
        if not isinstance(addresses, range) or addresses.step != 1:
            raise TypeError("the keys of register_width must be ranges of addresses, like range(5000, 6000)")
        if integer("register_width", width, 2, MAX_READ_BYTES) % 2:
            raise ValueError(f"register_width counts bytes and must be even, not {width}")
    spans = sorted(setting.items(), key=lambda item: item[0].start)
    for (first, _), (second, _) in pairwise(spans):
        if first.stop > second.start:
            raise ValueError(f"register_width: {first} overlaps {second}")

    def width_of(table: Table, address: int) -> int:
        for span, width in spans:
            if address in span:
                return width
        return STANDARD_WIDTH

    return width_of
