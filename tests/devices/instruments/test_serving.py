"""A simulator as a mapping, and its hooks and rules."""

import asyncio
from collections.abc import Mapping
from functools import partial

import pytest

import modbus_aio as mb

from ...support.bench import pair, slave_facing
from ...support.clock import on_virtual_clock
from ...support.wire import rtu

MAP = """
[settings]
max_registers = 8
[points]
low = { address = 0, type = "int16", scale = 0.1, max = 100 }
high = { address = 1, type = "uint32" }
run = { address = 3, type = "uint16", bit = 0 }
mode = { address = 3, type = "uint16", bits = "4-5", enum = { 0 = "off", 1 = "eco" } }
fault = { address = 3, type = "uint16", bit = 15, access = "r" }
serial = { address = 4, type = "uint16", access = "r" }
pin = { address = 5, type = "bcd", invalid = [0xFFFF] }
key = { address = 6, type = "uint16", access = "w" }
power = { address = 10, type = "int16", exponent_from = "power_sf" }
power_sf = { address = 11, type = "int16", invalid = [0x8000] }
pump = { address = 0, type = "bool" }
fan = { address = 1, type = "bool" }
lamp = { address = 4, type = "bool", access = "r" }
"""
WRITES = [
    ("write_coil", (1, True), {"fan": True}),
    ("write_coils", (0, [True, False]), {"pump": True, "fan": False}),
    ("write_register", (0, 215), {"low": 21.5}),
    ("write_register", (0, 0), {"low": 0}),
    ("write_register", (2, 7), {"high": 7}),
    ("write_register", (3, 0x10), {"run": False, "mode": "eco"}),
    ("write_register", (5, 0xFFFF), {"pin": None}),
    ("write_registers", (0, [10, 1, 2]), {"low": 1, "high": 0x10002}),
    ("write_registers", (10, [5, 2]), {"power": 500, "power_sf": 2}),
    ("mask_write_register", (3, 0xFFFE, 1), {"run": True}),
    ("mask_write_register", (6, 0xFF00, 1), {"key": 1}),
    ("read_write_registers", (4, 1, 0, [10, 0, 2]), {"low": 1, "high": 2}),
]


@pytest.fixture
def profile(toml):
    return toml(MAP)


class PassingSingles(mb.Simulator):
    def write_register(self, address, value):
        super().write_register(address, value)

    def write_coil(self, address, value):
        super().write_coil(address, value)


class PassingLater(mb.Simulator):
    async def write_registers(self, address, values):
        await asyncio.sleep(0.001)
        super().write_registers(address, values)


class Unchecked(mb.Simulator):
    def check_write(self, table, address, values):
        pass


class Checked(mb.Simulator):
    def check_write(self, table, address, values):
        super().check_write(table, address, values)


class Direct(mb.Simulator):
    def write_registers(self, address, values):
        self.holding_registers[address : address + len(values)] = values

    def write_coil(self, address, value):
        self.coils[address] = value

    def read_holding_registers(self, address, count):
        stored = {at: self.holding_registers[at] for at in self.holding_registers}
        return [stored.get(at, 0) for at in range(address, address + count)]


PASSING = [mb.Simulator, PassingSingles, PassingLater, Unchecked, Checked]


class TestAsMapping:
    def test_it_has_all_the_points(self, profile):
        simulator = mb.Simulator(profile, {"low": 1.5})
        assert isinstance(simulator, Mapping) and len(simulator) == len(profile.points)
        assert list(simulator) == list(simulator.keys()) == list(profile.points)
        assert (
            dict(simulator)
            == dict(simulator.items())
            == dict(zip(simulator, simulator.values(), strict=True))
        )
        assert ("key" in simulator, "lo" in simulator, 5 in simulator) == (True, False, False)
        assert (simulator.get("low"), simulator.get("lo"), simulator.get(5, 1)) == (1.5, None, 1)

    @pytest.mark.parametrize("error", [KeyError, ValueError])
    def test_an_unknown_name_is_both_errors(self, profile, error):
        with pytest.raises(error, match=r"^the profile map has no point 'lo'"):
            mb.Simulator(profile)["lo"]

    def test_it_keeps_its_identity(self, profile):
        one, other = mb.Simulator(profile), mb.Simulator(profile)
        assert one != other and len({one, other}) == 2

    def test_update_sets_exponents_first(self, profile):
        simulator = mb.Simulator(profile)
        simulator.update([("power", 500)], power_sf=2)
        assert simulator.holding_registers[10:12] == [5, 2]

    @pytest.mark.parametrize("bad", [{"serial": -1}, {"nothing": 1}, {"serial": None}])
    def test_a_refused_update_leaves_no_trace(self, profile, bad):
        simulator = mb.Simulator(profile, {"low": 1})
        before = dict(simulator)
        with pytest.raises((ValueError, TypeError)):
            simulator.update({"low": 2, "power_sf": 2, "pump": True} | bad)
        assert dict(simulator) == before
        simulator["power"] = 1e6
        assert simulator["power"] == 1e6

    def test_a_subclass_keeps_its_own_names_and_metaclass(self, profile):
        class Ticker(metaclass=type("Meta", (type,), {})):
            def update(self):
                self["serial"] += 1

        class Meter(mb.Simulator, Ticker):
            values = keys = items = get = None

        meter = Meter(profile, {"serial": 4})
        meter.update()
        assert meter["serial"] == 5


@pytest.mark.parametrize("kind", PASSING)
@pytest.mark.parametrize(("method", "arguments", "points"), WRITES)
@on_virtual_clock
async def test_each_write_is_vetted_and_reported_once_by_name(profile, kind, method, arguments, points):
    vetted, heard = [], []

    class Vetting(kind):
        def check_points(self, values):
            vetted.append((values, dict(self)))
            if len(vetted) == 1:
                raise mb.DeviceBusy

    simulator = Vetting(profile)
    before = dict(simulator)
    simulator.watch_points(heard.append)
    async with pair(simulator) as unit:
        with pytest.raises(mb.DeviceBusy):
            await getattr(unit, method)(*arguments)
        assert (dict(simulator), heard) == (before, [])
        await getattr(unit, method)(*arguments)
    assert (vetted, heard, dict(simulator)) == ([(points, before)] * 2, [points], before | points)


@on_virtual_clock
async def test_broadcasts_are_vetted_and_reported(profile):
    simulator, heard = mb.Simulator(profile), []
    stop = simulator.watch_points(heard.append)

    def check_points(values):
        if values["low"] == 2:
            raise mb.IllegalDataValue

    simulator.check_points = check_points
    async with slave_facing({17: simulator}) as (_, master):
        for value in ("000A", "0014"):
            assert await master.ask(rtu(0, f"06 0000 {value}")) == b""
        assert simulator["low"] == 1
        stop()
        await master.ask(rtu(0, "06 0000 001E"))
    assert (heard, simulator["low"]) == ([{"low": 1}], 3)


@on_virtual_clock
async def test_a_watcher_that_resets_a_command_does_not_hide_it_from_the_next(profile):
    simulator, heard = mb.Simulator(profile), []
    simulator.watch_points(lambda values: simulator.update(key=0))
    simulator.watch_points(heard.append)
    async with pair(simulator) as unit:
        await unit.write_register(6, 9)
    assert (heard, simulator["key"]) == ([{"key": 9}], 0)


@pytest.mark.parametrize(("address", "values"), [(5, [0x1A]), (10, [5, 0x8000]), (10, [5, 99])])
@on_virtual_clock
async def test_bytes_that_are_no_value_are_refused_once_a_hook_needs_them(profile, address, values):
    simulator = mb.Simulator(profile)
    async with pair(simulator) as unit:
        stop = simulator.watch_points(pytest.fail)
        with pytest.raises(mb.IllegalDataValue):
            await unit.write_registers(address, values)
        assert simulator.holding_registers[address] == 0
        stop()
        await unit.write_registers(address, values)


def test_async_hooks_are_refused(profile):
    async def hook(*_):
        pass

    with pytest.raises(TypeError, match="plain function"):
        mb.Simulator(profile).watch_points(hook)
    with pytest.raises(TypeError, match="plain function"):
        type("Async", (mb.Simulator,), {"check_points": hook})(profile)


@pytest.mark.parametrize("kind", [*PASSING, Direct])
@on_virtual_clock
async def test_no_override_lifts_the_rules(profile, kind):
    simulator = kind(profile, {"fault": True}, whole_writes=True)
    before = dict(simulator)
    async with pair(simulator) as unit:
        for error, method, *arguments in [
            (mb.IllegalDataAddress, unit.write_register, 4, 1),
            (mb.IllegalDataAddress, unit.write_registers, 3, [0x8001, 0]),
            (mb.IllegalDataAddress, unit.mask_write_register, 4, 0, 1),
            (mb.IllegalDataAddress, unit.read_write_registers, 0, 1, 4, [1]),
            (mb.IllegalDataAddress, unit.write_coils, 4, [True]),
            (mb.IllegalDataAddress, unit.write_register, 3, 1),
            (mb.IllegalDataValue, unit.write_register, 0, 1001),
            (mb.IllegalDataValue, unit.mask_write_register, 0, 0, 1001),
            (mb.IllegalDataAddress, unit.read_holding_registers, 6, 1),
            (mb.IllegalDataAddress, unit.read_write_registers, 6, 1, 0, [1]),
            (mb.IllegalDataAddress, unit.write_register, 1, 1),
            (mb.IllegalDataAddress, unit.write_registers, 0, [1, 1]),
            (mb.IllegalDataAddress, unit.write_registers, 2, [1, 0x8000]),
            (mb.IllegalDataAddress, unit.mask_write_register, 2, 0, 1),
            (mb.IllegalDataAddress, unit.read_write_registers, 0, 1, 2, [1]),
        ]:
            with pytest.raises(error):
                await method(*arguments)
        assert dict(simulator) == before
        await unit.write_registers(1, [1, 2, 0x8001])
    assert dict(simulator) == before | {"high": 0x10002, "run": True}


@on_virtual_clock
async def test_addresses_that_the_profile_lacks_are_an_overrides_own(profile):
    async with pair(Direct(profile)) as unit:
        await unit.write_register(900, 5)
        assert await unit.read_holding_registers(900, 2) == [5, 0]
        assert await unit.read_holding_registers(900, 1) == [5]
    simulator = Unchecked(profile)
    simulator.holding_registers[900] = 0
    async with pair(simulator) as unit:
        await unit.write_register(900, 5)
    assert simulator.holding_registers[900] == 5


@on_virtual_clock
async def test_a_part_of_a_value_may_be_all_of_another(toml):
    points = '[points]\nboth = { address = 0, type = "uint32" }\nlast = { address = 1, type = "uint16" }'
    simulator = mb.Simulator(toml(points), whole_writes=True)
    async with pair(simulator) as unit:
        await unit.write_register(1, 7)
        with pytest.raises(mb.IllegalDataAddress):
            await unit.write_register(0, 7)
    assert simulator["both"] == 7


@on_virtual_clock
async def test_gaps_read_as_zero_if_asked(profile):
    values = {"serial": 4, "key": 0x100, "power": 3, "lamp": True}
    async with pair(mb.Simulator(profile, values)) as unit:
        with pytest.raises(mb.IllegalDataAddress):
            await unit.read_holding_registers(4, 7)
    async with pair(simulator := mb.Simulator(profile, values, read_gaps=True)) as unit:
        assert await unit.read_holding_registers(4, 7) == [4, 0, 0, 0, 0, 0, 3]
        assert await unit.read_write_registers(10, 4, 0, [1]) == [3, 0, 0, 0]
        assert await unit.read_coils(1, 4) == [False, False, False, True]
        await unit.mask_write_register(6, 0xFFFE, 1)
        assert simulator["key"] == 0x101
        for error, method, *arguments in [
            (mb.IllegalDataValue, unit.read_holding_registers, 0, 9),
            (mb.IllegalDataAddress, unit.read_holding_registers, 12, 1),
            (mb.IllegalDataAddress, unit.read_input_registers, 0, 1),
            (mb.IllegalDataAddress, unit.write_register, 8, 1),
        ]:
            with pytest.raises(error):
                await method(*arguments)


@on_virtual_clock
async def test_a_fixed_block_is_no_gap(toml):
    profile = toml("""
[blocks]
flow = { table = "holding", address = 2, count = 2 }
[points]
first = { address = 0, type = "uint16" }
rate = { block = "flow", byte = 0, type = "uint16" }
""")
    async with pair(mb.Simulator(profile, {"rate": 5}, read_gaps=True)) as unit:
        assert await unit.read_holding_registers(2, 2) == [5, 0]
        with pytest.raises(mb.IllegalDataAddress):
            await unit.read_holding_registers(0, 4)


class Piecewise(mb.Simulator):
    def write_registers(self, address, values):
        for at, value in enumerate(values, address):
            self.write_register(at, value)


class Vetted(Piecewise):
    def check_points(self, values):
        if values["limit"] > 100_000:
            raise mb.IllegalDataValue


@pytest.mark.parametrize("function", [16, 23])
@pytest.mark.parametrize(("kind", "keys"), [(Vetted, ""), (Piecewise, ", max = 100000")])
async def test_an_override_that_stores_in_pieces_tears_no_value(tmp_path, kind, keys, function):
    (path := tmp_path / "p.toml").write_text(
        f'format = 1\npoints.limit = {{ address = 0, type = "uint32"{keys} }}'
    )
    device, heard = kind(mb.load_profile(path), {"limit": 60_000}), []
    device.watch(lambda *write: heard.append(write))
    async with mb.open_slave("tcp://:0", {1: device}) as slave, mb.open_master(slave.url) as master:
        unit, encode = master.unit(1), mb.Codec("uint32").encode
        write = unit.write_registers if function == 16 else partial(unit.read_write_registers, 0, 2)
        await write(0, encode(70_000))
        with pytest.raises(mb.IllegalDataValue):
            await write(0, encode(131_072))
    assert (device["limit"], heard) == (70_000, [("holding_registers", 0, encode(70_000))])
