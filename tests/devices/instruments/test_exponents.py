"""A number and its exponent belong together, however the device lets them be read."""

import itertools
import random

import pytest

import modbus_aio as mb

from ...support.bench import pair
from ...support.clock import on_virtual_clock
from ...support.devices import values


def apart(number_at, source_at, key="exponent_from", source=""):
    return f"""[points]
        power = {{ address = {number_at}, type = "int16", {key} = "source" }}
        source = {{ address = {source_at}, type = "int16", hidden = true{source} }}
    """


class Device(mb.DataStore):
    """Keeps the reads that it is asked for, and calls `after_request` after each read and write."""

    def __init__(self, registers, most=125):
        super().__init__(holding_registers={0: [registers.get(at, 0) for at in range(300)]})
        self.asked, self.most, self.after_request = [], most, lambda: None
        self.watch(lambda *write: self.after_request())

    def read_holding_registers(self, address, count):
        if count > self.most:
            raise mb.IllegalDataAddress
        self.asked.append((address, count))
        registers = super().read_holding_registers(address, count)
        self.after_request()
        return registers


@pytest.mark.parametrize(
    ("raw", "exponent", "value"),
    [(2301, -1, 230.1), (3, -1, 0.3), (-7, 3, -7000), (5, 0, 5), (1, -10, 1e-10)],
)
@on_virtual_clock
async def test_the_value_is_exact(toml, raw, exponent, value):
    async with pair(Device({0: raw & 0xFFFF, 1: exponent & 0xFFFF})) as unit:
        assert values(await mb.Instrument(unit, toml(apart(0, 1))).read()) == {"power": value}


@pytest.mark.parametrize(
    ("text", "settings", "plan"),
    [
        (apart(6, 10), {"max_gap": 3}, [(6, 5)]),
        (apart(6, 10), {}, [(10, 1), (6, 1), (10, 1)]),
        (apart(10, 6), {}, [(6, 1), (10, 1), (6, 1)]),
        (
            apart(4, 6) + 'a = { address = 0, type = "u64" }',
            {"max_gap": 1, "max_registers": 5},
            [(0, 4), (4, 3)],
        ),
    ],
)
@on_virtual_clock
async def test_one_request_if_possible_and_else_the_exponent_twice(toml, text, settings, plan):
    async with pair(device := Device({})) as unit:
        await mb.Instrument(unit, toml(text, **settings)).read()
    assert device.asked == plan


# Each has two ways to store one value: (the number, its source).
TWO_FORMS = [
    ("exponent_from", "", [(5000, 0xFFFF), (500, 0)], {"500.0", "500"}),
    ("decimals_from", ", scale = -1", [(5000, 0xFFFF), (500, 0)], {"500.0"}),
    ("sign_from", "", [(1, 1), (2, 0)], {"-1", "2"}),
    ("units_from", ', enum = { 0 = "W", 1 = "kW" }', [(2000, 0), (2, 1)], {"2000 W", "2 kW"}),
]


@pytest.mark.parametrize(("key", "source", "forms", "right"), TWO_FORMS)
@pytest.mark.parametrize(("number_at", "source_at", "most"), [(6, 10, 125), (10, 6, 125), (6, 7, 1)])
@on_virtual_clock
async def test_no_read_is_torn(toml, key, source, forms, right, number_at, source_at, most):
    # A change that is undone within three requests would leave no trace in the replies.
    dice, forms = random.Random(11), itertools.cycle(forms)
    changes = {0, *itertools.accumulate(dice.randint(3, 7) for _ in range(100))}

    def change_now_and_then():
        if len(device.asked) in changes:
            device.holding_registers[number_at], device.holding_registers[source_at] = next(forms)

    device = Device({}, most)
    device.after_request = change_now_and_then
    change_now_and_then()
    async with pair(device) as unit:
        meter = mb.Instrument(unit, toml(apart(number_at, source_at, key, source)))
        readings = [(await meter.read(partial=True))["power"] for _ in range(60)]
    assert {str(each) for each in readings if not each.error} == right
    assert sum(bool(each.error) for each in readings) <= 2


@on_virtual_clock
async def test_an_exponent_that_never_holds_is_an_error(toml):
    device = Device({6: 500})
    device.after_request = lambda: device.holding_registers.__setitem__(10, len(device.asked))
    async with pair(device) as unit:
        with pytest.raises(mb.InvalidResponse, match="source did not stay the same while power was read"):
            await mb.Instrument(unit, toml(apart(6, 10))).read()
    assert len(device.asked) == 12


@on_virtual_clock
async def test_one_exponent_for_more_than_a_request_holds(toml):
    numbers = "".join(
        f'p{at} = {{ address = {at}, type = "u16", exponent_from = "source" }}\n' for at in range(1, 200)
    )
    device = Device({at: at for at in range(200)} | {200: 1})
    async with pair(device) as unit:
        readings = await mb.Instrument(unit, toml(apart(0, 200) + numbers)).read()
    assert [*values(readings).values()] == list(range(0, 2000, 10))
    assert device.asked == [(200, 1), (0, 76), (76, 125)]


class TestWrites:
    LIMIT = """[points]
        limit = { address = 0, type = "uint16", exponent_from = "exponent", max = 1000, invalid = [0xFFFF] }
        exponent = { address = 1, type = "int16", invalid = [0x8000] }
    """

    @on_virtual_clock
    async def test_the_exponent_is_read_each_time(self, toml):
        async with pair(device := Device({})) as unit:
            meter = mb.Instrument(unit, toml(self.LIMIT))
            for exponent, raw in ((0xFFFE, 5000), (1, 5)):
                device.holding_registers[1] = exponent
                await meter.write("limit", 50)
                assert device.holding_registers[0] == raw

    @pytest.mark.parametrize(
        ("exponent", "value", "error", "cause"),
        [
            (0xFFFE, 700, ValueError, "with the exponent -2: 700 does not fit: the range is 0.0 to 655.35"),
            (0xFFFE, 655.35, ValueError, "does not fit a uint16 with any exponent"),
            (1, 55, ValueError, "nearest values are 50 and 60"),
            (0x8000, 50, mb.NotAvailable, "exponent is not available"),
            (99, 50, mb.InvalidResponse, "exponent holds 99"),
        ],
    )
    @on_virtual_clock
    async def test_what_does_not_fit_is_not_sent(self, toml, exponent, value, error, cause):
        async with pair(device := Device({0: 7, 1: exponent})) as unit:
            with pytest.raises(error, match=cause):
                await mb.Instrument(unit, toml(self.LIMIT)).write("limit", value)
        assert device.holding_registers[0] == 7

    def test_what_fits_no_exponent_is_refused_without_the_device(self, toml):
        profile = toml(self.LIMIT)
        profile.check_write("limit", 0.001)
        for value in (-1, 1001, 1.23456, float("nan"), "50"):
            with pytest.raises((ValueError, TypeError), match="limit: "):
                profile.check_write("limit", value)

    @on_virtual_clock
    async def test_an_exponent_that_changes_during_the_write_is_reported(self, toml):
        device = Device({})
        device.after_request = lambda: device.holding_registers.__setitem__(1, 1)
        async with pair(device) as unit:
            with pytest.raises(mb.InvalidResponse, match="exponent went from 0 to 1") as caught:
                await mb.Instrument(unit, toml(self.LIMIT)).write("limit", 50)
        assert caught.value.maybe_executed


class TestSimulator:
    TWO = (
        apart(0, 2) + 'other = { address = 1, type = "int16", exponent_from = "source", invalid = [0x8000] }'
    )

    def test_it_finds_an_exponent_that_keeps_the_other_values(self, toml):
        simulator = mb.Simulator(toml(self.TWO), {"other": 50, "power": 1.25})
        assert simulator.holding_registers[0:3] == [125, 5000, 0xFFFE]
        simulator["other"], simulator["power"] = None, 123456
        assert simulator.holding_registers[0:3] == [12346, 0x8000, 1]

    def test_an_exponent_that_was_set_stays(self, toml):
        simulator = mb.Simulator(toml(self.TWO), {"power": 1.26, "source": -1})
        with pytest.raises(ValueError, match="does not fit"):
            simulator["power"] = 4000
        assert simulator.holding_registers[0:3] == [13, 0, 0xFFFF]
