"""What the cells of a table mean."""

import math
from datetime import UTC, datetime

import pytest

from .readings import offered, read, refusal, sent

# No file with this header opened in the first release.
MAKERS = "Title,Register,Type"


@pytest.mark.parametrize("heading", ["Scalefactor", "Factor", "Scaling", "Scale"])
def test_a_factor_that_may_divide(load, caplog, heading):
    text = f"name,address,type,{heading}\nvolts,840,uint16,10\n"
    assert read(load(text), "volts", 523) == 5230
    assert offered(caplog.text, "scaling") == "divide"
    caplog.clear()
    assert read(load(text, scaling="divide"), "volts", 523) == 52.3
    assert read(load(text, scaling="multiply"), "volts", 523) == 5230
    assert not caplog.text
    assert "may multiply or divide" in refusal(load, text.replace("name", "Title"))


@pytest.mark.parametrize("heading", ["Gain", "Ratio", "Faktor", "Coefficient", "Resolution"])
def test_a_gain_needs_the_setting(load, heading):
    text = f"name,address,type,{heading}\npower,0,I16,0.01\n"
    assert 'scaling="divide"' in refusal(load, text)
    assert sent(load(text, scaling="divide"), "power", 100) == [1]


@pytest.mark.parametrize(
    ("heading", "cell", "value"),
    [
        *((heading, "10", 230.1) for heading in ("Division factor", "Divisor", "Scale (divide by)")),
        ("Multiplier", "10", 23010),
        ("Scale", "/10", 230.1),
        ("Scale", "x0.1", 230.1),
        ("Transform", "scale(0.1)", 230.1),
        ("Formula", "(x - 1000) / 10", 130.1),
        ("Formula", "-value*2+1", -4601),
        ("Formula", "x * 10 ** -2", 23.01),
        ("Unit", "0.1V", 230.1),
        ("Unit", '"0,01 kWh"', 23.01),
        ("Unit", "0.1 m3/h", 230.1),
        ("Unit", "10W", 23010),
        ("Unit", "1/min", 2301),
        ("Unit", "0-100%", 2301),
        ("Scale,Unit", "0.1,0.1V", 230.1),
        ("Scaling,Raw Low,Raw High,Scaled Low,Scaled High", "Linear,301,4301,-50,150", 50),
    ],
)
def test_plain_ways_to_scale(load, heading, cell, value):
    assert read(load(f"{MAKERS},{heading}\na,0,u16,{cell}\n"), "a", 2301) == value


@pytest.mark.parametrize(("key", "cell"), [("decimals", 1), ("exponent", -1)])
def test_powers_of_ten(load, key, cell):
    text = f"name,address,type,{key}\na,0,u16,{cell}\n"
    assert read(load(text, columns=offered(refusal(load, text), "columns")), "a", 2301) == 230.1


@pytest.mark.parametrize(("heading", "cell"), [("Formula", "x*10**r84"), ("Scale Factor", "sf")])
def test_an_exponent_in_another_register(load, heading, cell):
    assert (
        read(load(f"{MAKERS},{heading}\npower,83,int16,{cell}\nsf,84,int16\n"), "power", 2301, 0xFFFF)
        == 230.1
    )


@pytest.mark.parametrize(
    "formula",
    [
        *(
            "x*x",
            "10/x",
            "x<2?0:1",
            "x^2",
            "x*10**x",
            "x*10**r9",
            "x/0",
            "7",
            "9**9**9",
            "x*10**r1+1",
            "-" * 190,
        ),
        "__import__('os').system('true')",
    ],
)
def test_other_formulas_are_refused_by_row(load, formula):
    assert "row 2" in refusal(load, f'{MAKERS},Formula\na,0,u16,"{formula}"\nb,1,i16\n')


@pytest.mark.parametrize(
    ("headings", "cells"),
    [("Scale,Formula", "0.1,x/100"), ("Scale,Unit", "0.01,0.1V"), ("Unit", "x10 W"), ("Divisor", "0")],
)
def test_scales_that_may_be_meant_in_two_ways(load, headings, cells):
    assert "row 2" in refusal(load, f"{MAKERS},{headings}\na,0,u16,{cells}\n")


def test_limits(load, caplog):
    text = f"{MAKERS},Divisor,Min value,Max value\n"
    text += "shift,0,s16,1,-10,10\nfree,1,s16,1,0,0\nwarm,2,s16,10,50,300\n"
    profile = load(text)
    with pytest.raises(ValueError, match="-10 to 10"):
        profile.check_write("shift", 100)
    assert (sent(profile, "free", 100), sent(profile, "warm", 31)) == ([100], [310])
    assert "row 4: its limits are not applied, since they may be raw" in caplog.text
    profile = load(text, columns={"raw_min": "Min value", "raw_max": "Max value"})
    assert sent(profile, "warm", 30) == [300]
    with pytest.raises(ValueError, match="5 to 30"):
        profile.check_write("warm", 31)


@pytest.mark.parametrize(
    ("name", "registers", "value"),
    [
        ("floatbe", [0x4148, 0], 12.5),
        ("floatsw", [0, 0x4148], 12.5),
        ("floatle", [0, 0x4841], 12.5),
        ("Float (BADC)", [0x4841, 0], 12.5),
        ("uint16le", [0x0100], 1),
        ("int8le", [0xFF00], -1),
        ("Unsigned 32-bit", [1, 0], 65536),
        ("16 bit signed integer", [0xFFFF], -1),
        ("Bitfield16", [5], 5),
        ("STR4", [0x4142, 0x4344], "ABCD"),
        ("float16", [0x4A40], 12.5),
        ("bcd", [0x0153], 153),
    ],
)
def test_names_of_types(load, name, registers, value):
    assert read(load(f"name,address,type\na,0,{name}\n"), "a", *registers) == value


@pytest.mark.parametrize("name", ["U32_LE", "floatsb", "doublesw", "Unsigned", "uint24"])
def test_names_that_makers_use_in_several_ways(load, name):
    assert "row 2" in refusal(load, f"name,address,type\na,0,{name}\n")


@pytest.mark.parametrize(
    ("heading", "sizes", "settings"),
    [
        ("Quantity", "3 2", {}),
        ("Length", "6 4", {}),
        ("Words", "3 -", {}),
        ("Length", "3 -", {"string_length": "registers"}),
    ],
)
def test_a_strings_length_from_a_column(load, heading, sizes, settings):
    text = "name,address,type,{}\na,0,STR,{}\nb,9,u32,{}\n".format(heading, *sizes.split())
    assert load(text, **settings).points["a"].type == "string[6]"
    if settings:
        assert "string_length=" in refusal(load, text)


@pytest.mark.parametrize("rows", ["a,1,UINT\nb,9,USHORT", "a,1,UINT\nb,3,INT\nc,5,u16"])
def test_an_int_that_may_have_32_bits(load, rows):
    text = f"{MAKERS}\n{rows}"
    assert read(load(text, types=offered(refusal(load, text), "types")), "a", 1, 0) == 65536
    assert read(load(f"{text}\nd,2,INT"), "a", 1) == 1


def test_a_range_of_addresses_gives_or_checks_the_size(load):
    assert load("name,address,type\na,10~14,ASCII\n").points["a"].type == "string[10]"
    assert "its 3 addresses do not fit" in refusal(load, "name,address,type\na,10-12,u32\n")


@pytest.mark.parametrize(
    ("heading", "cells"),
    [("writable", "no yes"), ("Writeable", "- x"), ("Read only", "TRUE false"), ("Client Access", "RO R/W")],
)
def test_ways_to_give_access(load, heading, cells):
    profile = load("name,address,type,{}\na,0,u16,{}\nb,1,u16,{}\n".format(heading, *cells.split()))
    assert [(point.readable, point.writable) for point in profile.points.values()] == [
        (True, False),
        (True, True),
    ]


def test_a_signed_byte_alone_in_its_register(load, caplog):
    text = "name,address,type,access\nshift,30,s8,rw\n"
    assert sent(load(text), "shift", -1) == [0x00FF]
    assert sent(load(text, fills_register=offered(caplog.text, "fills_register")), "shift", -1) == [0xFFFF]


def test_labels_among_the_units(load):
    text = f"{MAKERS},Unit\nrelay,0,u16,0=Open;1=Closed\nvolts,1,u16,V\n"
    relay = (profile := load(text)).points["relay"]
    assert (read(profile, "relay", 1), relay.units, relay.description) == (1, "", "0=Open;1=Closed")
    profile = load(text, columns={"enum": "Unit", "units": "Unit"})
    assert (read(profile, "relay", 1), profile.points["volts"].units) == ("Closed", "V")


def test_each_key_of_a_point_is_a_column(load):
    rows = {
        "volts": {"invalid": "0xFFFF|-2", "scale": "0.1", "clamp": "..250", "min": "10", "max": "240"},
        "flow": {"type": "float32", "invalid": "nan", "interval": "500 ms", "device_class": "water"},
        "model": {"type": "string[4]", "encoding": "utf-16-be", "polled": "no"},
        "alarms": {"flags": "0=hot|2=dry"},
        "since": {"epoch": "2000-01-01", "scale": "86400"},
        "shift": {"type": "int8", "fills_register": "yes"},
        "power": {"exponent_from": "sf"},
        "sf": {"type": "int16", "hidden": "yes", "address": "25"},
    }
    keys = list(dict.fromkeys(["name", "address", "type", *(key for row in rows.values() for key in row)]))
    full = (
        {"name": name, "address": str(4 * n), "type": "u16"} | row
        for n, (name, row) in enumerate(rows.items())
    )
    text = "\n".join([",".join(keys), *(",".join(row.get(key, "") for key in keys) for row in full)])
    profile = load(text, columns={key: key for key in keys})

    for name, registers in (("volts", [0xFFFF]), ("volts", [0xFFFE]), ("flow", [0x7FC0, 0])):
        assert read(profile, name, *registers) is None
    assert (read(profile, "volts", 2301), read(profile, "volts", 3000)) == (230.1, 250)
    with pytest.raises(ValueError, match="10 to 240"):
        profile.check_write("volts", 241)
    flow = profile.points["flow"]
    assert (flow.interval, flow.device_class, read(profile, "flow", 0x7F80, 0)) == (0.5, "water", math.inf)
    assert (read(profile, "model", 0x50, 0x55), profile.points["model"].polled) == ("PU", False)
    assert read(profile, "alarms", 5) == ("hot", "dry")
    assert read(profile, "since", 31) == datetime(2000, 2, 1, tzinfo=UTC)
    assert sent(profile, "shift", -1) == [0xFFFF]
    assert (read(profile, "power", 2301, 0xFFFE), profile.points["sf"].hidden) == (23.01, True)
