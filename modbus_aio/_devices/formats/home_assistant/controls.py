"""The entities that are written: switches, fans, lights, covers and climates."""

from collections.abc import Mapping, Sequence

from ..point_list import Keys
from .entity import Entity, Points
from .layout import values_in
from .sensors import REGISTER_TABLES, TABLES, scaling, texts

# The plural ones write with function 15 or 16.
_WRITE_TYPES = {"holding": "holding", "holdings": "holding", "coil": "coils", "coils": "coils"}
_VERIFY_TYPES = TABLES | _WRITE_TYPES
_COVER_STATES = {"closed": 0, "open": 1, "opening": 2, "closing": 3}
# In the order of a list of target registers.
_HVAC_MODES = ("auto", "cool", "dry", "fan_only", "heat", "heat_cool", "off")
# Each register of a climate that has labels, and what their keys begin with.
_MODE_REGISTERS = {
    "hvac_mode": "state_",
    "hvac_action": "action_",
    "fan_mode": "state_fan_",
    "swing_mode": "swing_mode_state_",
}


def switch(entity: Entity) -> Points:
    write_type = entity.choice("write_type", _WRITE_TYPES, "holding")
    entity.writes_multiple.add(write_type.endswith("s"))
    address, on, off = (
        entity.integer("address"),
        entity.integer("command_on", 1),
        entity.integer("command_off", 0),
    )
    command = _on_and_off(_WRITE_TYPES[write_type], address, [on], [off])
    shown = texts(entity, device_class="device_class")
    verify = entity.part("verify")
    state = _on_and_off(
        _VERIFY_TYPES[verify.choice("input_type", _VERIFY_TYPES, write_type)],
        verify.integer("address", address),
        verify.integers("state_on", [on]),
        verify.integers("state_off", [off]),
    )
    verify.refuse_other_keys()
    if state == command:
        # Without `verify`, Home Assistant never reads it.
        yield "", command | shown | ({} if "verify" in entity else {"polled": False})
    else:
        yield "", command | {"access": "w"} | shown
        yield "state", state | {"access": "r"} | shown


def light(entity: Entity) -> Points:
    yield from switch(entity)
    for key in ("min_temp", "max_temp"):
        entity.number(key)
    for name in ("brightness", "color_temp"):
        if (address := entity.integer(f"{name}_address", None)) is not None:
            percent = {"units": "%", "min": 0, "max": 100, "invalid": [0xFFFF]}
            yield name, {"table": "holding", "address": address, "type": "uint16"} | percent


def cover(entity: Entity) -> Points:
    table, address = (
        TABLES[entity.choice("input_type", ("holding", "coil"), "holding")],
        entity.integer("address"),
    )
    states = {name: [entity.integer(f"state_{name}", code)] for name, code in _COVER_STATES.items()}
    status_table = entity.choice("status_register_type", REGISTER_TABLES, "holding")
    status, shown = entity.integer("status_register", None), texts(entity, device_class="device_class")
    entity.writes_multiple.add(False)
    commands = {name: states[name] for name in ("closed", "open")}
    if status:
        yield "", _labelled(table, address, commands) | {"access": "w"} | shown
        yield "status", _labelled(status_table, status, states) | {"access": "r"} | shown
    else:
        yield (
            "",
            _labelled(table, address, {"closed": [0], "open": [1]} if table == "coils" else states) | shown,
        )


def climate(entity: Entity) -> Points:
    yield from _temperatures(entity)
    for name, prefix in _MODE_REGISTERS.items():
        if (register := entity.part(f"{name}_register")).keys():
            yield name, _mode(entity, register, prefix, is_written=name != "hvac_action")
    on, off = entity.integer("hvac_on_value", 1), entity.integer("hvac_off_value", 0)
    writes_multiple = entity.flag("write_registers")
    if (address := entity.integer("hvac_onoff_register", None)) is not None:
        entity.writes_multiple.add(writes_multiple)
        yield "on", _on_and_off("holding", address, [on], [off])
    if (address := entity.integer("hvac_onoff_coil", None)) is not None:
        yield "on", _on_and_off("coils", address, [1], [0])


def _temperatures(entity: Entity) -> Points:
    table = entity.choice("input_type", REGISTER_TABLES, "holding")
    shown = {
        "units": "°F" if entity.text("temperature_unit", "C") == "F" else "°C",
        "device_class": "temperature",
    }
    common = scaling(entity, "scale", "offset")
    current = common | scaling(entity, "current_temp_scale", "current_temp_offset")
    yield (
        "",
        {"table": table}
        | _temperature(entity, entity.integer("address"))
        | current
        | {"access": "r"}
        | shown,
    )

    target = common | scaling(entity, "target_temp_scale", "target_temp_offset")
    target |= {end: limit for end in ("min", "max") if (limit := entity.number(f"{end}_temp")) is not None}
    entity.writes_multiple.add(entity.flag("target_temp_write_registers"))
    addresses = entity.integers("target_temp_register")
    if len(addresses) not in (1, len(_HVAC_MODES)):
        raise ValueError(f"target_temp_register must give 1 or {len(_HVAC_MODES)} addresses")
    names = [f"target {mode}" for mode in _HVAC_MODES] if len(set(addresses)) > 1 else ["target"]
    for name, address in zip(names, addresses, strict=False):
        yield name, {"table": "holding"} | _temperature(entity, address) | target | shown


def _temperature(entity: Entity, address: int) -> Keys:
    first, *others = values_in(entity, address)
    if others:
        raise ValueError("the structure of a temperature must have one field")
    return first


def _mode(entity: Entity, register: Entity, prefix: str, *, is_written: bool) -> Keys:
    values = register.part("values")
    states = {key.removeprefix(prefix): values.integers(key) for key in values.keys()}  # noqa: SIM118
    table = register.choice("input_type", REGISTER_TABLES, "holding")
    keys = _labelled(table, register.integers("address")[0], states)
    if is_written:
        entity.writes_multiple.add(register.flag("write_registers") or register.is_list("address"))
    register.refuse_other_keys()
    return keys if is_written else keys | {"access": "r"}


def _on_and_off(table: str, address: int, on: Sequence[int], off: Sequence[int]) -> Keys:
    """Its values are True and False, whatever codes stand for them."""
    if table not in REGISTER_TABLES:
        on, off = [int(bool(code)) for code in on], [int(bool(code)) for code in off]
        if (on, off) == ([1], [0]):
            return {"table": table, "address": address, "type": "bool"}
    return _labelled(table, address, {True: on, False: off})


def _labelled(
    table: str, address: int, codes: Mapping[str, Sequence[int]] | Mapping[bool, Sequence[int]]
) -> Keys:
    """Where a code has two labels, the first counts. Where a label has two codes, the first is written."""
    enum: dict[int, object] = {}
    for label, its_codes in codes.items():
        for code in its_codes:
            enum.setdefault(code, label)
    type_name = "uint16" if table in REGISTER_TABLES else "bool"
    return {"table": table, "address": address, "type": type_name, "enum": enum}
