import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

import modbus_aio as mb

from .readings import places, read, refusal, sent
from .samples import HOME_ASSISTANT


@pytest.fixture
def entity(load):
    """Loads one entity, which is called x."""

    def entity(kind, keys, **settings):
        return load(f"modbus:\n  {kind}:\n  - {{name: x, {keys}}}\n", ".yaml", **settings)

    return entity


def test_a_configuration(load, caplog):
    profile = load(HOME_ASSISTANT, ".yaml")
    assert places(profile) == {
        "Power": ("input", 16),
        "Phase": ("input", 20),
        "Phase 1": ("input", 22),
        "Phase 2": ("input", 24),
        "Mixed": ("holding", 30),
        "Mixed 1": ("holding", 31),
        "Mixed 2": ("holding", 32),
        "Backup": ("holding", 5),
    }
    power = profile.points["Power"]
    assert (power.units, power.device_class, power.interval) == ("W", "power", 600)
    assert read(profile, "Phase 2", 0xFFF1, 0xFFFF) == -1.5
    assert read(profile, "Power", 0xFFFF, 0x7FFF) is None
    assert (read(profile, "Mixed 1", 0x0700), profile.points["Mixed"].writable) == (7, False)
    assert (sent(profile, "Backup", True), sent(profile, "Backup", False)) == ([0xAA], [0x55])
    assert read(profile, "Backup", 0x55) is False
    assert "left out: the sections ['template']" in caplog.text


@given(
    fields=st.lists(st.sampled_from(["h", "H", "i", "L", "q", "Q", "2b", "Bx", "2x", "2H"]), max_size=4),
    endian=st.sampled_from("<>!"),
    swap=st.sampled_from(["none", "byte", "word", "word_byte"]),
    data=st.binary(min_size=34, max_size=34),
)
def test_structures_and_swaps_read_as_struct_would(tmp_path_factory, fields, endian, swap, data):
    structure = f"{endian}h{''.join(fields)}"
    pairs = [data[at : at + 2] for at in range(0, struct.calcsize(structure), 2)]
    keys = (
        f"name: x, address: 0, data_type: custom, structure: '{structure}', count: {len(pairs)}, swap: {swap}"
    )
    (path := tmp_path_factory.getbasetemp() / "structure.yaml").write_text(f"- {{{keys}}}")
    simulator = mb.Simulator(profile := mb.load_profile(path))
    for point in profile.points.values():
        for address in range(point.address, point.address + mb.Codec(point.type).registers):
            simulator.holding_registers[address] = int.from_bytes(pairs[address])
    swapped = [pair[::-1] if "byte" in swap else pair for pair in pairs][:: -1 if "word" in swap else 1]
    assert tuple(simulator[name] for name in profile.points) == struct.unpack(structure, b"".join(swapped))


@pytest.mark.parametrize(
    ("keys", "registers", "value"),
    [
        ("", [0xFFFF], -1),
        ("data_type: uint64, swap: word", [1, 0, 0, 0], 1),
        ("data_type: uint16, swap: byte", [0x0100], 1),
        ("data_type: float16", [0x4A40], 12.5),
        ("data_type: float, count: 2, swap: word_byte", [0, 0x4841], 12.5),
        ("data_type: string, count: 2, swap: byte", [0x4241, 0x43], "ABC"),
        ("scale: 1e-2, offset: '-1'", [250], 1.5),
        ("min_value: 0", [0xFFFF], 0),
        ("scale: 10, max_value: 100", [11], 100),
        ("data_type: uint16, nan_value: 0x7FFFFFFF", [0xFFFF], 65535),
    ],
)
def test_sensors(entity, keys, registers, value):
    assert read(entity("sensors", f"address: 1, {keys}"), "x", *registers) == value


@pytest.mark.parametrize(
    ("keys", "registers"),
    [
        ("nan_value: 0x8000", [0x8000]),
        ("nan_value: '0x7FFF'", [0x8001]),
        ("data_type: uint16, nan_value: FFFF", [0xFFFF]),
        ("data_type: float32, nan_value: 9999", [0x461C, 0x3C00]),
    ],
)
def test_nan_value(entity, keys, registers):
    assert read(entity("sensors", f"address: 1, {keys}"), "x", *registers) is None


def test_binary_sensors(entity):
    assert places(entity("binary_sensors", "address: 3, virtual_count: 1")) == {
        "x": ("coils", 3),
        "x 1": ("coils", 4),
    }
    profile = entity("binary_sensors", "address: 3, input_type: input, scan_interval: 0")
    assert (read(profile, "x", 2), read(profile, "x", 3), profile.points["x"].polled) == (False, True, False)


def test_switches_and_lights(entity):
    profile = entity("switches", "address: 3, write_type: coil, command_on: 0, command_off: 1")
    assert (sent(profile, "x", True), profile.points["x"].polled) == ([False], False)
    profile = entity(
        "fans", "address: 3, verify: {address: 9, input_type: input, state_on: [4, 5], delay: 1}"
    )
    assert places(profile) == {"x": ("holding", 3), "x state": ("input", 9)}
    assert (profile.points["x"].readable, read(profile, "x state", 5)) == (False, True)
    profile = entity("lights", "address: 3, write_type: holdings, brightness_address: 4")
    assert (sent(profile, "x brightness", 50), "write_multiple = true" in profile.to_toml()) == ([50], True)


def test_covers(entity):
    assert sent(entity("covers", "address: 3, input_type: coil"), "x", "open") == [True]
    profile = entity("covers", "address: 3, state_open: 7, status_register: 8, status_register_type: input")
    assert (sent(profile, "x", "open"), read(profile, "x status", 3)) == ([7], "closing")


def test_climates(entity):
    profile = entity(
        "climates",
        "address: 1, input_type: input, target_temp_register: 2, current_temp_scale: 0.1,"
        "target_temp_scale: 0.5,"
        "max_temp: 30, hvac_onoff_register: 3, hvac_on_value: 9, fan_mode_register: {address: 5, values: "
        "{state_fan_low: 1}}, hvac_mode_register: {address: 4, values: {state_heat: [2, 3], state_off: 0}}",
    )
    assert (read(profile, "x", 215), sent(profile, "x target", 21.5)) == (21.5, [43])
    assert (sent(profile, "x on", True), sent(profile, "x hvac_mode", "heat")) == ([9], [2])
    assert (read(profile, "x hvac_mode", 3), read(profile, "x fan_mode", 1)) == ("heat", "low")
    with pytest.raises(ValueError, match="at most 30"):
        profile.check_write("x target", 31)


def test_one_hub_and_one_unit_of_several(load):
    text = (
        "- name: a\n  sensors: [{name: x, address: 1}]\n"
        "- name: b\n  sensors: [{name: x, address: 2, slave: 0x10},"
        " {name: x, address: 3, slave: !secret pump}]"
    )
    assert 'hub="a" or hub="b"' in refusal(load, text, ".yaml")
    assert 'unit=16 or unit="pump"' in refusal(load, text, ".yaml", hub="b")
    for settings, address in (({"hub": "a"}, 1), ({"hub": "b", "unit": 16}, 2), ({"unit": "pump"}, 3)):
        assert places(load(text, ".yaml", **settings)) == {"x": ("holding", address)}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("address: !secret where", "address is '!secret where', and tags are never resolved"),
        ("address: !!python/object/apply:os.getpid []", "tags are never resolved"),
        ("address: '{{ 1 }}'", "address must be a number"),
        ("address: 1, scael: 2", "did you mean 'scale'"),
        ("address: 1, count: 2", "a count of 2 does not fit"),
        ("address: 1, data_type: custom, count: 2, structure: f", "must begin with > or <"),
        ("address: 1, data_type: custom, count: 1, structure: '>999f'", "does not fit a count of 1"),
        ("address: 1, slave_count: 1000000000", "slave_count must be"),
        ("address: 1, <<: !include more.yaml", "'<<' is not valid here"),
    ],
)
def test_bad_entities(entity, keys, message):
    assert message in refusal(entity, "sensors", keys).partition("line 3, point 'x': ")[2]


def test_what_yaml_does_in_silence_is_told(entity, caplog):
    assert places(entity("sensors", "address: 1, address: 010")) == {"x": ("holding", 8)}
    assert "the key comes twice" in caplog.text and "octal" in caplog.text


@pytest.mark.parametrize("merges", ["<<: {scale: 10}, <<: {scale: 2}", "<<: [{scale: 2}, {scale: 10}]"])
def test_merge_keys_take_precedence_as_in_home_assistant(entity, merges):
    assert read(entity("sensors", f"address: 1, {merges}"), "x", 7) == 14


def test_entities_of_two_kinds_with_one_name_and_address(load):
    text = "- switches: [{name: Pump, address: 3, write_type: coil}]\n"
    text += "  binary_sensors: [{name: Pump, address: 3}]\n"
    points = load(text, ".yaml").points
    assert {name: each.writable for name, each in points.items()} == {
        "switches.Pump": True,
        "binary_sensors.Pump": False,
    }


def _doubling(first):
    return f"a0: &a0 {first}\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (_doubling("x"), "its aliases make it larger than the limit"),
        ("a: " + "[" * 100_000, "nested deeper than the limit"),
        ("- " * 100_000, "nested deeper than the limit"),
        (
            "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} {{b: *a{n}}}\n" for n in range(1500)),
            "nested deeper",
        ),
        ("a: &a [*a]", "has no anchor that ends before it"),
        (
            "modbus: {binary_sensors: [&a {name: x, address: 0, slave_count: 1999}" + ", *a" * 60 + "]}",
            "more than the limit of 100000 points",
        ),
        ("modbus: !include hubs.yaml", "load that file itself"),
        ("a: 1\n---\nb: 2", "more than one YAML document"),
        ("a: b: c", "line 1: it is not valid YAML"),
        ("light: []", "no section modbus, and no list of hubs or sensors; its keys are ['light']"),
    ],
    ids=lambda each: each[:20],
)
def test_files_that_are_refused(load, text, message):
    assert message in refusal(load, text, ".yaml")
