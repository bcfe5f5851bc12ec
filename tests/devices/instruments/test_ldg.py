"""The LDG's published frames, byte for byte."""

import pytest

import modbus_aio as mb
from modbus_aio.testing import VirtualLine

from ...support.bench import pair, slave_facing
from ...support.clock import on_virtual_clock
from ...support.devices import answering, asked, counting, instrument_facing, shown, values
from ...support.peers import mbpoll, mbpoll_target
from ...support.wire import hx, rtu

WHOLE = (
    "C41C6000 C1B08000 42480000 41200000 00007071 3F000000 01234567 3E800000 0005 0001 0001 0000 0001 0000"
)
SET_BY_NAME = {
    "flow_rate": -625.5,
    "velocity": -22.0625,
    "percentage": 50,
    "conductivity": 10,
    "forward_total": 28785.5,
    "reverse_total": 19088743.25,
    "flow_units": "m³/h",
    "total_units": "m³",
    "high_alarm": True,
    "empty_pipe_alarm": True,
}
FRAMES = [
    ("01 04 1010 0002 74CE", "01 04 04 C41C6000 2F72", "flow_rate", -625.5),
    ("01 04 1018 0004 750E", "01 04 08 00007071 3F000000 5F22", "forward_total", 28785.5),
    ("01 04 1024 0001 7501", "01 04 02 0001 78F0", "empty_pipe_alarm", True),
    ("01 04 1012 0002 D50E", rtu(1, "04 04 C1B08000").hex(), "velocity", -22.0625),
    ("01 04 1018 0002 F50C", rtu(1, "04 04 01234567").hex(), "forward_integer", 19088743),
    ("01 04 1020 0001 34C0", rtu(1, "04 02 0005").hex(), "flow_units", "m³/h"),
    ("01 04 1021 0001 6500", rtu(1, "04 02 0001").hex(), "total_units", "m³"),
]


def only_published_frames(device, frame):
    device.say(next((hx(reply) for request, reply, *_ in FRAMES if hx(request) == frame), rtu(1, "84 02")))


class TestFloats:
    @on_virtual_clock
    async def test_it_is_read_whole_in_one_request(self):
        async with instrument_facing("ldg", answering({"04 1010 0016": f"04 2C {WHOLE}"})) as (meter, device):
            readings = await meter.read()
        assert len(device.heard) == 1
        assert shown(readings) == {
            "flow_rate": (-625.5, "m³/h"),
            "velocity": (-22.0625, "m/s"),
            "percentage": (50, "%"),
            "conductivity": (10, ""),
            "forward_total": (28785.5, "m³"),
            "reverse_total": (19088743.25, "m³"),
            "flow_units": ("m³/h", ""),
            "total_units": ("m³", ""),
            "total_units_code": (1, ""),
            "high_alarm": (True, ""),
            "low_alarm": (False, ""),
            "empty_pipe_alarm": (True, ""),
            "system_alarm": (False, ""),
        }
        assert str(readings["flow_rate"]) == "-625.5 m³/h"

    @pytest.mark.parametrize(("request_", "_", "name", "value"), FRAMES)
    @on_virtual_clock
    async def test_the_master_makes_the_published_requests(self, request_, _, name, value):
        async with instrument_facing("ldg", only_published_frames) as (meter, device):
            assert values(await meter.read(name)) == {name: value}
        assert hx(request_) in device.heard

    @pytest.mark.parametrize(("request_", "reply", "name", "value"), FRAMES)
    @on_virtual_clock
    async def test_the_simulator_makes_the_published_replies(self, request_, reply, name, value):
        async with slave_facing({1: mb.Simulator(mb.load_profile("ldg"), {name: value})}) as (_, party):
            assert await party.ask(hx(request_)) == hx(reply)

    @on_virtual_clock
    async def test_the_simulator_whole(self):
        async with slave_facing({1: mb.Simulator(mb.load_profile("ldg"), SET_BY_NAME)}) as (_, party):
            assert await party.ask(rtu(1, "04 1010 0016")) == rtu(1, f"04 2C {WHOLE}")

    @pytest.mark.parametrize(
        ("code", "units"),
        [
            *enumerate(f"{a}/{b}" for a in ("L", "m³", "t", "gal") for b in ("s", "min", "h")),
            (12, "(unit code 12)"),
        ],
    )
    @on_virtual_clock
    async def test_flow_units(self, code, units):
        replies = {"04 1010 0011": f"04 22 C41C6000 {'0000' * 14} {code:04X}"}
        async with instrument_facing("ldg", answering(replies)) as (meter, _):
            assert shown(await meter.read("flow_rate")) == {"flow_rate": (-625.5, units)}

    @pytest.mark.parametrize(
        ("settings", "code", "units"),
        [({}, 0, "L"), ({}, 2, "t"), ({}, 3, "gal"), ({"enums": {"total_units": {4: "kg"}}}, 4, "kg")],
    )
    @on_virtual_clock
    async def test_the_table_of_total_units_can_be_replaced(self, settings, code, units):
        replies = {"04 1018 000A": f"04 14 00007071 3F000000 {'0000' * 5} {code:04X}"}
        async with instrument_facing("ldg", answering(replies), **settings) as (meter, _):
            assert shown(await meter.read("forward_total")) == {"forward_total": (28785.5, units)}

    @on_virtual_clock
    async def test_a_meter_with_only_the_manuals_registers(self):
        async with instrument_facing("ldg", counting(lambda span: span.stop > 0x1024)) as (meter, device):
            failed = {name for name, each in (await meter.read()).items() if each.error}
            assert failed == {"empty_pipe_alarm", "system_alarm"}
            asked(device)
            await meter.read()
            assert asked(device) == [(0x1010, 20), (0x1024, 1), (0x1025, 1)]
            with pytest.raises(mb.IllegalDataAddress, match="input_registers 4133"):
                await meter.read("system_alarm")

    async def test_mbpoll_reads_the_right_floats(self):
        simulator = mb.Simulator(mb.load_profile("ldg"), SET_BY_NAME)
        async with VirtualLine() as line, mb.open_slave(line.node().url, {1: simulator}):
            options, port = mbpoll_target(node=line.node())
            read = await mbpoll(f"{options} -a 1 -t 3:float -B -r 4112 -c 3", port)
        assert read == {4112: -625.5, 4114: -22.0625, 4116: 50}


class TestPacked:
    BLOCKS = (
        ("04 0000 0005", "04 0A F456 B5 0A2B 1388 0064 05"),
        ("04 0005 0005", "04 0A 01B73A5C 000004D2 04 00"),
        ("04 000A 0004", "04 08 0000 52 01B73A5C 04"),
        ("04 000E 0004", "04 08 F456 B5 000004D2 04"),
    )

    @on_virtual_clock
    async def test_whole(self):
        parameters = {f"03 {n:04X} 0001": f"03 02 {100 + n:04X}" for n in range(36)}
        async with instrument_facing("ldg-packed", answering(dict(self.BLOCKS) | parameters)) as (
            meter,
            device,
        ):
            readings = shown(await meter.read())
        assert len(device.heard) == 40
        assert readings == {
            "flow_rate": (-625.5, "m³/h"),
            "direction": ("reverse", ""),
            "flow_units": ("m³/h", ""),
            "velocity": (-2.603, "m/s"),
            "percentage": (50, "%"),
            "empty_pipe_ratio": (100, "%"),
            "high_alarm": (True, ""),
            "low_alarm": (False, ""),
            "empty_pipe_alarm": (True, ""),
            "system_alarm": (False, ""),
            "forward_total": (28785.244, "m³"),
            "reverse_total": (1.234, "m³"),
            "total_units": ("m³", ""),
            "forward_flow_rate": (0, "L/h"),
            "forward_flow_total": (28785.244, "m³"),
            "reverse_flow_rate": (-625.5, "m³/h"),
            "reverse_flow_total": (1.234, "m³"),
            **{f"parameter_{n}": (100 + n, "") for n in range(36)},
        }

    @pytest.mark.parametrize(
        ("symbol", "reading"),
        [("00", (0.12345, "L/s")), ("11", (1.2345, "L/min")), ("22", (12.345, "L/h")),
         ("33", (123.45, "m³/s")), ("44", (1234.5, "m³/min")), ("55", (12345, "m³/h")),
         ("D6", (-12345, "t/s")), ("57", (12345, "t/min")), ("88", (-0.12345, "t/h"))],
    )  # fmt: skip
    @on_virtual_clock
    async def test_the_unit_symbol(self, symbol, reading):
        replies = {"04 0000 0005": f"04 0A 3039 {symbol} 0000 0000 0000 00"}
        async with instrument_facing("ldg-packed", answering(replies)) as (meter, _):
            assert shown(await meter.read("flow_rate")) == {"flow_rate": reading}

    @pytest.mark.parametrize("code", range(12))
    @on_virtual_clock
    async def test_the_total_unit(self, code):
        replies = {"04 0005 0005": f"04 0A 075BCD15 00000000 {code:02X} 00"}
        value = [123456.789, 1234567.89, 12345678.9, 123456789][code % 4]
        async with instrument_facing("ldg-packed", answering(replies)) as (meter, _):
            assert shown(await meter.read("forward_total"))["forward_total"] == (
                value,
                ["L", "m³", "t"][code // 4],
            )

    @on_virtual_clock
    async def test_an_unknown_decimal_position_is_an_error_of_that_point_alone(self):
        replies = {"04 0000 0005": "04 0A 3039 65 03E8 0000 0000 00"}
        async with instrument_facing("ldg-packed", answering(replies)) as (meter, _):
            readings = await meter.read("flow_rate", "velocity", partial=True)
            assert values(readings) == {"flow_rate": None, "velocity": 1}
            with pytest.raises(mb.InvalidResponse, match="flow_decimals holds 6"):
                await meter.read("flow_rate")

    @on_virtual_clock
    async def test_a_parameter_is_written_with_function_6(self):
        async with instrument_facing("ldg-packed", answering({"06 0023 0102": "06 0023 0102"})) as (
            meter,
            device,
        ):
            await meter.write("parameter_35", 258)
        assert device.heard == [rtu(1, "06 0023 0102")]

    @on_virtual_clock
    async def test_the_simulator(self):
        meter = mb.Simulator(mb.load_profile("ldg-packed"))
        for name, value in [
            ("flow_rate", -625.5), ("velocity", -2.603), ("flow_units", "m³/h"), ("percentage", 50),
            ("empty_pipe_ratio", 100), ("high_alarm", True), ("empty_pipe_alarm", True),
            ("forward_total", 28785.244), ("reverse_total", 1.234), ("total_units", "m³"),
        ]:  # fmt: skip
            meter[name] = value
        async with slave_facing({1: meter}) as (_, party):
            for request, reply in self.BLOCKS[:2]:
                assert await party.ask(rtu(1, request)) == rtu(1, reply)
            for request, refusal in [
                ("04 0000 0004", "84 02"),
                ("04 0000 000A", "84 02"),
                ("03 0000 0002", "83 03"),
            ]:
                assert await party.ask(rtu(1, request)) == rtu(1, refusal)

    def test_totals_that_share_their_decimals_keep_their_values_and_units(self):
        meter = mb.Simulator(mb.load_profile("ldg-packed"), {"total_units": "t", "reverse_total": 12.5})
        meter["forward_total"] = 400_000_000.1
        names = ("forward_total", "reverse_total", "total_units")
        assert [meter[name] for name in names] == [400_000_000.1, 12.5, "t"]
        with pytest.raises(ValueError, match="forward_total: the value does not fit"):
            meter["forward_total"] = 2**32
        with pytest.raises(ValueError, match="does not fit"):
            meter["flow_rate"] = -70000
        assert [meter[name] for name in (*names, "direction")] == [400_000_000.1, 12.5, "t", "forward"]


def test_values_that_share_a_sign_must_agree():
    with pytest.raises(ValueError, match=r"flow_rate .* differ in sign"):
        mb.Simulator(mb.load_profile("ldg-packed"), {"flow_rate": -625.5, "velocity": 2.5})


@on_virtual_clock
async def test_an_ldg_that_refuses_the_unconfirmed_alarms_with_03():
    class Strict(mb.Handler):
        def read_input_registers(self, address, count):
            if address + count > 0x1024:
                raise mb.IllegalDataValue
            return [0] * count

    async with pair(Strict()) as unit:
        readings = await mb.Instrument(unit, mb.load_profile("ldg")).read()
    assert [name for name, each in readings.items() if each.error] == ["empty_pipe_alarm", "system_alarm"]
