"""The entities that are written: switches, fans, lights, covers and climates."""

from collections.abc import Mapping, Sequence

from ..point_list import Keys
from .entity import Entity, Points
from .layout import values_in
from .sensors import REGISTER_TABLES, TABLES, scaling, texts

# The table for each `write_type`. The plural ones write with function 15 or 16.
_WRITE_TYPES = {"holding": "holding", "holdings": "holding", "coil": "coils", "coils": "coils"}
_VERIFY_TYPES = TABLES | _WRITE_TYPES
# The states of a cover, with the code that each has by default.
_COVER_STATES = {"closed": 0, "open": 1, "opening": 2, "closing": 3}
# A climate may have a target temperature for each of these modes. It lists their registers in this order.
_HVAC_MODES = ("auto", "cool", "dry", "fan_only", "heat", "heat_cool", "off")
# The registers of a climate whose codes have labels, each with the prefix of the keys that give the codes.
_MODE_REGISTERS = {
    "hvac_mode": "state_",
    "hvac_action": "action_",
    "fan_mode": "state_fan_",
    "swing_mode": "swing_mode_state_",
}


def switch(entity: Entity) -> Points:
    """A switch or a fan is one point, or two if its state is read differently from how it is written."""
    write_type = entity.choice("write_type", _WRITE_TYPES, "holding")
    entity.writes_multiple.add(write_type.endswith("s"))
    address = entity.integer("address")
    on = entity.integer("command_on", 1)
    off = entity.integer("command_off", 0)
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
    if state != command:
        yield "", command | {"access": "w"} | shown
        yield "state", state | {"access": "r"} | shown
    elif "verify" in entity:
        yield "", command | shown
    else:
        # Without `verify`, Home Assistant never reads the switch.
        yield "", command | shown | {"polled": False}


def light(entity: Entity) -> Points:
    yield from switch(entity)
    # These two keys are valid, but have no effect on the points.
    for key in ("min_temp", "max_temp"):
        entity.number(key)
    for name in ("brightness", "color_temp"):
        address = entity.integer(f"{name}_address", None)
        if address is not None:
            percent = {"units": "%", "min": 0, "max": 100, "invalid": [0xFFFF]}
            yield name, {"table": "holding", "address": address, "type": "uint16"} | percent


def cover(entity: Entity) -> Points:
    """A cover is one point, or two if it has a register for its status."""
    table = TABLES[entity.choice("input_type", ("holding", "coil"), "holding")]
    address = entity.integer("address")
    states = {name: [entity.integer(f"state_{name}", code)] for name, code in _COVER_STATES.items()}
    status_table = entity.choice("status_register_type", REGISTER_TABLES, "holding")
    status_address = entity.integer("status_register", None)
    shown = texts(entity, device_class="device_class")
    entity.writes_multiple.add(False)
    if status_address:
        commands = {name: states[name] for name in ("closed", "open")}
        yield "", _labelled(table, address, commands) | {"access": "w"} | shown
        yield "status", _labelled(status_table, status_address, states) | {"access": "r"} | shown
    elif table == "coils":
        yield "", _labelled(table, address, {"closed": [0], "open": [1]}) | shown
    else:
        yield "", _labelled(table, address, states) | shown


def climate(entity: Entity) -> Points:
    """A climate has its present and target temperatures, and perhaps modes and an on/off switch."""
    yield from _temperatures(entity)
    yield from _modes(entity)
    on = entity.integer("hvac_on_value", 1)
    off = entity.integer("hvac_off_value", 0)
    writes_multiple = entity.flag("write_registers")
    register_address = entity.integer("hvac_onoff_register", None)
    if register_address is not None:
        entity.writes_multiple.add(writes_multiple)
        yield "on", _on_and_off("holding", register_address, [on], [off])
    coil_address = entity.integer("hvac_onoff_coil", None)
    if coil_address is not None:
        yield "on", _on_and_off("coils", coil_address, [1], [0])


def _temperatures(entity: Entity) -> Points:
    table = entity.choice("input_type", REGISTER_TABLES, "holding")
    shown = {
        "units": "°F" if entity.text("temperature_unit", "C") == "F" else "°C",
        "device_class": "temperature",
    }
    common_scaling = scaling(entity, "scale", "offset")
    current = common_scaling | scaling(entity, "current_temp_scale", "current_temp_offset")
    layout = _temperature(entity, entity.integer("address"))
    yield "", {"table": table} | layout | current | {"access": "r"} | shown

    target = common_scaling | scaling(entity, "target_temp_scale", "target_temp_offset")
    for end in ("min", "max"):
        limit = entity.number(f"{end}_temp")
        if limit is not None:
            target[end] = limit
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


def _modes(entity: Entity) -> Points:
    for name, prefix in _MODE_REGISTERS.items():
        register = entity.part(f"{name}_register")
        if not register.keys():
            continue
        values = register.part("values")
        states = {key.removeprefix(prefix): values.integers(key) for key in values.keys()}  # noqa: SIM118
        table = register.choice("input_type", REGISTER_TABLES, "holding")
        keys = _labelled(table, register.integers("address")[0], states)
        if name == "hvac_action":
            # This register reports what the device is doing. The others say what it should do.
            keys["access"] = "r"
        else:
            entity.writes_multiple.add(register.flag("write_registers") or register.is_list("address"))
        register.refuse_other_keys()
        yield name, keys


def _on_and_off(table: str, address: int, on: Sequence[int], off: Sequence[int]) -> Keys:
    """The keys of a point whose values are True and False, whatever codes stand for them."""
    if table not in REGISTER_TABLES:
        # In a table of bits, any code other than 0 is a 1.
        on = [1 if code else 0 for code in on]
        off = [1 if code else 0 for code in off]
        if on == [1] and off == [0]:
            return {"table": table, "address": address, "type": "bool"}
    return _labelled(table, address, {True: on, False: off})


def _labelled(
    table: str, address: int, codes: Mapping[str, Sequence[int]] | Mapping[bool, Sequence[int]]
) -> Keys:
    """The keys of a point with an enum. `codes` lists the codes that stand for each label.

    If a code has two labels, the first counts. If a label has two codes, the first is the one to be written.
    """
    enum: dict[int, object] = {}
    for label, its_codes in codes.items():
        for code in its_codes:
            enum.setdefault(code, label)
    type_name = "uint16" if table in REGISTER_TABLES else "bool"
    return {"table": table, "address": address, "type": type_name, "enum": enum}
