"""The built-in profiles, against meters that are made without their help."""

import struct

import pytest

import modbus_aio as mb

from ...support.clock import on_virtual_clock
from ...support.devices import answering, asked, instrument_facing, shown
from ...support.wire import rtu


def eastron(most=80):
    """Each float is its own address. Like the meters, it takes only even addresses and counts."""

    def script(device, frame):
        code, address, count = struct.unpack(">BHH", frame[1:6])
        if code != 4 or address % 2 or count % 2 or count > most:
            device.say(rtu(frame[0], bytes([code | 0x80, 2])))
        else:
            floats = range(address, address + count, 2)
            device.say(rtu(frame[0], struct.pack(f">BB{count // 2}f", code, 2 * count, *floats)))

    return script


# By the manuals' numbers, which count from 30001.
SHARED = {
    "frequency": (30071, "Hz"),
    "import_energy": (30073, "kWh"),
    "export_energy": (30075, "kWh"),
    "import_reactive_energy": (30077, "kvarh"),
    "power_demand": (30085, "W"),
    "total_energy": (30343, "kWh"),
}
SDM120 = {
    "voltage": (30001, "V"),
    "current": (30007, "A"),
    "power": (30013, "W"),
    "power_factor": (30031, ""),
}
SDM630 = {
    "l3_voltage": (30005, "V"),
    "l2_current": (30009, "A"),
    "l1_power": (30013, "W"),
    "l3_reactive_power": (30029, "var"),
    "power": (30053, "W"),
    "apparent_power": (30057, "VA"),
    "l1_l2_voltage": (30201, "V"),
    "neutral_current": (30225, "A"),
    "l1_export_energy": (30353, "kWh"),
    "l3_total_reactive_energy": (30381, "kvarh"),
}


@pytest.mark.parametrize(
    ("name", "numbers", "plan"),
    [
        ("sdm120", SDM120, [(0, 80), (84, 12), (258, 8), (342, 4)]),
        ("sdm630", SDM630, [(0, 80), (80, 28), (200, 70), (334, 48)]),
    ],
)
@on_virtual_clock
async def test_a_whole_read(name, numbers, plan):
    async with instrument_facing(name, eastron()) as (meter, device):
        readings = shown(await meter.read())
    assert asked(device) == plan
    assert len(set(readings.values())) == len(readings)
    for point, (number, units) in (SHARED | numbers).items():
        assert readings[point] == (number - 30001, units)


@pytest.mark.parametrize("name", ["sdm120", "sdm630"])
@on_virtual_clock
async def test_a_meter_that_gives_only_50_registers_at_once(name):
    async with instrument_facing(name, eastron(most=50)) as (meter, device):
        first = shown(await meter.read())
        for _ in range(2):
            asked(device)
            assert shown(await meter.read()) == first
    assert max(count for _, count in asked(device)) <= 50
    assert first["total_energy"] == (342, "kWh")


@on_virtual_clock
async def test_a_reply_of_230_volts():
    async with instrument_facing("sdm120", answering({"04 0000 0002": "04 04 4366 3334"})) as (meter, _):
        assert (await meter.read("voltage"))["voltage"].value == pytest.approx(230.2)


@pytest.mark.parametrize("name", ["sdm120", "sdm630"])
def test_each_class_goes_with_its_units(name):
    points = mb.load_profile(name).points.values()
    assert {(each.device_class, each.units) for each in points if each.device_class} == {
        ("voltage", "V"),
        ("current", "A"),
        ("power", "W"),
        ("apparent_power", "VA"),
        ("reactive_power", "var"),
        ("power_factor", ""),
        ("frequency", "Hz"),
        ("energy", "kWh"),
        ("reactive_energy", "kvarh"),
    }
    assert {each.units for each in points if not each.device_class} <= {"°", "%", "kVAh"}
