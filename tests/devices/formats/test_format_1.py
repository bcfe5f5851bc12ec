"""A CSV file that the first release opened keeps its meaning. A doubt is a warning that names the setting."""

import pytest

import modbus_aio as mb

from .readings import offered, places, read, sent


@pytest.mark.parametrize(
    ("headings", "cells", "new_value"),
    [
        ("Teiler", "10", 230.1),
        ("clamp", "0..100", 100),
        ("flags", "0=hot", ("hot", "bit 2", "bit 3", "bit 4", "bit 5", "bit 6", "bit 7", "bit 11")),
    ],
)
def test_what_was_ignored_is_read_only_when_it_is_named(load, caplog, headings, cells, new_value):
    text = f"name,address,type,{headings}\nvolts,0,u16,{cells}\n"
    assert read(load(text), "volts", 2301) == 2301
    assert "'volts'" in caplog.text
    columns = offered(caplog.text, "columns")
    caplog.clear()
    assert read(load(text, columns=columns), "volts", 2301) == new_value
    assert not caplog.text


@pytest.mark.parametrize(
    ("headings", "cells", "value", "units"),
    [
        ("units,transform", "V,scale(0.1)", 230.1, "V"),
        ("factor,formula", "1,(x - 1) / 10", 230, ""),
        ("factor,formula,Teiler", ",x/10,1", 230.1, ""),
        ("unit", "0.1V", 230.1, "V"),
        ("unit,scale,transform", "10 Wh,1,x", 23010, "Wh"),
    ],
)
def test_a_plain_factor_applies(load, caplog, headings, cells, value, units):
    text = f"name,address,type,{headings}\nvolts,0,u16,{cells}\n"
    profile = load(text)
    assert (read(profile, "volts", 2301), profile.points["volts"].units) == (value, units)
    assert sent(profile, "volts", value) == [2301]
    assert read(load(text, columns=offered(caplog.messages[-1], "columns")), "volts", 2301) == 2301


def test_a_plain_exponent_applies(load):
    profile = load("name,address,type,factor,formula\npower,83,int16,1,x*10**r84\nsf,84,int16,1,\n")
    assert read(profile, "power", 2301, 0xFFFF) == 230.1


def test_one_warning_tells_what_applies_and_how_to_undo_it(load, caplog):
    text = (
        "name,address,type,unit,transform,min,max\n"
        "a,0,u16,V,x/10,,\nb,1,u16,0.1A,,,\nc,2,i16,,,-10,10\nd,3,u16,,,0,0\ne,4,u16,,,,5\n"
    )
    profile = load(text)
    with pytest.raises(ValueError, match="-10 to 10"):
        profile.check_write("c", 100)
    assert sent(profile, "d", 100) == [100]
    (warning,) = caplog.messages
    assert "the formula to 'a'; the factor in the units to 'b'; min and max to 'c', 'e'." in warning
    caplog.clear()
    before = load(text, columns=offered(warning, "columns"))
    assert [sent(before, name, 100) for name in "abcde"] == [[100]] * 5
    assert before.points["b"].units == "0.1A"
    assert not caplog.text


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("scale,formula", "u16,0.5,x/10"),
        ("offset,transform", "u16,3,x/10"),
        ("Teiler,transform", "u16,10,x/10"),
        ("unit,transform", "u16,0.1V,x/10"),
        ("unit,transform", "u16,V/10,x/10"),
        ("transform,expression", "u16,x/10,x/100"),
        ("transform", "u16,x*x"),
        ("transform", "u16,x*1e99*1e99*1e99*1e99"),
        ("transform", "u16,x*10**r0"),
        ("transform", "u16,x*10**r7"),
        ("transform", "u16,x*10**r10"),
        ("transform", "u16,x*10**r12"),
        ("transform", "string[2],x/10"),
        ("bit,transform", "u16,3,x/10"),
        ("enum,unit", "u16,0=off;1=on,0.1V"),
        ("scale,unit", "u16,0.5,0.1V"),
        ("offset,unit", "u16,-40,0.1C"),
        ("unit", "bool,0.1V"),
        *(("unit", f"u16,{units}") for units in ("x10", "10", "100%", "10ths", "0.0V", "V (0.1)", "25us")),
        ("scale,min,max", "u16,0.5,1,5"),
        ("offset,min,max", "u16,1,1,5"),
        ("Teiler,min,max", "u16,10,1,5"),
        ("transform,min,max", "u16,x*x,1,5"),
        ("unit,min,max", "u16,V/10,1,5"),
        ("min,max", "u16,5,1"),
        ("min,max", "u16,1,rated"),
        ("min,minimum", "u16,1,2"),
        ("enum,min,max", "u16,0=off;1=on,1,5"),
    ],
)
def test_what_is_not_plain_stays_as_it_was(load, caplog, headings, cells):
    text = f"name,address,type,{headings}\na,0,{cells}\nreal,10,f32\ntext,12,string[2]\n"
    profile = load(text)
    assert "is ignored" in caplog.text or "not applied" in caplog.text
    assert "now applied" not in caplog.text
    unread = {"formula", "transform", "expression", "Teiler", "min", "minimum", "max"}
    columns = {"ignore": [each for each in headings.split(",") if each in unread]}
    columns |= {"literal_units": "unit"} if "unit" in headings else {}
    assert profile.to_toml() == load(text, columns=columns).to_toml()


def test_the_limits_of_a_scaled_point_need_a_setting(load, caplog):
    text = "name,address,type,unit,min,max\nshift,30,int16,0.1K,-10,10\n"
    assert sent(load(text), "shift", 100) == [1000]
    with pytest.raises(ValueError, match="-10 to 10"):
        load(text, columns=offered(caplog.messages[-1], "columns")).check_write("shift", 100)
    caplog.clear()
    load(text.replace("0.1K", "K"), table="input")
    assert not caplog.text


@pytest.mark.parametrize(
    "heading",
    ["Title", "Register", "Format", "invalid", "epoch", "encoding", "hidden", "polled", "Interval", "Slave"],
)
def test_no_new_heading_changes_a_point(load, heading):
    profile = load(f"name,address,type,{heading}\na,0,u16,1\nb,1,u16,anything\n")
    a = profile.points["a"]
    assert (places(profile), read(profile, "a", 1)) == ({"a": ("holding", 0), "b": ("holding", 1)}, 1)
    assert (a.hidden, a.polled, a.interval) == (False, True, None)


def test_a_strings_length(load, caplog):
    text, registers = "name,address,type\nserial,800,string[2]\nrelay,802,uint16\n", (0x4142, 0x4344)
    assert read(load(text), "serial", registers[0]) == "AB"
    assert (
        read(load(text, string_length=offered(caplog.text, "string_length")), "serial", *registers) == "ABCD"
    )
    caplog.clear()
    load(text.replace("802", "801"))
    assert not caplog.text


def test_w_beside_r(load, caplog):
    text = "name,address,type,access\nlimit,22,int16,W\nvolts,23,uint16,R\n"
    assert not load(text).points["limit"].readable
    assert load(text, w_means=offered(caplog.text, "w_means")).points["limit"].readable
    caplog.clear()
    load(text, w_means="w")
    load(text + "mode,24,uint16,RW\n")
    assert not caplog.text


def test_modicon_numbers(load, caplog):
    text = "name,address,type\nspeed,40001,Word\n"
    assert places(load(text)) == {"speed": ("holding", 40001)}
    assert places(load(text, numbering=offered(caplog.text, "numbering"))) == {"speed": ("holding", 0)}
    caplog.clear()
    load(text, numbering="wire")
    load(text.replace("40001", "32000"), table="holding")
    assert not caplog.text


def test_it_is_not_taken_for_another_programs_file(load):
    assert list(load("name,address,type,units\npoll,0,u16,s\nref,1,u16,V\n").points) == ["poll", "ref"]
    profile = load("_address,name,type,factor,formula,isScale\n1,a,uint16,1,x/10,false\n")
    assert read(profile, "a", 10) == 10


def test_a_toml_profile_has_no_settings_of_tables():
    with pytest.raises(mb.ProfileError, match="'scaling' is not valid for this kind of file"):
        mb.load_profile("ldg", scaling="divide")
