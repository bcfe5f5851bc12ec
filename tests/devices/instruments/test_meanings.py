"""Reading, writing and simulating points that are more than a plain number."""

from datetime import UTC, datetime

import pytest

import modbus_aio as mb

from ...support.bench import pair
from ...support.clock import on_virtual_clock
from ...support.devices import values

GAPPY = """[points]
    power = { address = 0, type = "int32", invalid = [0x80000000], units = "W" }
    volts = { address = 2, type = "uint16", scale = 0.1, invalid = [-1] }
    level = { address = 3, type = "float32", invalid = [nan] }
    both = { sum = ["power", "volts"] }
    pump = { address = 5, type = "uint16", bit = 0, invalid = [0xFFFF] }
    tag = { address = 6, type = "string[2]", invalid = [""] }
    hours = { address = 7, type = "uint16" }
"""


class TestNotAvailable:
    @on_virtual_clock
    async def test_it_never_makes_a_read_raise(self, toml):
        store = mb.DataStore(holding_registers={0: [0x8000, 0, 0xFFFF, 0x7FC0, 0, 0xFFFF, 0, 0xFFFF]})
        async with pair(store) as unit:
            meter = mb.Instrument(unit, toml(GAPPY))
            readings, alone = await meter.read(), await meter.read("power")
        assert readings.pop("hours").value == 0xFFFF
        assert {(each.value, type(each.error)) for each in readings.values()} == {(None, mb.NotAvailable)}
        assert (str(alone["power"]), alone["power"].units) == (
            "error: power is not available (8000 0000)",
            "W",
        )

    @pytest.mark.parametrize("key", ["exponent_from", "decimals_from", "sign_from", "units_from"])
    @on_virtual_clock
    async def test_a_source_without_a_value_leaves_none(self, toml, key):
        labels = '{ 0 = "V" }' if key == "units_from" else "{}"
        profile = toml(f"""[points]
            volts = {{ address = 0, type = "uint16", {key} = "source" }}
            source = {{ address = 1, type = "int16", invalid = [0x8000], enum = {labels} }}
        """)
        async with pair(mb.DataStore(holding_registers={0: [230, 0x8000]})) as unit:
            reading = (await mb.Instrument(unit, profile).read("volts"))["volts"]
        assert (reading.value, type(reading.error)) == (None, mb.NotAvailable)
        assert "source is not available" in str(reading.error)

    @on_virtual_clock
    async def test_no_write_makes_or_keeps_an_invalid_code(self, toml):
        store = mb.DataStore(holding_registers={2: [0], 5: [0xFFFE]})
        async with pair(store) as unit:
            meter = mb.Instrument(unit, toml(GAPPY))
            for name, value in (("volts", 6553.5), ("pump", True)):
                with pytest.raises(ValueError, match="not available"):
                    await meter.write(name, value)
            with pytest.raises(TypeError):
                await meter.write("volts", None)
            assert (store.holding_registers[2], store.holding_registers[5]) == (0, 0xFFFE)
            store.holding_registers[5] = 0xFFFF
            with pytest.raises(mb.NotAvailable):
                await meter.write("pump", False)
            assert store.holding_registers[5] == 0xFFFF

    def test_the_simulator_takes_and_gives_none(self, toml):
        simulator = mb.Simulator(toml(GAPPY), dict.fromkeys(["both", "volts", "level", "pump", "tag"]))
        assert simulator.holding_registers[0:7] == [0x8000, 0, 0xFFFF, 0x7FC0, 0, 0xFFFF, 0]
        assert simulator["power"] is simulator["both"] is None
        simulator["pump"] = True
        assert (simulator["pump"], simulator.holding_registers[5]) == (True, 1)
        with pytest.raises(TypeError, match=r"hours: .* no invalid code"):
            simulator["hours"] = None


class TestLimits:
    PROFILE = """[points]
        shift = { address = 0, type = "int16", scale = 0.5, min = -10, max = 10 }
        gain = { address = 1, type = "float32", max = 0.1 }
        speed = { address = 3, type = "uint16", bits = "0-3", min = 1 }
        run = { address = 3, type = "uint16", bit = 4 }
        charge = { address = 4, type = "int16", clamp = [0, inf] }
        total = { sum = ["charge", "shift"], clamp = [-inf, 12] }
    """

    @on_virtual_clock
    async def test_a_write_beyond_them_is_not_sent(self, toml):
        profile, store = toml(self.PROFILE), mb.DataStore(holding_registers={0: [0]})
        with pytest.raises(ValueError, match=r"shift: -10\.5 is beyond its limits"):
            profile.check_write("shift", -10.5)
        async with pair(store) as unit:
            await mb.Instrument(unit, profile).write("shift", 10)
            with pytest.raises(ValueError, match="-10 to 10"):
                await mb.Instrument(unit, profile).write("shift", 100)
        assert store.holding_registers[0] == 20

    @on_virtual_clock
    async def test_the_simulator_refuses_a_masters_write_beyond_them(self, toml):
        simulator = mb.Simulator(profile := toml(self.PROFILE))
        async with pair(simulator) as unit:
            for name, value in {"shift": -10, "gain": 0.1, "run": True, "speed": 2}.items():
                await mb.Instrument(unit, profile).write(name, value)
            for address, words in ((0, [21]), (1, [0x3F80]), (3, [0x10])):
                with pytest.raises(mb.IllegalDataValue):
                    await unit.write_registers(address, words)
        assert simulator.holding_registers[0:4] == [0xFFEC, 0x3DCC, 0xCCCD, 0x12]

    @pytest.mark.parametrize(("charge", "read"), [(-5, [0, 4]), (5, [5, 9]), (50, [50, 12])])
    @on_virtual_clock
    async def test_readings_are_clamped(self, toml, charge, read):
        profile = toml(self.PROFILE)
        async with pair(mb.Simulator(profile, {"charge": charge, "shift": 4})) as unit:
            assert [*values(await mb.Instrument(unit, profile).read("charge", "total")).values()] == read


class TestBytesThatFillARegister:
    SHIFT = '[points]\nshift = { address = 0, type = "int8"%s }\n'
    HIGH = 'high = { address = 0, type = "uint8", byte = 0 }'

    @pytest.mark.parametrize(
        ("key", "settings", "written"),
        [
            (", fills_register = true", {}, [0xFFFF, 0x0002]),
            ("", {"fills_register": True}, [0xFFFF, 0x0002]),
            (", fills_register = false", {"fills_register": True}, [0xABFF, 0xAB02]),
            ("", {"fills_register": False}, [0xABFF, 0xAB02]),
        ],
    )
    @on_virtual_clock
    async def test_writes(self, toml, caplog, key, settings, written):
        store = mb.DataStore(holding_registers={0: [0xAB00]})
        async with pair(store) as unit:
            meter = mb.Instrument(unit, toml(self.SHIFT % key, **settings))
            for value, word in zip((-1, 2), written, strict=True):
                await meter.write("shift", value)
                assert (store.holding_registers[0], values(await meter.read())) == (word, {"shift": value})
        assert not caplog.text

    def test_a_writable_signed_byte_alone_gets_a_warning(self, toml, caplog):
        toml(self.SHIFT % ', access = "r"')
        toml(self.SHIFT % "" + self.HIGH)
        toml(self.SHIFT.replace("int8", "uint8") % "")
        assert not caplog.text
        toml(self.SHIFT % "")
        assert "'shift'" in caplog.text
        assert "fills_register" in caplog.text

    def test_it_may_not_wipe_out_a_neighbour(self, toml):
        toml(self.SHIFT % "" + 'all = { address = 0, type = "uint16" }', fills_register=True)
        with pytest.raises(mb.ProfileError, match=r"'shift'.*another point lies in its register"):
            toml(self.SHIFT % "" + self.HIGH, fills_register=True)


KINDS = """[enums]
    alarms = { 0 = "hot", 3 = "dry" }
    [points]
    alarms = { address = 0, type = "uint16", flags = "alarms" }
    clock = { address = 1, type = "uint32", epoch = 1970-01-01 }
    built = { address = 3, type = "uint16", epoch = 2000-01-01T00:00:00Z, scale = 86400 }
    volts = { address = 4, type = "float16", interval = 0.5, device_class = "voltage" }
    version = { address = 5, type = "bcd" }
    model = { address = 6, type = "string[4]", encoding = "utf-16-be" }
"""
KIND_VALUES = {
    "alarms": ("hot", "dry", "bit 8"),
    "clock": datetime(2024, 2, 29, 12, tzinfo=UTC),
    "built": datetime(2000, 1, 11, tzinfo=UTC),
    "volts": 12.5,
    "version": 153,
    "model": "PU",
}
KIND_WORDS = [0x0109, 0x65E0, 0x71C0, 10, 0x4A40, 0x0153, 0x0050, 0x0055]


@on_virtual_clock
async def test_each_kind_is_written_read_and_simulated(toml):
    profile, store = toml(KINDS), mb.DataStore(holding_registers={0: [0] * 8})
    async with pair(store) as unit:
        meter = mb.Instrument(unit, profile)
        for name, value in KIND_VALUES.items():
            await meter.write(name, value)
        readings = await meter.read()
    assert (store.holding_registers[0:8], values(readings)) == (KIND_WORDS, KIND_VALUES)
    assert str(readings["alarms"]) == "hot|dry|bit 8"
    simulator = mb.Simulator(profile, KIND_VALUES)
    assert simulator.holding_registers[0:8] == KIND_WORDS
    assert {name: simulator[name] for name in KIND_VALUES} == KIND_VALUES


@on_virtual_clock
async def test_a_digit_over_9_fails_only_its_point(toml):
    async with pair(mb.DataStore(holding_registers={4: [0x4A40, 0x015A]})) as unit:
        meter = mb.Instrument(unit, toml(KINDS))
        assert values(await meter.read("volts", "version", partial=True)) == {"volts": 12.5, "version": None}
        with pytest.raises(mb.InvalidResponse, match="version: 015A is no bcd16"):
            await meter.read("volts", "version")


def test_a_point_shows_its_keys(toml):
    points = toml(KINDS).points
    assert (points["volts"].interval, points["volts"].device_class) == (0.5, "voltage")
    assert (points["clock"].interval, points["clock"].device_class) == (None, "")
    assert points["alarms"].labels == ("hot", "dry")
    assert points["built"].decoding == "scale 86400, time from 2000-01-01"


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('type = "u16", interval = 0', "more than 0 seconds"),
        ('type = "u16", interval = inf', "finite"),
        ('type = "u16", invalid = 65535', "invalid must be a list"),
        ('type = "u16", epoch = 12:00:00', "epoch must be a date or text"),
        ('type = "bool", invalid = [0]', "single bits"),
        ('type = "string[2]", clamp = [0, 1]', "only a number"),
        ('type = "u16", flags = "none"', "there is no enum 'none'"),
        ('type = "i8", byte = 0, fills_register = true', "has no byte"),
        ('type = "u16", exponent_from = "b", decimals_from = "b"', "either"),
        ('type = "u16", exponent_from = "b"', "whole number"),
        ('type = "u32", epoch = "unix", exponent_from = "b"', "only a number"),
    ],
)
def test_bad_keys(toml, keys, cause):
    with pytest.raises(mb.ProfileError, match=cause):
        toml(f'[points]\na = {{ address = 0, {keys} }}\nb = {{ address = 9, type = "u16", flags = {{}} }}')
