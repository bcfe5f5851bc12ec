"""A CSV file that the first release opened keeps its meaning. A doubt is a warning that names the setting."""

import pytest

import modbus_aio as mb

from .readings import offered, places, read, sent


@pytest.mark.parametrize(
    ("headings", "cells", "new_value"),
    [
        ("transform", "scale(0.1)", 230.1),
        ("factor,formula", "1,x/10", 230.1),
        ("unit", "0.1V", 230.1),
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


def test_limits_that_were_ignored(load, caplog):
    text = "name,address,type,min,max\nshift,30,int16,-10,10\n"
    assert sent(load(text), "shift", 100) == [100]
    with pytest.raises(ValueError, match="-10 to 10"):
        load(text, columns=offered(caplog.text, "columns")).check_write("shift", 100)
    caplog.clear()
    load(text, columns={"ignore": ["min", "max"]})
    load(text, table="input")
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
