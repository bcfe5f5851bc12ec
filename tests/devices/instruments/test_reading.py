import asyncio
import contextlib
import dataclasses
import itertools
import json
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

import modbus_aio as mb

from ...support.bench import pair
from ...support.clock import on_virtual_clock
from ...support.devices import answering, asked, counting, instrument_facing, shown, values
from ...support.wire import rtu


def points(*addresses, type="uint16", more=""):
    return "[points]\n" + "".join(
        f'p{at} = {{ address = {at}, type = "{type}"{more} }}\n' for at in addresses
    )


async def plan_of(profile, *names):
    async with instrument_facing(profile, counting()) as (meter, device):
        await meter.read(*names)
        return asked(device)


class TestPlans:
    @pytest.mark.parametrize(
        ("text", "settings", "plan"),
        [
            (points(2, 0, 1), {}, [(0, 3)]),
            (points(0, 2), {}, [(0, 1), (2, 1)]),
            (points(0, 3, 7), {"max_gap": 2}, [(0, 4), (7, 1)]),
            (points(*range(251)), {}, [(0, 125), (125, 125), (250, 1)]),
            (points(*range(0, 200, 2), type="float32"), {}, [(0, 124), (124, 76)]),
            (points(0, 4, 8, type="uint64"), {"max_registers": 11}, [(0, 8), (8, 4)]),
            (points(*range(2001), type="bool"), {}, [(0, 2000), (2000, 1)]),
            (
                points(0, 2) + 'w = { address = 1, type = "u16", access = "w" }',
                {"max_gap": 5},
                [(0, 1), (2, 1)],
            ),
            (points(0) + 'i = { address = 1, type = "u16", table = "input" }', {}, [(0, 1), (1, 1)]),
            (points(9, 10) + "[ranges]\nr = { first = 10, last = 20 }", {}, [(9, 1), (10, 1)]),
            (points(0, 4) + "[blocks]\nb = { address = 1, count = 2 }", {"max_gap": 5}, [(0, 1), (4, 1)]),
            (points(0, 2), {"max_gap": 5, "addressing": "value"}, [(0, 1), (2, 1)]),
        ],
    )
    @on_virtual_clock
    async def test_limits_and_gaps(self, toml, text, settings, plan):
        assert await plan_of(toml(text, **settings)) == plan

    @on_virtual_clock
    async def test_mapped_points_that_are_not_wanted_are_no_gap(self, toml):
        assert await plan_of(toml(points(0, 1, 2, 3)), "p0", "p2") == [(0, 3)]

    @on_virtual_clock
    async def test_the_parts_of_a_sum_share_a_request(self, toml):
        profile = toml(points(0, 1, 2, 3) + 'total = { sum = ["p2", "p3"] }', max_registers=3)
        assert await plan_of(profile, "p0", "total") == [(0, 1), (2, 2)]

    @given(
        sizes=st.dictionaries(st.integers(0, 9), st.sampled_from([1, 2, 4]), min_size=1, max_size=7),
        most=st.integers(4, 14),
        gap=st.integers(0, 5),
    )
    def test_no_plan_is_shorter(self, tmp_path_factory, sizes, most, gap):
        spans = [range(4 * at, 4 * at + size) for at, size in sorted(sizes.items())]
        path = tmp_path_factory.mktemp("map") / "map.csv"
        path.write_text(
            "name,address,type\n" + "".join(f"p{s.start},{s.start},u{16 * len(s)}\n" for s in spans)
        )

        def allowed(group):
            crossed = all(b.start - a.stop <= gap for a, b in itertools.pairwise(group))
            return crossed and group[-1].stop - group[0].start <= most

        fewest = min(
            len(cuts) + 1
            for number in range(len(spans))
            for cuts in itertools.combinations(range(1, len(spans)), number)
            if all(allowed(spans[a:b]) for a, b in itertools.pairwise((0, *cuts, len(spans))))
        )

        @on_virtual_clock
        async def check():
            plan = await plan_of(mb.load_profile(path, max_registers=most, max_gap=gap))
            assert len(plan) == fewest
            assert all(any(a <= s.start and s.stop <= a + n <= a + most for a, n in plan) for s in spans)

        check()


class TestRefusals:
    @pytest.mark.parametrize(
        ("addresses", "refuses", "learnt"),
        [
            ((0, 1, 2, 3, 4, 9), lambda span: 6 in span, [(0, 5), (9, 1)]),
            ((0, 2, 4, 6), lambda span: any(at % 2 for at in span), [(0, 1), (2, 1), (4, 1), (6, 1)]),
            (range(8), lambda span: len(span) > 4, [(0, 4), (4, 4)]),
            (range(4), lambda span: 0 in span and 1 in span, [(0, 1), (1, 1), (2, 2)]),
        ],
    )
    @on_virtual_clock
    async def test_a_refused_read_is_split_and_remembered(self, toml, addresses, refuses, learnt):
        async with instrument_facing(toml(points(*addresses), max_gap=9), counting(refuses)) as (
            meter,
            device,
        ):
            for _ in range(2):
                asked(device)
                assert values(await meter.read()) == {f"p{at}": at for at in addresses}
            assert asked(device) == learnt

    @on_virtual_clock
    async def test_a_missing_point_is_asked_alone_until_it_is_back(self, toml):
        missing = {5}
        async with instrument_facing(toml(points(*range(16))), counting(missing.intersection)) as (
            meter,
            device,
        ):
            with pytest.raises(mb.IllegalDataAddress, match="refuses holding_registers 5"):
                await meter.read()
            asked(device)
            readings = await meter.read(partial=True)
            assert values(readings) == {f"p{at}": None if at == 5 else at for at in range(16)}
            assert isinstance(readings["p5"].error, mb.IllegalDataAddress)
            assert asked(device) == [(0, 5), (5, 1), (6, 10)]
            missing.clear()
            await meter.read()
            asked(device)
            await meter.read()
            assert asked(device) == [(0, 16)]

    @on_virtual_clock
    async def test_a_device_that_refuses_all_for_a_while_teaches_nothing(self, toml):
        booting = [True]
        profile = toml(points(0, 2, 4, 6), max_gap=1)
        async with instrument_facing(profile, counting(lambda _: booting)) as (meter, device):
            await meter.read(partial=True)
            booting.clear()
            await meter.read()
            asked(device)
            await meter.read()
            assert asked(device) == [(0, 7)]

    @on_virtual_clock
    async def test_a_sum_is_split_as_a_last_resort_and_a_value_never(self, toml):
        profile = toml(points(0, 2, type="uint32") + 'total = { sum = ["p0", "p2"] }')
        async with instrument_facing(profile, counting(lambda span: len(span) > 2)) as (meter, device):
            assert values(await meter.read("total")) == {"total": 0x00001 + 0x20003}
            asked(device)
            await meter.read("total")
            assert asked(device) == [(0, 2), (2, 2)]
        async with instrument_facing(profile, counting(lambda span: len(span) > 1)) as (meter, device):
            with pytest.raises(mb.IllegalDataAddress):
                await meter.read("p0")
            assert asked(device) == [(0, 2)]

    @on_virtual_clock
    async def test_a_manuals_number_gets_a_hint(self, toml):
        async with instrument_facing(toml(points(40001)), counting(bool)) as (meter, _):
            with pytest.raises(mb.IllegalDataAddress, match="set numbering"):
                await meter.read()

    @on_virtual_clock
    async def test_silence_raises_or_fails_only_its_own_points(self, toml):
        script = counting(ignores=lambda span: span.start < 10)
        async with instrument_facing(toml(points(0, 2, 4, 6, 10)), script) as (meter, device):
            with pytest.raises(mb.ResponseTimeout):
                await meter.read()
            assert asked(device) == [(0, 1)]
            assert all(each.error for each in (await meter.read(partial=True)).values())
            assert len(asked(device)) == 3
            readings = await meter.read(partial=True)
            assert values(readings) == {"p0": None, "p2": None, "p4": None, "p6": None, "p10": 10}


class TestWrites:
    PROFILE = """[points]
        setpoint = { address = 0, type = "int16", scale = 0.1 }
        limit = { address = 1, type = "float32", order = "CDAB" }
        mode = { address = 3, type = "uint16", bits = "4-5", enum = { 0 = "off", 2 = "auto" } }
        enable = { address = 3, type = "uint16", bit = 0 }
        tag = { address = 4, type = "string[3]" }
        pump = { address = 7, type = "bool" }
        serial = { address = 8, type = "uint16", access = "r" }
        level = { address = 8, type = "uint16", table = "input" }
        command = { address = 9, type = "uint16", access = "w" }
    """

    @pytest.mark.parametrize(
        ("settings", "name", "value", "frames"),
        [
            ({}, "setpoint", -2.5, {"06 0000 FFE7": "06 0000 FFE7"}),
            ({"write_multiple": True}, "setpoint", -2.5, {"10 0000 0001 02 FFE7": "10 0000 0001"}),
            ({}, "limit", -625.5, {"10 0001 0002 04 6000 C41C": "10 0001 0002"}),
            ({}, "mode", "auto", {"03 0003 0001": "03 02 FFDF", "06 0003 FFEF": "06 0003 FFEF"}),
            ({"mask_write": True}, "mode", "auto", {"16 0003 FFCF 0020": "16 0003 FFCF 0020"}),
            ({}, "tag", "ab", {"10 0004 0002 04 6162 0000": "10 0004 0002"}),
            ({}, "pump", True, {"05 0007 FF00": "05 0007 FF00"}),
            ({"write_multiple": True}, "pump", True, {"0F 0007 0001 01 01": "0F 0007 0001"}),
        ],
    )
    @on_virtual_clock
    async def test_frames(self, toml, settings, name, value, frames):
        async with instrument_facing(toml(self.PROFILE, **settings), answering(frames)) as (meter, device):
            await meter.write(name, value)
        assert device.heard == [rtu(1, request) for request in frames]

    @on_virtual_clock
    async def test_nothing_is_sent_for_a_bad_call(self, toml):
        async with instrument_facing(toml(self.PROFILE), counting()) as (meter, device):
            for call, cause in [
                (meter.write("serial", 1), "serial is read-only"),
                (meter.write("level", 1), "level is read-only"),
                (meter.write("setpoint", 3276.8), "setpoint: 3276.8 does not fit"),
                (meter.write("mode", 4), "does not fit"),
                (meter.write("setpiont", 1), "did you mean 'setpoint'"),
                (meter.read("setpoint", "command"), "command is write-only"),
            ]:
                with pytest.raises(ValueError, match=cause):
                    await call
        assert not device.heard

    @on_virtual_clock
    async def test_two_fields_of_a_register_written_at_once_both_arrive(self, toml):
        profile = toml(self.PROFILE)
        simulator = mb.Simulator(profile)
        async with pair(simulator) as unit:
            meter = mb.Instrument(unit, profile)
            await asyncio.gather(meter.write("mode", "auto"), meter.write("enable", True))
        assert simulator.holding_registers[3] == 0x21

    @on_virtual_clock
    async def test_the_simulator_respects_access_and_can_be_watched(self, toml):
        simulator, seen = mb.Simulator(toml(self.PROFILE), {"serial": 5}), []
        simulator.watch(lambda *write: seen.append(write))
        async with pair(simulator) as unit:
            for refused in (unit.write_register(8, 1), unit.read_holding_registers(9, 1)):
                with pytest.raises(mb.IllegalDataAddress):
                    await refused
            await unit.write_register(9, 7)
        assert (simulator["serial"], simulator["command"]) == (5, 7)
        assert seen == [("holding_registers", 9, [7])]


@on_virtual_clock
async def test_a_users_meter_with_a_scale_factor_and_a_total_in_two_words(toml):
    profile = toml("""[points]
        power = { address = 0, type = "int16", decimals_from = "exponent", units_from = "label" }
        exponent = { address = 1, type = "int16", scale = -1, hidden = true }
        label = { address = 2, type = "string[2]", hidden = true }
        energy = { sum = ["low", "high"], units = "Wh" }
        high = { address = 3, type = "uint16", scale = 10000, hidden = true }
        low = { address = 4, type = "uint16", hidden = true }
    """)
    replies = {"03 0000 0005": "03 0A CFC7 FFFE 6B57 000C 0D80"}
    async with instrument_facing(profile, answering(replies)) as (meter, _):
        assert shown(await meter.read()) == {"power": (-123.45, "kW"), "energy": (123456, "Wh")}
    simulator = mb.Simulator(profile, {"label": "kW", "power": -123.45, "energy": 123456})
    assert simulator.holding_registers[0:5] == [0xCFC7, 0xFFFE, 0x6B57, 0x000C, 0x0D80]


@on_virtual_clock
async def test_a_two_letter_order_holds_for_16_bits(load):
    async with pair(mb.DataStore(holding_registers={0: [0x0102]})) as unit:
        readings = await mb.Instrument(unit, load("name,address,type\na,0,u16\n", order="BA")).read()
    assert readings["a"].value == 0x0201


class TestErrorsOfTheirOwn:
    MIXED = (
        points(0, 2, 4, 6)
        + 'i = { address = 0, type = "u16", table = "input" }\n'
        + points(9, type="bool")[9:]
    )

    @on_virtual_clock
    async def test_a_request_that_is_given_up_names_its_own_function(self, toml):
        async with instrument_facing(toml(self.MIXED), None) as (meter, device):
            errors = {name: each.error for name, each in (await meter.read(partial=True)).items()}
        assert len(device.heard) == 3
        functions = {name: error.function for name, error in errors.items()}
        assert functions == {"p0": 3, "p2": 3, "p4": 3, "p6": 3, "i": 4, "p9": 1}
        assert {type(error) for error in errors.values()} == {mb.ResponseTimeout}
        assert len(set(errors.values())) == 6

    @on_virtual_clock
    async def test_so_does_each_request_on_a_closed_link(self, toml):
        async with instrument_facing(toml(self.MIXED), None) as (meter, _):
            pass
        errors = {name: each.error for name, each in (await meter.read(partial=True)).items()}
        assert {type(error) for error in errors.values()} == {mb.LinkError}
        assert [errors[name].function for name in ("p9", "p0", "i")] == [1, 3, 4]

    @on_virtual_clock
    async def test_notes_do_not_pile_up(self, toml):
        async with instrument_facing(toml(points(0, 1)), counting(bool)) as (meter, _):
            errors = await asyncio.gather(*map(meter.read, ["p0", "p1", "p0"]), return_exceptions=True)
        assert [error.__notes__ for error in errors] == [[f"while reading 'p{at}'"] for at in (0, 1, 0)]


@on_virtual_clock
async def test_a_reading_from_a_device_is_like_any_other(toml):
    async with instrument_facing(toml(points(7, more=', units = "V"')), counting()) as (meter, _):
        reading = (await meter.read())["p7"]
    assert reading == mb.Reading(7, "V", reading.time) == pickle.loads(pickle.dumps(reading))
    assert dataclasses.replace(reading, value=8).value == 8
    with pytest.raises(dataclasses.FrozenInstanceError):
        reading.value = 8


POINT_KEYS = st.one_of(
    st.fixed_dictionaries(
        {
            "type": st.sampled_from(
                ["u8", "i8", "u16", "i16", "u32", "i32", "u64", "i64", "f16", "f32", "f64", "bcd"]
            )
        },
        optional={
            "order": st.sampled_from(["BADC", "DCBA", "CDABGHEF"]),
            "scale": st.sampled_from([0.1, -3]),
            "invalid": st.just([-1]),
            "clamp": st.just([1, 200]),
        },
    ),
    st.sampled_from([{"type": "i16", "bits": "3-9"}, {"type": "u32", "bit": 17}, {"type": "string[3]"}]),
)


@given(
    placed=st.lists(st.tuples(st.integers(0, 8), POINT_KEYS), min_size=1, max_size=8),
    words=st.lists(st.sampled_from([0, 0x1234, 0xFFFF]) | st.integers(0, 0xFFFF), min_size=12, max_size=12),
)
def test_points_read_together_decode_as_each_does_alone(tmp_path_factory, placed, words):
    lines, alone = ["format = 1", "[points]"], {}
    for number, (address, keys) in enumerate(placed):
        lines += [
            f"p{number}.{key} = {json.dumps(each)}" for key, each in (keys | {"address": address}).items()
        ]
        codec, alone[f"p{number}"] = mb.Codec(**keys), None
        with contextlib.suppress(ValueError, mb.NotAvailable):
            alone[f"p{number}"] = codec.decode(words[address : address + codec.registers])
    (path := tmp_path_factory.mktemp("map") / "map.toml").write_text("\n".join(lines))

    @on_virtual_clock
    async def check():
        async with pair(mb.DataStore(holding_registers={0: words})) as unit:
            assert repr(values(await mb.Instrument(unit, mb.load_profile(path)).read(partial=True))) == repr(
                alone
            )

    check()
