import random
import re
import sys
import threading
from pathlib import Path

import pytest
import sunspec2

import modbus_aio as mb
from modbus_aio._devices.formats.sunspec import definitions

from ...support.devices import shown, values
from ...support.sunspec import Device, decoded_by_pysunspec2, model, random_model, unit_of

MODEL_IDS = sorted(
    int(re.sub(r"\D", "", file.stem))
    for file in Path(sunspec2.__file__).parent.glob("models/json/model_*.json")
)
COMMON = model(1, 66, at_2=0x4163, at_3=0x6D65)
# 1234.5 W, in the state MPPT, with a ground fault, and no current.
INVERTER = model(103, 50, at_2=0xFFFF, at_14=12345, at_15=-1, at_38=4, at_41=1)


async def discovered(device, **settings):
    """The profile, and the values of a whole read."""
    async with unit_of(device) as unit:
        profile = await mb.discover_sunspec(unit, **settings)
        return profile, values(await mb.Instrument(unit, profile).read())


def as_we_give_it(point):
    """pysunspec2 gives codes and not labels, and takes a scale factor that is not implemented as 0."""
    kind, value = point.pdef["type"], point.cvalue
    labels = {symbol["value"]: symbol["name"] for symbol in point.pdef.get("symbols", ())}
    if value is None or (point.sf and point.sf_value is None):
        return None
    if kind in ("eui48", "ipv6addr"):
        return bytes.fromhex(value.replace(":", ""))
    if labels and kind.startswith("bitfield"):
        return tuple(labels.get(bit, f"bit {bit}") for bit in range(64) if value >> bit & 1)
    return pytest.approx(value, rel=1e-14, abs=0) if isinstance(value, float) else labels.get(value, value)


@pytest.mark.parametrize("seed", range(2))
async def test_every_model_reads_as_pysunspec2_decodes_it(seed):
    dice = random.Random(seed)
    models = [random_model(each, dice) for each in MODEL_IDS]
    assert len(models) >= 112
    async with unit_of(Device(*models, base=0)) as unit:
        profile = await mb.discover_sunspec(unit)
        readings = await mb.Instrument(unit, profile).read(*profile.points)
    theirs = {
        name: point
        for registers in models
        for name, point in decoded_by_pysunspec2(registers).items()
        if point.pdef["type"] != "pad" and point.len <= 125
    }
    assert list(readings) == list(theirs)
    assert values(readings) == {name: as_we_give_it(point) for name, point in theirs.items()}
    assert {type(each.error) for each in readings.values()} == {type(None), mb.NotAvailable}
    writable = [name for name, point in theirs.items() if point.pdef.get("access") == "RW"]
    assert [name for name, point in profile.points.items() if point.writable] == writable
    assert [note.partition(":")[0] for note in profile.unconfirmed] == ["Model 64411"]


@pytest.mark.parametrize("base", [40000, 0, 50000])
async def test_each_base(base, caplog):
    async with unit_of(device := Device(COMMON, INVERTER, base=base)) as unit:
        profile = await mb.discover_sunspec(unit)
        device.asked.clear()
        readings = shown(await mb.Instrument(unit, profile).read())
    assert len(device.asked) == 2
    assert (readings["1.Mn"], readings["103.W"], readings["103.A"]) == (
        ("Acme", ""),
        (1234.5, "W"),
        (None, "A"),
    )
    assert (readings["103.St"][0], readings["103.Evt1"][0]) == ("MPPT", ("GROUND_FAULT",))
    assert not {"103.W_SF", "103.ID", "1.Pad"} & set(readings)
    assert (profile.points["103.W"].address, profile.points["103.W"].device_class) == (base + 84, "power")
    assert not profile.unconfirmed and not caplog.text


async def test_unknown_short_long_and_repeated_models(caplog):
    short, long = model(103, 13, at_2=7, at_14=5), model(103, 52, at_14=9)
    profile, read = await discovered(Device(model(1, 65), model(65000, 7), INVERTER, short, long))
    assert (read["103.W"], read["103_2.A"], read["103_3.W"]) == (1234.5, 7, 9)
    assert "103_2.W" not in read
    assert profile.unconfirmed == (
        "Model 65000 at 40069 is left out, since it has no definition.",
        "Model 103_2: left out, since the device's model lacks the scale factor: W.",
        "Model 103_2: left out, since the device's model is shorter than its definition: "
        "W_SF, Hz, Hz_SF, VA, VA_SF, VAr, VAr_SF, PF and 22 more.",
        "Model 103_3: its last 2 registers fit no definition, and are left out.",
    )
    assert "Model 65000" in caplog.text


@pytest.mark.parametrize(
    ("registers", "last", "in_doubt"),
    [
        (model(160, 8), "160.TmsPer", False),
        (model(160, 48), "160.module_2.DCEvt", False),
        (model(160, 58), "160.module_2.DCEvt", True),
        (model(705, 13 + 2 * 16, at_5=3, at_6=2), "705.Crv_2.Pt_3.Var", False),
        (model(705, 13 + 2 * 16, at_5=3, at_6=1), "705.Crv_1.Pt_3.Var", False),
        (model(705, 13 + 2 * 16, at_5=3, at_6=9), "705.Crv_2.Pt_3.Var", False),
        (model(705, 13 + 2 * 16, at_5=3, at_6=0xFFFF), "705.Crv_2.Pt_3.Var", False),
        (model(705, 13 + 2 * 16, at_5=0xFFFF, at_6=0xFFFE), "705.RspTms_SF", False),
        (model(705, 13 + 2 * 15, at_5=3, at_6=2), "705.Crv_1.Pt_3.Var", True),
        (model(705, 2), "705.AdptCrvReq", False),
    ],
)
async def test_groups_end_with_their_model(registers, last, in_doubt):
    profile, _ = await discovered(Device(registers))
    point = list(profile.points.values())[-1]
    assert (point.name, bool(point.unconfirmed)) == (last, in_doubt)
    assert not (in_doubt and point.writable)


async def test_a_write_goes_by_the_scale_factor():
    async with unit_of(device := Device(model(123, 24, at_23=-2))) as unit:
        inverter = mb.Instrument(unit, await mb.discover_sunspec(unit))
        await inverter.write("123.WMaxLimPct", 50)
        await inverter.write("123.WMaxLim_Ena", "ENABLED")
        with pytest.raises(ValueError, match="does not fit"):
            await inverter.write("123.WMaxLimPct", 700)
    assert device.holding_registers[40007:40012] == [5000, 0, 0, 0, 1]


async def test_a_scale_factor_far_from_its_value_is_read_on_both_sides():
    async with unit_of(device := Device(model(160, 8 + 20 * 8, at_4=2, at_161=7))) as unit:
        inverter = mb.Instrument(unit, await mb.discover_sunspec(unit))
        device.asked.clear()
        assert values(await inverter.read("160.module_8.DCW")) == {"160.module_8.DCW": 700}
    assert device.asked == [(40006, 1), (40163, 1), (40006, 1)]


async def test_settings_replace_the_profiles_own():
    profile, read = await discovered(device := Device(COMMON, INVERTER), max_registers=10)
    assert max(count for _, count in device.asked) <= 10
    assert read["103.W"] == 1234.5
    assert "more than one request can read: Mn, Md, SN" in profile.unconfirmed[0]


class TestBadChains:
    @pytest.mark.parametrize(
        ("end", "note"),
        [
            ([0xFFFF], None),
            ([], "breaks off at 40122"),
            ([0, 0], "breaks off at 40122"),
            ([103, 0xFFF0], "Model 103 at 40122 is left out, since it runs past the last address"),
        ],
    )
    async def test_the_models_before_the_break_are_kept(self, end, note):
        profile, read = await discovered(Device(COMMON, INVERTER, end=end))
        assert read["103.W"] == 1234.5
        assert [note in each for each in profile.unconfirmed] == [True] * bool(note)

    async def test_a_last_model_that_is_cut_off_does_not_fail_a_whole_read(self):
        _, read = await discovered(Device(COMMON, INVERTER[:20], end=[]))
        assert (read["1.Mn"], read["103.W"], read["103.St"]) == ("Acme", 1234.5, None)

    async def test_a_chain_up_to_the_last_address(self):
        _, read = await discovered(Device(model(65000, 0x10000 - 50056), INVERTER, base=50000, end=[]))
        assert read["103.W"] == 1234.5

    @pytest.mark.parametrize(
        ("device", "cause"),
        [
            (Device(*[[1, 0]] * 300), "no end after 256 models"),
            (Device(model(65000, 3)), r"no SunSpec model with a definition \(its models: 65000\)"),
            (Device(), "its models: none"),
            (
                mb.DataStore(holding_registers={0: [1, 2]}),
                "40000 is refused with exception 02, 0 holds 0001 0002, 50000 is refused",
            ),
        ],
    )
    async def test_what_is_no_sunspec_device_is_an_error(self, device, cause):
        with pytest.raises(mb.InvalidResponse, match=cause):
            await discovered(device)


class TestSilence:
    class Gateway(Device):
        """Exception 0B is how silence looks from behind a gateway, and it takes no waiting."""

        silent_turns = ()

        def read_holding_registers(self, address, count):
            try:
                registers = super().read_holding_registers(address, count)
            except mb.IllegalDataAddress:
                raise mb.GatewayTargetSilent from None
            if len(self.asked) in self.silent_turns:
                raise mb.GatewayTargetSilent
            return registers

    async def discover(self, device, silent_turns=()):
        device.silent_turns = silent_turns
        async with unit_of(device, retries=0) as unit:
            return await mb.discover_sunspec(unit)

    async def test_at_missing_addresses(self):
        profile = await self.discover(self.Gateway(COMMON, INVERTER, base=50000, end=[]))
        assert "103.W" in profile.points and "breaks off" in profile.unconfirmed[0]

    async def test_one_lost_reply_loses_no_model(self):
        profile = await self.discover(self.Gateway(COMMON, INVERTER), [3])
        assert "103.W" in profile.points and not profile.unconfirmed

    @pytest.mark.parametrize("first", [1, 3])
    async def test_a_device_that_is_gone_gives_no_profile(self, first):
        with pytest.raises(mb.GatewayTargetSilent):
            await self.discover(self.Gateway(COMMON, INVERTER), range(first, 99))


async def test_without_pysunspec2_nothing_is_asked(monkeypatch):
    monkeypatch.setitem(sys.modules, "sunspec2", None)
    with pytest.raises(ImportError, match=re.escape("pip install '.[maps]'")):
        await discovered(device := Device(COMMON))
    assert not device.asked


async def test_the_definitions_are_read_off_the_loop(monkeypatch):
    threads, files = set(), definitions.resources.files
    monkeypatch.setattr(
        definitions.resources, "files", lambda name: threads.add(threading.current_thread()) or files(name)
    )
    await discovered(Device(COMMON))
    assert threads and threading.current_thread() not in threads


async def test_a_saved_profile_reads_the_same(load):
    dice = random.Random(5)
    async with unit_of(Device(*(random_model(each, dice) for each in (1, 11, 113, 305, 707, 63001)))) as unit:
        profile = await mb.discover_sunspec(unit)
        first, again = [await mb.Instrument(unit, each).read() for each in (profile, load(profile.to_toml()))]
    assert shown(first) == shown(again)


async def test_a_discovered_profile_can_be_simulated():
    profile, _ = await discovered(Device(COMMON, INVERTER))
    given = {"103.W": 1234.5, "103.AphA": 3.25, "103.AphB": None, "103.St": "MPPT", "1.SN": "7"}
    async with unit_of(mb.Simulator(profile, given)) as unit:
        assert values(await mb.Instrument(unit, profile).read(*given)) == given


async def test_a_sunspec_device_is_never_taken_for_one_with_a_manuals_numbers():
    class Locked(Device):
        def write_registers(self, address, values):
            raise mb.IllegalDataAddress

    async with unit_of(Locked(COMMON, INVERTER)) as unit:
        with pytest.raises(mb.IllegalDataAddress) as caught:
            await mb.Instrument(unit, await mb.discover_sunspec(unit)).write("1.DA", 5)
        assert "numbering" not in str(caught.value)
        with pytest.raises(ValueError, match="numbering does not apply to SunSpec"):
            await mb.discover_sunspec(unit, numbering="40001")
