"""The entities that are only read: sensors and binary sensors."""

import math
import re

from ...._stack.arguments import integer
from ...._stack.pdu.bits import MAX_READ_BITS
from ...values.types import parse_type
from ..point_list import Keys
from .entity import Entity, Points
from .layout import values_in

# Our table for each `input_type`.
TABLES = {"holding": "holding", "input": "input", "coil": "coils", "discrete_input": "discrete"}
REGISTER_TABLES = ("holding", "input")


def sensor(entity: Entity) -> Points:
    table = entity.choice("input_type", REGISTER_TABLES, "holding")
    values = values_in(entity, entity.integer("address"), _repeats(entity))
    number_keys = scaling(entity, "scale", "offset") | _clamp(entity)
    nan_value = _nan_value(entity)
    shown = texts(entity, units="unit_of_measurement", device_class="device_class")
    if entity.number("zero_suppress"):
        entity.warn("zero_suppress is not applied, so a small value is given as the device reports it")
    for index, keys in enumerate(values):
        if parse_type(keys["type"]).is_number:
            keys |= number_keys | _invalid(keys["type"], nan_value)
        yield _suffix(index), {"table": table} | keys | {"access": "r"} | shown


def binary_sensor(entity: Entity) -> Points:
    table = TABLES[entity.choice("input_type", TABLES, "coil")]
    address = entity.integer("address")
    # In a register, only the lowest bit counts.
    kind = {"type": "uint16", "bit": 0} if table in REGISTER_TABLES else {"type": "bool"}
    shown = texts(entity, device_class="device_class")
    for index in range(_repeats(entity)):
        yield _suffix(index), {"table": table, "address": address + index, **kind, "access": "r", **shown}


def scaling(entity: Entity, scale_key: str, offset_key: str) -> Keys:
    """Our keys `scale` and `offset`, from the entity's keys with these names, where they have an effect."""
    keys: Keys = {}
    scale = entity.number(scale_key, 1)
    if scale != 1:
        keys["scale"] = scale
    offset = entity.number(offset_key, 0)
    if offset != 0:
        keys["offset"] = offset
    return keys


def texts(entity: Entity, **its_keys: str) -> Keys:
    """Copies the texts that the entity has. Each argument is `our_key="the entity's key"`."""
    return {key: text for key, its_key in its_keys.items() if (text := entity.text(its_key, ""))}


def _suffix(index: int) -> str:
    """An entity's first value has the entity's own name, and the others are numbered from 1."""
    return str(index) if index > 0 else ""


def _repeats(entity: Entity) -> int:
    """How many values the entity has. Its keys count only those after the first."""
    more = entity.integer("slave_count", 0) + entity.integer("virtual_count", 0)
    return 1 + integer("slave_count", more, 0, MAX_READ_BITS - 1)


def _clamp(entity: Entity) -> Keys:
    ends = [entity.number("min_value", -math.inf), entity.number("max_value", math.inf)]
    return {"clamp": ends} if ends != [-math.inf, math.inf] else {}


def _nan_value(entity: Entity) -> int | None:
    """The code that means "no value". Digits that are not decimal are taken as hex, even without 0x."""
    text = entity.text("nan_value", "")
    is_bare_hex = re.fullmatch("[0-9a-fA-F]{1,16}", text) and not text.isdigit()
    return int(text, 16) if is_bare_hex else entity.integer("nan_value", None)


def _invalid(type_name: str, code: int | None) -> Keys:
    """The key `invalid` for a `nan_value`.

    Home Assistant also takes the code's negative as no value, which is how 0x8000 matches -32768.
    """
    if code is None:
        return {}
    bits = 8 * parse_type(type_name).size
    if type_name.startswith("float"):
        return {"invalid": _invalid_floats(code, bits)}
    lowest = -(2 ** (bits - 1)) if type_name.startswith("int") else 0
    # If the code and its negative are the same pattern of bits, only the code is kept.
    by_pattern = {each % 2**bits: each for each in (-code, code) if lowest <= each < 2**bits}
    return {"invalid": sorted(by_pattern.values())} if by_pattern else {}


def _invalid_floats(code: int, bits: int) -> list[float]:
    """In the key `invalid` of a float, an int stands for a pattern of bits, and a float for a number."""
    codes: list[float] = []
    if 0 < code < 2**bits:
        codes.append(code)
    # A larger code can only be meant as a pattern of bits.
    if abs(code) < 2 ** (bits - 1):
        codes += [float(code), float(-code)]
    return codes
