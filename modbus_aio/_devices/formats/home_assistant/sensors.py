"""The entities that are only read."""

import math
import re

from ...._stack.arguments import integer
from ...._stack.pdu.bits import MAX_READ_BITS
from ...values.types import parse_type
from ..point_list import Keys
from .entity import Entity, Points
from .layout import values_in

TABLES = {"holding": "holding", "input": "input", "coil": "coils", "discrete_input": "discrete"}
REGISTER_TABLES = ("holding", "input")


def sensor(entity: Entity) -> Points:
    table = entity.choice("input_type", REGISTER_TABLES, "holding")
    values = values_in(entity, entity.integer("address"), _repeats(entity))
    numeric, code = scaling(entity, "scale", "offset") | _clamp(entity), _nan_value(entity)
    shown = texts(entity, units="unit_of_measurement", device_class="device_class")
    if entity.number("zero_suppress"):
        entity.warn("zero_suppress is not applied, so a small value is given as the device reports it")
    for index, keys in enumerate(values):
        if parse_type(keys["type"]).is_number:
            keys |= numeric | _invalid(keys["type"], code)
        yield str(index or ""), {"table": table} | keys | {"access": "r"} | shown


def binary_sensor(entity: Entity) -> Points:
    table, address = TABLES[entity.choice("input_type", TABLES, "coil")], entity.integer("address")
    # Of a register, only the lowest bit counts.
    kind = {"type": "uint16", "bit": 0} if table in REGISTER_TABLES else {"type": "bool"}
    shown = texts(entity, device_class="device_class")
    for index in range(_repeats(entity)):
        yield str(index or ""), {"table": table, "address": address + index, **kind, "access": "r", **shown}


def scaling(entity: Entity, scale: str, offset: str) -> Keys:
    """`scale` and `offset` name the entity's keys."""
    numbers = {"scale": (entity.number(scale, 1), 1), "offset": (entity.number(offset, 0), 0)}
    return {key: number for key, (number, usual) in numbers.items() if number != usual}


def texts(entity: Entity, **its_keys: str) -> Keys:
    return {key: text for key, its_key in its_keys.items() if (text := entity.text(its_key, ""))}


def _repeats(entity: Entity) -> int:
    more = entity.integer("slave_count", 0) + entity.integer("virtual_count", 0)
    return 1 + integer("slave_count", more, 0, MAX_READ_BITS - 1)


def _clamp(entity: Entity) -> Keys:
    ends = [entity.number("min_value", -math.inf), entity.number("max_value", math.inf)]
    return {"clamp": ends} if ends != [-math.inf, math.inf] else {}


def _nan_value(entity: Entity) -> int | None:
    # What is no decimal number is taken as hex, even without its prefix.
    text = entity.text("nan_value", "")
    is_bare_hex = re.fullmatch("[0-9a-fA-F]{1,16}", text) and not text.isdigit()
    return int(text, 16) if is_bare_hex else entity.integer("nan_value", None)


def _invalid(type_name: str, code: int | None) -> Keys:
    """Home Assistant also takes the code's negative as no value, which is how 0x8000 finds -32768."""
    if code is None:
        return {}
    bits = 8 * parse_type(type_name).size
    if type_name.startswith("float"):
        # A large code is meant as a pattern of bits.
        numbers = [float(code), float(-code)] if abs(code) < 1 << bits - 1 else []
        return {"invalid": [code, *numbers] if 0 < code < 1 << bits else numbers}
    lowest = -(1 << bits - 1) if type_name.startswith("int") else 0
    codes = {each % (1 << bits): each for each in (-code, code) if lowest <= each < 1 << bits}
    return {"invalid": sorted(codes.values())} if codes else {}
