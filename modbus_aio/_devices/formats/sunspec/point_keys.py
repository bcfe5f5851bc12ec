"""Translates a point of a SunSpec definition into the keys of a point in a profile."""

import math
from typing import Any

# For each SunSpec type: our type, and the codes that mean "not implemented".
_TYPES: dict[str, tuple[str, list[float | str]]] = {
    "int16": ("int16", [-0x8000]),
    "int32": ("int32", [-0x8000_0000]),
    "int64": ("int64", [-0x8000_0000_0000_0000]),
    "uint16": ("uint16", [0xFFFF]),
    "uint32": ("uint32", [0xFFFF_FFFF]),
    "uint64": ("uint64", [0xFFFF_FFFF_FFFF_FFFF]),
    "enum16": ("uint16", [0xFFFF]),
    "enum32": ("uint32", [0xFFFF_FFFF]),
    "enum64": ("uint64", [0xFFFF_FFFF_FFFF_FFFF]),
    "bitfield16": ("uint16", [0xFFFF]),
    "bitfield32": ("uint32", [0xFFFF_FFFF]),
    "bitfield64": ("uint64", [0xFFFF_FFFF_FFFF_FFFF]),
    "acc16": ("uint16", [0]),
    "acc32": ("uint32", [0]),
    "acc64": ("uint64", [0]),
    "count": ("uint16", [0xFFFF]),
    "sunssf": ("int16", [-0x8000]),
    "float32": ("float32", [math.nan]),
    "float64": ("float64", [math.nan]),
    "string": ("string[{bytes}]", [""]),
    "ipaddr": ("uint32", [0]),
    "ipv6addr": ("bytes[16]", [0]),
    "eui48": ("bytes[6]", [0xFFFF, 0]),
}
# The `device_class` that each of these units implies.
_DEVICE_CLASSES = {
    "V": "voltage",
    "A": "current",
    "W": "power",
    "VA": "apparent_power",
    "var": "reactive_power",
    "Hz": "frequency",
    "Wh": "energy",
    "kWh": "energy",
    "varh": "reactive_energy",
}


def has_known_type(point: dict[str, Any]) -> bool:
    return point["type"] in _TYPES


def keys_of(point: dict[str, Any]) -> dict[str, Any]:
    """The keys that follow from the point's definition alone, wherever the point lies."""
    kind = point["type"]
    # A scale factor is either a fixed power of ten, or the name of the point that has one.
    factor = point.get("sf")
    units = point.get("units", "").strip()
    our_type, invalid = _TYPES[kind]
    labels = {str(symbol["value"]): symbol["name"] for symbol in point.get("symbols", ())}
    labels_key = "flags" if kind.startswith("bitfield") else "enum"
    keys = {
        "type": our_type.format(bytes=2 * point["size"]),
        # A MAC address has a spare register in front.
        "byte": 2 if kind == "eui48" else None,
        "invalid": list(invalid),
        "scale": float(f"1e{factor}") if isinstance(factor, int) else None,
        labels_key: labels,
        "units": units,
        "device_class": _DEVICE_CLASSES.get(units),
        "access": "rw" if point.get("access") == "RW" else "r",
        "hidden": kind == "sunssf",
        "description": point.get("desc") or point.get("label"),
    }
    return {key: value for key, value in keys.items() if value}
