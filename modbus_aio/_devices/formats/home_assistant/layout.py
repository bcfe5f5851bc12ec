"""How the values of a sensor or a climate lie in registers: `data_type`, `count`, `structure`, `swap`."""

import re

from ...._stack.arguments import integer
from ...._stack.pdu.fields import MAX_READ_BYTES
from ...values.types import parse_type
from ..point_list import Keys
from .entity import Entity

_NUMBERS = [f"{kind}{bits}" for kind in ("int", "uint", "float") for bits in (16, 32, 64)]
# Older configurations leave the size of these to `count`.
_UNSIZED = ("int", "uint", "float")
_FIELDS = {
    "b": "int8", "h": "int16", "i": "int32", "l": "int32", "q": "int64",
    "B": "uint8", "H": "uint16", "I": "uint32", "L": "uint32", "Q": "uint64",
    "e": "float16", "f": "float32", "d": "float64", "c": "string[1]",
}  # fmt: skip
# For up to 32 bits, and for 64. "word" reverses all the registers.
_ORDERS = {
    "none": ("ABCD", "ABCD"),
    "byte": ("BADC", "BADC"),
    "word": ("CDAB", "GHEFCDAB"),
    "word_byte": ("DCBA", "DCBA"),
}
_REVERSED = {"none": "word_byte", "byte": "word", "word": "byte", "word_byte": "none"}


def values_in(entity: Entity, address: int, repeats: int = 1) -> list[Keys]:
    """The address, type and order of each value."""
    name = entity.choice("data_type", (*_NUMBERS, "string", "custom", *_UNSIZED), "int16")
    count, swap = entity.integer("count", None), entity.choice("swap", _ORDERS, "none")
    if name in ("string", "custom"):
        if count is None or repeats > 1:
            raise ValueError(f"the data_type {name} needs a count, and goes with no slave_count")
        size = 2 * integer("count", count, 1, MAX_READ_BYTES // 2)
        if name == "custom":
            return _structure(entity.text("structure"), address, size, swap)
        return [{"address": address} | _typed(f"string[{size}]", swap)]
    if name in _UNSIZED:
        name += str(16 * (count or (2 if name == "float" else 1)))
    registers = parse_type(name).registers
    if count not in (None, registers):
        raise ValueError(f"a count of {count} does not fit the data_type {name!r}")
    return [{"address": address + index * registers} | _typed(name, swap) for index in range(repeats)]


def _typed(name: str, swap: str) -> Keys:
    value_type = parse_type(name)
    if value_type.is_text and swap.startswith("word"):
        raise ValueError("the registers of a string cannot be swapped")
    order = _ORDERS[swap][value_type.size == 8 and not value_type.is_text]
    return {"type": name} | ({} if order == "ABCD" else {"order": order})


def _structure(structure: str, address: int, size: int, swap: str) -> list[Keys]:
    """The format is that of Python's `struct`."""
    text = "".join(structure.split())
    if not re.fullmatch(f"[<>!](?:[0-9]{{0,3}}[{''.join(_FIELDS)}sx])+", text):
        raise ValueError(
            f"the structure {structure!r:.60} must begin with > or <, and have only numbers and text"
        )
    fields: list[tuple[int, str]] = []
    start = 0
    for digits, letter in re.findall("([0-9]*)(.)", text[1 : 4 * MAX_READ_BYTES]):
        count = int(digits or 1)
        if letter == "x":
            start += count
            continue
        for name in [f"string[{count}]"] if letter == "s" else [_FIELDS[letter]] * count:
            fields.append((start, name))
            start += parse_type(name).size
        if start > size:
            break
    if start != size or not fields:
        raise ValueError(f"the structure {structure!r:.60} does not fit a count of {size // 2}")
    return [_field(address, size, start, name, swap, is_little=text[0] == "<") for start, name in fields]


def _field(address: int, size: int, start: int, name: str, swap: str, *, is_little: bool) -> Keys:
    """Where a field lies on the wire. The registers are swapped before the structure is applied to them."""
    value_type = parse_type(name)
    length = value_type.size
    if swap != "none" and length > 1 and (start % 2 or length % 2):
        raise ValueError("a field that straddles registers cannot be swapped")
    register, byte = divmod(start, 2)
    if swap.startswith("word"):
        register = size // 2 - register - value_type.registers
    if length == 1:
        return {"address": address + register, "type": name, "byte": byte ^ swap.endswith("byte")}
    order = _REVERSED[swap] if is_little and not value_type.is_text else swap
    return {"address": address + register} | _typed(name, order) | ({"byte": byte} if byte else {})
