"""A point of a SunSpec definition in the keys of a profile."""

import math
from typing import Any

# For each type of SunSpec's: ours, and the codes that mean "not implemented".
_TYPES: dict[str, tuple[str, list[float | str]]] = {
    **{f"int{bits}": (f"int{bits}", [-(1 << bits - 1)]) for bits in (16, 32, 64)},
    **{
        f"{kind}{bits}": (f"uint{bits}", [0 if kind == "acc" else (1 << bits) - 1])
        for kind in ("uint", "enum", "bitfield", "acc")
        for bits in (16, 32, 64)
    },
    "count": ("uint16", [0xFFFF]),
    "sunssf": ("int16", [-0x8000]),
    "float32": ("float32", [math.nan]),
    "float64": ("float64", [math.nan]),
    "string": ("string[{bytes}]", [""]),
    "ipaddr": ("uint32", [0]),
    "ipv6addr": ("bytes[16]", [0]),
    "eui48": ("bytes[6]", [0xFFFF, 0]),
}
_CLASSES = {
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
    """All that follow from the point's own definition."""
    kind, factor, units = point["type"], point.get("sf"), point.get("units", "").strip()
    our_type, invalid = _TYPES[kind]
    labels = {str(symbol["value"]): symbol["name"] for symbol in point.get("symbols", ())}
    keys = {
        "type": our_type.format(bytes=2 * point["size"]),
        # A MAC address has a spare register in front.
        "byte": 2 if kind == "eui48" else None,
        "invalid": list(invalid),
        "scale": float(f"1e{factor}") if isinstance(factor, int) else None,
        "flags" if kind.startswith("bitfield") else "enum": labels,
        "units": units,
        "device_class": _CLASSES.get(units),
        "access": "rw" if point.get("access") == "RW" else "r",
        "hidden": kind == "sunssf",
        "description": point.get("desc") or point.get("label"),
    }
    return {key: value for key, value in keys.items() if value}
