"""Rows and columns that could be taken in two ways."""

import pytest

import modbus_aio as mb


@pytest.mark.parametrize(
    ("meant", "headings"),
    [
        ("table", "Function|Func Code|Memory area"),
        ("scale", "Conversion Factor|SF|LSB|Magnification"),
        ("decimals", "Decimal Places|DP|Precision"),
        ("exponent", "scaleExponent"),
        ("divisor", "Division"),
        ("order", "Byte/Word Order|Data Order|Swap Words|Endianess"),
        ("bit", "Bit Offset|Bitmask"),
        ("access", "Permission|Write level"),
    ],
)
def test_a_column_that_may_change_values_is_not_dropped(load, meant, headings):
    for heading in headings.split("|"):
        with pytest.raises(mb.ProfileError, match=f"'{heading}' may be meant as {meant}"):
            load(f"name,address,type,{heading}\na,0,u16,1\n")


@pytest.mark.parametrize(
    ("meant", "cells"),
    [
        ("table", "Input Register|coil"),
        ("access", "R|R/W"),
        ("access", "read-only|WO"),
        ("order", "CD AB|ABCD"),
    ],
)
def test_a_column_is_also_known_by_its_cells(load, meant, cells):
    with pytest.raises(mb.ProfileError, match=f"'Art' may be meant as {meant}"):
        load("name,address,type,Art\na,0,u16,{}\nb,1,u16,{}\nc,2,u16\n".format(*cells.split("|")))


@pytest.mark.parametrize("heading", ["Comment", "Notes", "Range", "Default", "Size", "Group", "No.", "#Gain"])
def test_harmless_columns_are_ignored_quietly(load, caplog, heading):
    assert list(load(f"name,address,type,{heading}\na,0,u16,1\n").points) == ["a"]
    assert not caplog.text


@pytest.mark.parametrize("sizes", ["1 2 3", "2 4 5", "16 32 40", "1 1 1"])
def test_sizes_in_any_measure(load, sizes):
    text = "name,address,type,Length,bit\na,0,u16,{}\nb,1,float,{}\nc,3,string[5],{}\nd,0,u16,3,0-2\n"
    assert len(load(text.format(*sizes.split())).points) == 4


@pytest.mark.parametrize("heading", ["Eng. Units", "Engineering Unit", "Unit of measure"])
def test_other_names_for_units(load, heading):
    assert load(f"name,address,type,{heading}\na,0,u16,V\n").points["a"].units == "V"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,address,offset,type\na,40011,10,u16\n", "follows the addresses"),
        ("name,address,offset,type\na,101,0,u16\nb,103,2,u16\n", "follows the addresses"),
        ("name,Address (1-based),type\na,1,u16\n", "count from 1"),
        ("name,Address [base 1],type\na,1,u16\n", "count from 1"),
        ("name,address,type,Scale Factor (1/x)\na,1,u16,10\n", "may multiply or divide"),
        ("name,address,type\na,40001.0,BOOL\n", "row 2: 40001.0 seems to name a bit"),
        ("name,address,type,byte\na,1,u8,0\n", "may be meant as byte"),
        ("name,address,type,sum\na,1,u16,b\n", "TOML profiles only"),
        ("name,address,type,Signed\na,1,u16,yes\n", "belongs in the type"),
        ("name,address,type,Words\na,1,UINT,2\n", "row 2: the column 'Words' has 2"),
        ("name,address,type,Length\na,0,u16,1\nb,1,float,2\nc,3,INT,2\n", "row 4: the column 'Length' has 2"),
        ("name;address;type;scale\na;1.000;u16;0.1\n", "may be 1 or 1000"),
        ("name;address;type;scale\na;1,000;u16;0,1\n", "may be 1 or 1000"),
        ('name,address,type,units\na,0,u16,"\nb,1,u16,"\n', "row 2: its quotes are not paired"),
        ('note,name,address,type\n"3 in,a,0,u16\npipe 4",b,1,u16\n', "row 2: its quotes are not paired"),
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
        ("name;address;type;scale\na;1.000;u16;0,1\n", {}, 1000),
        ('name,address,type,note\na,1,u16,"1, 2, 3\nor a word"\n', {}, 1),
        ("Input registers\nname,address,type\na,1,u16\n", {"table": "input"}, 1),
        ("Addresses in hex\nname,address,type\na,0x10,u16\n", {}, 16),
        ("name,address,type\n# old,0,u16\na,1,u16\n", {}, 1),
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
        ("name,address,type\n#N/A,0,u16\nb,1,u16\n", "'#N/A' is left out"),
        ("note,name,address,type\n# of starts,a,0,u16\n,b,1,u16\n", "'# of starts' is left out"),
        ("a,0,u16\nname,address,type\nb,1,u16\n", "row 1: it is left out"),
        ("Input registers (function 04)\nname,address,type\nb,1,u16\n", "row 1: it names a table"),
        ("Addresses in hex\nname,address,type\nb,1010,u16\n", "row 1: it speaks of hex"),
        (
            "name,address,type,Kanal\nb,1,u16,10\n",
            "these columns are ignored (# before a heading says so): ['Kanal']",
        ),
    ],
)
def test_warnings(load, caplog, text, warning):
    load(text)
    assert warning in caplog.text
