"""Home Assistant's discovery, without Home Assistant."""

import json
import re
from fractions import Fraction
from pathlib import Path

import pytest
from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment

import modbus_aio as mb
from modbus_aio._tools.site.mqtt.discovery import discovery_message, discovery_topic
from modbus_aio._tools.site.mqtt.payloads import value_of

from ....support.clock import until
from ....support.profiles import load, toml
from .rig import Device, sink_to, take

__all__ = ["load", "toml"]

BUILT_IN = sorted(
    each.stem for each in (Path(mb.__file__).parent / "_devices/formats/built_in").glob("*.toml")
)
JINJA = ImmutableSandboxedEnvironment(undefined=StrictUndefined)


def components_of(profile, *, writable=True, units=None):
    """By point."""
    listed = [name for name, point in profile.points.items() if point.writable and writable]
    message = discovery_message("plant", Device("tank", profile, list(profile.points), listed), units or {})
    return dict(zip(profile.points, message["components"].values(), strict=True))


def shown(component, name, value):
    return JINJA.from_string(component["value_template"]).render(value_json={"values": {name: value}})


def point(toml, keys, name="p"):
    return toml(
        f'[points]\n{json.dumps(name, ensure_ascii=False)} = {{ table = "holding", address = 0, {keys} }}'
    )


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_profile_has_what_home_assistant_requires(name):
    profile = mb.load_profile(name)
    device = Device("my tank/1", profile, list(profile.points))
    message = discovery_message("plant", device, {})
    assert re.fullmatch(r"homeassistant/device/[a-zA-Z0-9_-]+/config", discovery_topic("plant", device))
    assert message["device"]["identifiers"] and message["origin"]["name"]
    assert [each["topic"] for each in message["availability"]] == [
        "plant/status",
        "plant/my tank%2F1/availability",
    ]
    assert message["availability_mode"] == "all"
    components = message["components"].values()
    assert len({each["unique_id"] for each in components}) == len(profile.points)
    for each, its_point in zip(components, profile.points.values(), strict=True):
        assert each["platform"] in ("sensor", "binary_sensor") and "command_topic" not in each
        assert not its_point.device_class or each["device_class"] == its_point.device_class
        assert not its_point.readable or shown(each, its_point.name, None) == "None"


def test_ids_never_change_and_never_collide():
    assert discovery_topic("plant", Device()) == "homeassistant/device/plant_tank_deebc23cc1/config"
    pairs = [("a", "b_c"), ("a_b", "c"), ("a/b", "c"), ("a", "b c"), ("a", "水"), ("a", "火")]
    assert len({discovery_topic(site, Device(name)) for site, name in pairs}) == len(pairs)


def test_each_kind_of_point_has_its_entity(profile):
    expected = {
        "level": ("sensor", "sensor", 5, "5"),
        "flow": ("sensor", "sensor", "NaN", "None"),
        "setpoint": ("sensor", "number", 21.5, "21.5"),
        "mode": ("sensor", "select", "auto", "auto"),
        "baud": ("sensor", "select", 1, "1"),
        "pump": ("binary_sensor", "switch", False, "OFF"),
        "tag": ("sensor", "text", "x" * 300, "x" * 255),
        "alarms": ("sensor", "text", ["low", "high"], "low|high"),
        "clock": ("sensor", "text", "2030-01-01T00:00:00.000+00:00", "2030-01-01T00:00:00.000+00:00"),
    }
    sensors, controls = components_of(profile, writable=False), components_of(profile)
    for name, (sensor, control, value, text) in expected.items():
        for component, platform in ((sensors[name], sensor), (controls[name], control)):
            assert (component["platform"], shown(component, name, value)) == (platform, text)
            assert shown(component, name, None) == ("" if platform == "text" else "None")
    assert shown(controls["setpoint"], "setpoint", 81) == shown(controls["mode"], "mode", 7) == "None"
    assert controls["mode"]["command_topic"] == "plant/tank/mode/set"
    for name in ("mode", "baud"):
        template = JINJA.from_string(controls[name]["command_template"])
        payloads = [template.render(value=option).encode() for option in controls[name]["options"]]
        assert tuple(value_of(each, profile.points[name]) for each in payloads) == profile.points[name].labels


@pytest.mark.parametrize("name", ["values", "get", "it's", 'a"b\\', "{{ 1/0 }}", "%}{#", "水😀"])
def test_a_name_stays_text_in_a_template(toml, name):
    label = json.dumps(name, ensure_ascii=False)
    profile = point(toml, f'type = "uint16", access = "rw", enum = {{ 0 = {label} }}', name)
    assert shown(components_of(profile)[name], name, name) == name


@pytest.mark.parametrize(
    ("name", "units", "declared", "expected"),
    [
        ("p", "V", "", ("V", "voltage", "measurement")),
        ("p", "V", "power", ("V", "voltage", "measurement")),
        ("p", "%", "nonsense", ("%", None, "measurement")),
        ("p", "", "power_factor", (None, "power_factor", "measurement")),
        ("p", "", "energy", (None, None, None)),
        ("p", "t/h", "volume_flow_rate", ("t/h", None, "measurement")),
        ("import", "kWh", "", ("kWh", "energy", "total_increasing")),
        ("net_energy", "kWh", "energy", ("kWh", "energy", "total")),
        ("BatteryCapacity", "kWh", "", ("kWh", "energy_storage", "measurement")),
        ("forward_total", "ml", "", ("mL", "volume", "total_increasing")),
        ("forward_total", "t", "", ("t", None, "total_increasing")),
        ("content", "L", "", ("L", None, "measurement")),
        ("total_power", "W", "", ("W", "power", "measurement")),
    ],
)
def test_classes(toml, name, units, declared, expected):
    keys = f'type = "uint16", units = "{units}"' + f', device_class = "{declared}"' * bool(declared)
    sensor = components_of(point(toml, keys, name), writable=False)[name]
    assert tuple(map(sensor.get, ("unit_of_measurement", "device_class", "state_class"))) == expected


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ('type = "uint16"', (0, 65535, 1)),
        ('type = "int16", scale = -0.1, invalid = [0x8000, 0x7FFF]', (-3276.6, 3276.7, 0.1)),
        ('type = "uint16", scale = 0.5, offset = 0.25, min = 1, max = 9', (1.25, 8.75, 0.5)),
        ('type = "uint16", scale = 0.0003', (0, 19.6596, 0.0012)),
        ('type = "uint16", bits = "4-6"', (0, 7, 1)),
        ('type = "bcd16"', (0, 9999, 1)),
        ('type = "int64"', (-(10**12), 10**12, 1)),
        ('type = "float32", min = 0.00015, max = 2', (0.001, 2, 0.001)),
    ],
)
def test_a_number_offers_only_what_can_be_written(toml, keys, expected):
    profile = point(toml, f'{keys}, access = "rw"')
    number = components_of(profile)["p"]
    assert (number["min"], number["max"], number["step"]) == expected
    low, high, step = (Fraction(str(each)) for each in expected)
    simulator = mb.Simulator(profile)
    for value in map(float, (low, low + step, high - step, high)):
        profile.check_write("p", value)
        simulator["p"] = value
        assert simulator["p"] == (pytest.approx(value) if "float" in keys else value)


async def test_it_is_sent_again_when_home_assistant_starts_and_when_units_change(broker):
    meter = Device(points=())
    topic = discovery_topic("plant", meter)
    async with broker.watch() as watcher, sink_to(broker, meter, discovery=True) as sink:
        await watcher.wait_for("plant/status")
        assert not watcher.texts(topic)
        meter.profile, meter.points = mb.load_profile("ldg"), ["forward_total"]
        for count, units in enumerate([None, "m³", "m³", None, "t"], 1):
            value = count if units else None
            await take(sink, meter, forward_total=value, units=units and {"forward_total": units})
            await watcher.wait_for("plant/tank/state", count)
        await watcher.publish("homeassistant/status", "offline")
        await watcher.publish("homeassistant/status", "online")
        await until(lambda: len(watcher.texts(topic)) == 4)
    sensors = [each for message in watcher.records(topic) for each in message["components"].values()]
    assert [(each.get("unit_of_measurement"), each.get("state_class")) for each in sensors] == [
        (None, None),
        ("m³", "total_increasing"),
        ("t", "total_increasing"),
        ("t", "total_increasing"),
    ]
