"""Maps and values that could be taken in two ways."""

from decimal import Decimal

import pytest

import modbus_aio as mb

from ..support.bench import pair
from ..support.clock import on_virtual_clock


@pytest.fixture
def load(tmp_path):
    def load(text, **settings):
        file = tmp_path / ("map.toml" if text.startswith("format") else "map.csv")
        file.write_text(text, "utf-8")
        return mb.load_profile(file, **settings)

    return load


@pytest.mark.parametrize(
    ("meant", "headings"),
    [
        ("table", "Modbus Table|Object Type|Modbus Function|Func Code|FunctionCodes|Memory area"),
        ("scale", "Decimal Places|Divide by|Conversion Factor|Coefficient|scaleExponent"),
        ("order", "Byte/Word Order|Data Order|Swap Words|Endianess"),
        ("bit", "Bit Offset|Bitmask"),
        ("access", "Read Only|Permission|Writable"),
    ],
)
def test_a_column_that_may_change_values_is_not_dropped(load, meant, headings):
    for heading in headings.split("|"):
        with pytest.raises(mb.ProfileError, match=f"'{heading}' may be meant as {meant}"):
            load(f"name,address,type,{heading}\na,0,u16,1\n")


@pytest.mark.parametrize("heading", ["Comment", "Notes", "Range", "Min", "Default", "Size", "Group", "No."])
def test_other_columns_are_ignored(load, heading):
    assert list(load(f"name,address,type,{heading}\na,0,u16,1\n").points) == ["a"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,address,offset,type\na,40011,10,u16\n", "follows the addresses"),
        ("name,address,offset,type\na,101,0,u16\nb,103,2,u16\n", "follows the addresses"),
        ("name,Address (1-based),type\na,1,u16\n", "count from 1"),
        ("name,Address [base 1],type\na,1,u16\n", "count from 1"),
        ("name,address,type,Scale Factor (÷)\na,1,u16,10\n", "seems to divide"),
        ("name,address,type\na,40001.0,BOOL\n", "row 2: 40001.0 seems to name a bit"),
    ],
)
def test_errors(load, text, message):
    with pytest.raises(mb.ProfileError, match=message):
        load(text)


@pytest.mark.parametrize(
    ("text", "settings", "address"),
    [
        ("name,Address (1-based),type\na,1,u16\n", {"numbering": "1-based"}, 0),
        ("name,Address (0-based),type\na,1,u16\n", {}, 1),
        ("name,Address (dec/hex),type\na,100,u16\n", {}, 100),
        ("name,Address (hexadecimal),type\na,100,u16\n", {}, 256),
        ("name,address,type,offset\na,1,u16,-40\nb,2,u16,-40\n", {}, 1),
    ],
)
def test_what_is_not_in_doubt(load, caplog, text, settings, address):
    assert load(text, **settings).points["a"].address == address
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("name,address,type,table\na,0,u16,Input\nb,1,u16,\n", "row 3: it has no table"),
        ("name,address,type\na,7001,float\nb,7002,float\n", "'a' and 'b' overlap"),
        ("name,address,type\n#2 pump,0,u16\nb,1,u16\n", "'#2 pump' is left out"),
    ],
)
def test_warnings(load, caplog, text, warning):
    load(text)
    assert warning in caplog.text


def test_a_code_is_never_taken_for_a_numeric_label():
    gain = mb.Codec("uint16", enum={0: 1, 1: 2, 2: 4, 3: 8})
    assert (gain.encode(4), gain.decode([2]), gain.decode([4])) == ([2], 4, "(code 4)")
    with pytest.raises(ValueError, match="3 is none of 1, 2, 4, 8"):
        gain.encode(3)


def test_a_decimal_keeps_all_its_digits():
    registers = mb.Codec("uint64", scale=0.001).encode(Decimal("123456789012345.678"))
    assert mb.Codec("uint64").decode(registers) == 123456789012345678


def test_values_that_share_a_sign_must_agree():
    with pytest.raises(ValueError, match=r"flow_rate .* differ in sign"):
        mb.Simulator(mb.load_profile("ldg-packed"), {"flow_rate": -625.5, "velocity": 2.5})


@on_virtual_clock
async def test_text_of_odd_length_spares_its_neighbour(load):
    store = mb.DataStore(holding_registers={1: [0, 0x0077]})
    async with pair(store) as unit:
        await mb.Instrument(unit, load("name,address,type\ntag,1,string[3]\nn,2,u8\n")).write("tag", "xyz")
    assert store.holding_registers[1:3] == [0x7879, 0x7A77]


@on_virtual_clock
async def test_a_two_letter_order_holds_for_16_bits(load):
    async with pair(mb.DataStore(holding_registers={0: [0x0102]})) as unit:
        readings = await mb.Instrument(unit, load("name,address,type\na,0,u16\n", order="BA")).read()
    assert readings["a"].value == 0x0201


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
