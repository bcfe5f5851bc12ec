"""The message that tells Home Assistant of a device and its points."""

import hashlib
import json
import math
import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from ...._devices.profiles import Point, Profile
from ...._devices.text import printable
from ...._version import VERSION
from ..sink import Device
from .sensor_classes import BINARY_CLASSES, classes_of, spelt
from .topics import topic_of

HOME_ASSISTANT_STATUS = "homeassistant/status"

# Home Assistant's limits. It keeps numbers as floats, which hold thousandths up to here.
_LONGEST_STATE = 255
_FINEST_STEP = Fraction(1, 1000)
_LARGEST = 10**12
# As JSON, text is never empty and never mistaken for anything else.
_AS_JSON = "{{ value | tojson }}"
_ON_OR_OFF = "None if v is none else 'ON' if v else 'OFF'"

Component = dict[str, Any]


def discovery_topic(site: str, device: Device) -> str:
    return f"homeassistant/device/{_id(site, device.settings.name)}/config"


def discovery_message(site: str, device: Device, units: Mapping[str, str]) -> dict[str, Any]:
    """`units` are those that the device's samples have had."""
    profile = device.profile
    assert profile
    name, writable = device.settings.name, device.settings.writable
    components = {}
    for point in map(profile.points.get, dict.fromkeys([*device.points, *sorted(writable)])):
        if not point:
            continue
        its_units = spelt(printable(units.get(point.name, point.units)))
        control = _control(profile, point, its_units) if point.name in writable else None
        if control:
            control["command_topic"] = topic_of(site, name, point.name, "set")
        component = control or _sensor(point, its_units)
        value = component.pop("value")
        if point.readable:
            component["state_topic"] = topic_of(site, name, "state")
            component["value_template"] = (
                f"{{% set v = value_json['values'].get({_literal(point.name)}) %}}{{{{ {value} }}}}"
            )
        # Home Assistant cannot change an entity's platform, so another platform is another entity.
        components[_id(component["platform"], point.name)] = {
            "name": printable(point.name.replace("_", " ").strip() or point.name),
            "unique_id": _id(site, name, point.name),
            **{key: each for key, each in component.items() if each is not None},
        }
    return {
        "device": {
            "identifiers": [_id(site, name)],
            "name": printable(name),
            "model": printable(profile.name),
        },
        "origin": {"name": "modbus-aio", "sw_version": VERSION},
        "availability": [
            {"topic": topic_of(site, "status")},
            {"topic": topic_of(site, name, "availability")},
        ],
        "availability_mode": "all",
        "components": components,
    }


# In a component, `value` is a Jinja expression of the point's value `v`. Its None means unknown.


def _sensor(point: Point, units: str) -> Component:
    match point.kind:
        case "bool":
            device_class = point.device_class if point.device_class in BINARY_CLASSES else None
            return {"platform": "binary_sensor", "value": _ON_OR_OFF, "device_class": device_class}
        case "number":
            device_class, state_class = classes_of(point, units)
            return {
                "platform": "sensor",
                "value": "v if v is number else None",
                "unit_of_measurement": units or None,
                "device_class": device_class,
                "state_class": state_class,
            }
        case "time":
            return {"platform": "sensor", "value": "v", "device_class": "timestamp"}
    return {"platform": "sensor", "value": f"None if v is none else {_as_text(point)}"}


def _control(profile: Profile, point: Point, units: str) -> Component | None:
    match point.kind:
        case "bool":
            return {"platform": "switch", "value": _ON_OR_OFF}
        case "number":
            return _number(point, units)
        case "label":
            labels = [str(each) for each in point.labels if _can_write(profile, point, each)]
            options = [each for each in dict.fromkeys(labels) if len(each) <= _LONGEST_STATE]
            value = f"v if v is not none and v | string in [{', '.join(map(_literal, options))}] else None"
            select = {"platform": "select", "options": options, "value": value, "command_template": _AS_JSON}
            return select if options else None
    # A text entity has no unknown state.
    return {
        "platform": "text",
        "value": f"'' if v is none else {_as_text(point)}",
        "command_template": _AS_JSON,
    }


def _number(point: Point, units: str) -> Component | None:
    """It has no device class, since with one Home Assistant may convert the unit, and round."""
    assert point.limits
    low, high = (Fraction(str(max(-_LARGEST, min(each, _LARGEST)))) for each in point.limits)
    step, origin = _FINEST_STEP, Fraction(0)
    if point.step:
        own = Fraction(str(point.step))
        step, origin = own * math.ceil(_FINEST_STEP / own), Fraction(str(min(point.limits, key=abs)))
        if not ((origin / own) % 1):
            origin = Fraction(0)
    first = origin + step * math.ceil((low - origin) / step)
    last = origin + step * math.floor((high - origin) / step)
    if first >= last:
        return None
    ends = [int(each) if each.denominator == 1 else float(each) for each in (first, last)]
    return {
        "platform": "number",
        # A value beyond the ends would be logged as an error, and leave the old one showing.
        "value": f"v if v is number and {ends[0]} <= v <= {ends[1]} else None",
        "min": ends[0],
        "max": ends[1],
        "step": float(step),
        # A slider would write what a slip of the finger chose.
        "mode": "box",
        "unit_of_measurement": units or None,
    }


def _can_write(profile: Profile, point: Point, value: Any) -> bool:
    try:
        profile.check_write(point.name, value)
    except (ValueError, TypeError):
        return False
    return True


def _as_text(point: Point) -> str:
    text = "v | join('|') or '(none)'" if point.kind == "flags" else "v | string"
    return f"({text})[:{_LONGEST_STATE}]"


def _literal(text: str) -> str:
    """A Jinja string."""
    return "'" + re.sub(r"[^A-Za-z0-9_ .-]", lambda found: f"\\U{ord(found[0]):08x}", text) + "'"


def _id(*names: str) -> str:
    """Home Assistant keeps an entity's history under this, so it must never change."""
    legible = re.sub("[^A-Za-z0-9]+", "_", "_".join(names))[:80]
    return f"{legible}_{hashlib.sha256(json.dumps(names).encode()).hexdigest()[:10]}"
