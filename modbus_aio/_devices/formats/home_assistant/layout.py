"""How the values of a sensor or a climate lie in registers: `data_type`, `count`, `structure`, `swap`."""

import re

from ...._stack.arguments import integer
from ...._stack.pdu.fields import MAX_READ_BYTES
from ...values.types import parse_type
from ..point_list import Keys
from .entity import Entity

_NUMBERS = [f"{kind}{bits}" for kind in ("int", "uint", "float") for bits in (16, 32, 64)]
# Older configurations have these types, whose size is given by `count`.
_UNSIZED = ("int", "uint", "float")
# Our type for each letter of a `structure`.
_FIELDS = {
    "b": "int8", "h": "int16", "i": "int32", "l": "int32", "q": "int64",
    "B": "uint8", "H": "uint16", "I": "uint32", "L": "uint32", "Q": "uint64",
    "e": "float16", "f": "float32", "d": "float64", "c": "string[1]",
}  # fmt: skip
# Our byte order for each `swap`.
_ORDERS = {"none": "ABCD", "byte": "BADC", "word": "CDAB", "word_byte": "DCBA"}
# The swap "word" reverses all the registers, which for a 64-bit number is this order.
_WORD_SWAPPED_64 = "GHEFCDAB"
_SWAPS_OF_REGISTERS = ("word", "word_byte")
_SWAPS_OF_BYTES = ("byte", "word_byte")
# For each swap of a little-endian number, the swap that has the same effect on a big-endian one.
_AS_BIG_ENDIAN = {"none": "word_byte", "byte": "word", "word": "byte", "word_byte": "none"}


def values_in(entity: Entity, address: int, repeats: int = 1) -> list[Keys]:
    """The address, type and order of each of the entity's values. `repeats` values lie side by side."""
    name = entity.choice("data_type", (*_NUMBERS, "string", "custom", *_UNSIZED), "int16")
    count = entity.integer("count", None)
    swap = entity.choice("swap", _ORDERS, "none")
    if name in ("string", "custom"):
        if count is None or repeats > 1:
            raise ValueError(f"the data_type {name} needs a count, and goes with no slave_count")
        size = 2 * integer("count", count, 1, MAX_READ_BYTES // 2)
        if name == "custom":
            return _structure(entity.text("structure"), address, size, swap)
        return [{"address": address} | _typed(f"string[{size}]", swap)]
    if name in _UNSIZED:
        default_count = 2 if name == "float" else 1
        bits = 16 * (count or default_count)
        name = f"{name}{bits}"
    registers = parse_type(name).registers
    if count not in (None, registers):
        raise ValueError(f"a count of {count} does not fit the data_type {name!r}")
    return [{"address": address + index * registers} | _typed(name, swap) for index in range(repeats)]


def _typed(name: str, swap: str) -> Keys:
    """The keys `type` and, unless it is the usual one, `order`."""
    value_type = parse_type(name)
    if value_type.is_text and swap in _SWAPS_OF_REGISTERS:
        raise ValueError("the registers of a string cannot be swapped")
    if swap == "none":
        return {"type": name}
    if swap == "word" and value_type.size == 8:
        return {"type": name, "order": _WORD_SWAPPED_64}
    return {"type": name, "order": _ORDERS[swap]}


def _structure(structure: str, address: int, size: int, swap: str) -> list[Keys]:
    """The keys of each field of a `structure`, which is a format of Python's `struct` for `size` bytes."""
    text = "".join(structure.split())
    if not re.fullmatch(f"[<>!](?:[0-9]{{0,3}}[{''.join(_FIELDS)}sx])+", text):
        raise ValueError(
            f"the structure {structure!r:.60} must begin with > or <, and have only numbers and text"
        )
    # The first byte and the type of each field.
    fields: list[tuple[int, str]] = []
    start = 0
    # An item has at most four characters, so no structure that fits into a reply needs more than this.
    for digits, letter in re.findall("([0-9]*)(.)", text[1 : 4 * MAX_READ_BYTES]):
        count = int(digits or 1)
        if letter == "x":
            start += count
            continue
        # The count is the length of a string, but repeats any other field.
        names = [f"string[{count}]"] if letter == "s" else [_FIELDS[letter]] * count
        for name in names:
            fields.append((start, name))
            start += parse_type(name).size
        if start > size:
            break
    if start != size or not fields:
        raise ValueError(f"the structure {structure!r:.60} does not fit a count of {size // 2}")
    is_little_endian = text[0] == "<"
    return [_field(address, size, start, name, swap, is_little_endian) for start, name in fields]


def _field(address: int, size: int, start: int, name: str, swap: str, is_little_endian: bool) -> Keys:
    """The keys that say where a field lies on the wire, if it begins at byte `start` of the structure.

    Home Assistant swaps the registers before it applies the structure, so a swap also moves the fields.
    """
    value_type = parse_type(name)
    length = value_type.size
    fills_whole_registers = start % 2 == 0 and length % 2 == 0
    if swap != "none" and length > 1 and not fills_whole_registers:
        raise ValueError("a field that straddles registers cannot be swapped")
    register, byte = divmod(start, 2)
    if swap in _SWAPS_OF_REGISTERS:
        register = size // 2 - register - value_type.registers
    if length == 1:
        if swap in _SWAPS_OF_BYTES:
            byte = 1 - byte
        return {"address": address + register, "type": name, "byte": byte}
    if is_little_endian and not value_type.is_text:
        swap = _AS_BIG_ENDIAN[swap]
    keys = {"address": address + register} | _typed(name, swap)
    if byte:
        keys["byte"] = byte
    return keys
