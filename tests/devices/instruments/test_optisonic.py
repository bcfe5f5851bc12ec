"""The OPTISONIC V6's published numbers, byte for byte, and the Enron frames that share its addressing."""

import pytest

import modbus_aio as mb

from ...support.bench import master_facing, saying, slave_facing
from ...support.clock import on_virtual_clock
from ...support.devices import answering, instrument_facing, shown, values
from ...support.wire import hx, rtu

REVERSED = "CDABGHEF"
# name, value, function, Modicon and not-Modicon address as printed, normal and reversed bytes
EXAMPLES = [
    ("test_integer_input", 1790, 4, 3000, 3000, "06FE", "06FE"),
    ("pipe_status", 305419896, 4, 5002, 5001, "1234 5678", "5678 1234"),
    ("flow_rate", 4.1259765625, 4, 7056, 7028, "4084 0800", "0800 4084"),
    ("diameter", 4.1259765625, 3, 7502, 7501, "4084 0800", "0800 4084"),
    ("test_double_input", 4.125000001862645, 4, 6000, 6000, "4010 8000 0020 0000", "8000 4010 0000 0020"),
    ("forward_total", 4616330355545210880, 4, 8004, 8001, "4010 8000 0020 0000", "8000 4010 0000 0020"),
]
# The not-Modicon and the Modicon address as printed, and the units.
MAP = {
    "test_integer_holding": (3500, 3500, ""), "test_long_input": (5000, 5000, ""),
    "channel_status_1": (5002, 5004, ""), "input_alarms": (5008, 5016, ""),
    "totaliser_status": (5009, 5018, ""),
    "clock": (5501, 5502, "s"), "test_double_holding": (6500, 6500, ""), "test_float_input": (7000, 7000, ""),
    "gain_ab_1": (7001, 7002, "dB"), "gain_ab_3": (7003, 7006, "dB"), "gain_ba_1": (7007, 7014, "dB"),
    "signal_to_noise_ab_1": (7013, 7026, "dB"), "signal_to_noise_ba_1": (7019, 7038, "dB"),
    "temperature": (7025, 7050, "°C"), "viscosity": (7026, 7052, "cP"), "density": (7027, 7054, "kg/m³"),
    "flow_rate": (7028, 7056, "m³/s"), "velocity": (7029, 7058, "m/s"), "speed_of_sound": (7030, 7060, "m/s"),
    "raw_velocity_1": (7031, 7062, "m/s"), "speed_of_sound_1": (7037, 7074, "m/s"),
    "reliability_1": (7043, 7086, "%"), "mean_velocity_1": (7049, 7098, "m/s"),
    "mean_speed_of_sound_1": (7055, 7110, "m/s"), "mean_speed_of_sound": (7061, 7122, "m/s"),
    "mean_flow_rate": (7062, 7124, "m³/s"), "flow_rate_deviation": (7063, 7126, "%"),
    "flow_rate_deviation_tau": (7064, 7128, "%"), "speed_of_sound_deviation": (7065, 7130, "%"),
    "velocity_deviation_1": (7066, 7132, "%"), "speed_of_sound_deviation_1": (7072, 7144, "%"),
    "weighted_reliability": (7078, 7156, ""), "diameter": (7501, 7502, "m"),
    "forward_meter_constant": (7502, 7504, ""), "reverse_meter_constant": (7503, 7506, ""),
    "pipe_expansion": (7504, 7508, "1/°C"), "expansion_reference_temperature": (7505, 7510, "°C"),
    "path_length_1": (7506, 7512, "m"), "path_angle_1": (7512, 7524, "°"),
    "forward_max_flow_rate": (7518, 7536, "m³/s"), "reverse_max_flow_rate": (7519, 7538, "m³/s"),
    "forward_low_flow_cutoff": (7520, 7540, ""), "forward_total": (8001, 8004, "ml"),
    "reverse_total": (8002, 8008, "ml"), "forward_fail_total": (8003, 8012, "ml"),
    "reverse_fail_total": (8004, 8016, "ml"), "test_long_long_holding": (8500, 8500, ""),
}  # fmt: skip
BITS = {
    "all_paths_failed": (5002, 0), "paths_failed_reading_invalid": (5002, 1),
    "paths_failed_reading_valid": (5002, 2), "flow_out_of_range": (5002, 4),
    "reynolds_out_of_range": (5002, 5),
    "path_substitution_out_of_range": (5002, 6), "flow_direction": (5002, 16), "signal_lost_2": (5006, 3),
    "temperature_out_of_range": (5016, 0), "temperature_overridden": (5016, 1),
    "forward_total_rolled_over": (5018, 1), "reverse_total_rolled_over": (5018, 5),
    "forward_fail_total_rolled_over": (5018, 9), "reverse_fail_total_rolled_over": (5018, 13),
}  # fmt: skip


@pytest.mark.parametrize("offset", [{}, {"address_offset": 0}])
@pytest.mark.parametrize("order", [{}, {"order": REVERSED}])
@pytest.mark.parametrize("mode", [{}, {"addressing": "value"}])
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example[0])
@on_virtual_clock
async def test_the_manuals_values_in_both_roles(example, mode, order, offset):
    name, value, function, modicon, not_modicon, normal, reversed_ = example
    data, address = hx(reversed_ if order else normal), (not_modicon if mode else modicon) - (not offset)
    request = f"{function:02X} {address:04X} {1 if mode else len(data) // 2:04X}"
    reply = f"{function:02X} {len(data):02X} {data.hex()}"
    profile = mb.load_profile("optisonic-v6", **mode, **order, **offset)
    async with instrument_facing(profile, answering({request: reply})) as (meter, _):
        assert values(await meter.read(name)) == {name: value}
    async with slave_facing({1: mb.Simulator(profile, {name: value})}) as (_, party):
        assert await party.ask(rtu(1, request)) == rtu(1, reply)


def test_the_map():
    by_value = mb.load_profile("optisonic-v6", addressing="value", address_offset=0).points
    by_register = mb.load_profile("optisonic-v6", address_offset=0).points
    assert {
        name: (by_value[name].address, by_register[name].address, by_value[name].units) for name in MAP
    } == MAP
    assert not by_value["clock"].writable
    assert by_value["flow_rate"].unconfirmed
    assert not by_value["gain_ab_1"].unconfirmed


@pytest.mark.parametrize("name", BITS)
@on_virtual_clock
async def test_status_bits(name):
    address, bit = BITS[name]
    for word, expected in ((1 << bit, True), (0xFFFFFFFF ^ 1 << bit, False)):
        replies = {f"04 {address - 1:04X} 0002": f"04 04 {word:08X}"}
        async with instrument_facing("optisonic-v6", answering(replies)) as (meter, _):
            assert shown(await meter.read(name)) == {name: (expected, "")}


@pytest.mark.parametrize(
    ("settings", "name", "value", "request_", "reply"),
    [
        ({}, "diameter", 4.1259765625, "10 1D4D 0002 04 40840800", "10 1D4D 0002"),
        ({"addressing": "value"}, "diameter", 4.1259765625, "06 1D4C 40840800", None),
        ({"addressing": "value", "order": REVERSED}, "test_double_holding", 4.125000001862645,
         "06 1963 8000 4010 0000 0020", None),
        ({"addressing": "value", "write_multiple": True}, "diameter", 4.1259765625,
         "10 1D4C 0001 04 40840800", "10 1D4C 0001"),
    ],
)  # fmt: skip
@on_virtual_clock
async def test_writes_in_both_roles(settings, name, value, request_, reply):
    profile = mb.load_profile("optisonic-v6", **settings)
    async with instrument_facing(profile, answering({request_: reply or request_})) as (meter, device):
        await meter.write(name, value)
    assert device.heard == [rtu(1, request_)]
    simulator = mb.Simulator(profile)
    async with slave_facing({1: simulator}) as (_, party):
        assert await party.ask(rtu(1, request_)) == rtu(1, reply or request_)
    assert simulator[name] == value


@pytest.mark.parametrize("addressing", ["register", "value"])
@pytest.mark.parametrize(
    ("first", "size", "most"), [(3000, 2, 125), (5000, 4, 62), (6000, 8, 31), (7000, 4, 62), (8000, 8, 31)]
)
@on_virtual_clock
async def test_the_ten_ranges_and_their_limits(addressing, first, size, most):
    profile = mb.load_profile("optisonic-v6", addressing=addressing, address_offset=0)
    each = 1 if addressing == "value" else size // 2
    async with slave_facing({1: mb.Simulator(profile)}) as (_, party):
        for function, start in ((4, first), (3, first + 500)):
            for address, count, answer in [
                (start, most * each, f"{function:02X} {most * size:02X} {'00' * most * size}"),
                (start, (most + 1) * each, f"8{function} 03"),
                (start + 499, 1, f"{function:02X} {size // each:02X} {'00' * (size // each)}"),
                (start + 499, 2, f"8{function} 02"),
            ]:
                assert await party.ask(rtu(1, f"{function:02X} {address:04X} {count:04X}")) == rtu(1, answer)


@pytest.mark.parametrize("addressing", ["register", "value"])
@on_virtual_clock
async def test_all_of_it_takes_one_request_for_each_range_and_one_more_for_the_floats(addressing):
    profile = mb.load_profile("optisonic-v6", addressing=addressing)

    def zeros(device, frame):
        size = {3: 2, 5: 4, 6: 8, 7: 4, 8: 8}[(int.from_bytes(frame[2:4]) + 1) // 1000]
        length = frame[5] * (size if addressing == "value" else 2)
        device.say(rtu(1, bytes([frame[1], length]) + bytes(length)))

    async with instrument_facing(profile, zeros) as (meter, device):
        assert set(values(await meter.read()).values()) == {0}
    assert len(device.heard) == 11


@on_virtual_clock
async def test_the_manuals_example_frames(load):
    profile = load(
        "name,address,type\none,40002,uint16\ntwo,40002,uint32\na,40108,u16\nb,40109,u16\nc,40110,u16",
        numbering="1-based",
    )
    frames = {
        "06 9C41 0003": "06 9C41 0003",
        "10 9C41 0002 04 000A 0102": "10 9C41 0002",
        "03 9CAB 0003": "03 06 022B 0000 0064",
        "08 0000 A1B8": "08 0000 A1B8",
    }
    async with instrument_facing(profile, answering(frames), unit=17) as (meter, device):
        await meter.write("one", 3)
        await meter.write("two", 0x000A0102)
        assert values(await meter.read("a", "b", "c")) == {"a": 555, "b": 0, "c": 100}
        assert await meter.unit.loop_back(hx("A1B8")) == hx("A1B8")
    assert device.heard == [rtu(17, request) for request in frames]
    async with slave_facing({17: mb.Simulator(profile, {"a": 555, "c": 100})}) as (_, party):
        for request, reply in frames.items():
            assert await party.ask(rtu(17, request)) == rtu(17, reply)


class TestEnron:
    MAP = "name,address,type\n" + "".join(f"f{n},{7001 + n},float32\n" for n in range(70)) + "n,3001,int16"

    @on_virtual_clock
    async def test_function_6_carries_four_bytes(self, load):
        frame, profile = hx("11 06 1B59 44FA0000 CDEC"), load(self.MAP, addressing="value")
        async with instrument_facing(profile, saying(frame), unit=17) as (meter, device):
            await meter.write("f0", 2000.0)
        assert device.heard == [frame]
        simulator = mb.Simulator(profile)
        async with slave_facing({17: simulator}) as (_, party):
            assert await party.ask(frame) == frame
        assert simulator["f0"] == 2000

    @on_virtual_clock
    async def test_the_quantity_counts_values_up_to_62(self, load):
        replies = {
            "03 1B59 003E": "03 F8" + "44FA0000" * 62,
            "03 1B97 0008": "03 20" + "40200000" * 8,
            "03 0BB9 0001": "03 02 FFFF",
        }
        async with instrument_facing(load(self.MAP, addressing="value"), answering(replies)) as (meter, _):
            assert list(values(await meter.read()).values()) == [2000] * 62 + [2.5] * 8 + [-1]

    @on_virtual_clock
    async def test_an_event(self, load):
        profile = load("name,address,type\nevent,32,bytes[20]", addressing="value")
        reply = hx("01 03 14 0201 1B5F 483366C0 47EAF800 40800000 40200000 2D08")
        async with instrument_facing(profile, saying(reply)) as (meter, device):
            event = (await meter.read())["event"].value
        assert device.heard == [hx("01 03 0020 0001 85C0")]
        assert mb.Codec("float32").decode_all(event[4:]) == [183707, 120304, 4, 2.5]

    @on_virtual_clock
    async def test_a_history_record_and_an_acknowledgement(self):
        replies = {"03 02BD 000A": "03 08 47EAF800 483366C0", "05 0020 FF00": "05 0020 FF00"}
        async with master_facing(answering(replies)) as (master, device):
            record = await master.unit(1).request(hx("03 02BD 000A"))
            await master.unit(1).write_coil(32, True)
        assert device.heard == [hx("01 03 02BD 000A 5451"), hx("01 05 0020 FF00 8DF0")]
        assert mb.Codec("float32").decode_all(record[2:]) == [120304, 183707]
