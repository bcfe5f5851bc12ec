"""Tables as makers publish them: where their header is, what their rows are, and what one run tells."""

import pytest

import modbus_aio as mb

from ...support.workbooks import WRITERS
from .readings import offered, places, read, refusal, sent
from .samples import MAKERS_CSV, MAKERS_ROWS, MAKERS_SETTINGS

FILES = {".csv": MAKERS_CSV, ".tsv": MAKERS_CSV.replace(",", "\t")} | {
    suffix: write({"Registers": MAKERS_ROWS}) for suffix, write in WRITERS.items()
}
HEADERLESS = "pump,/Volts,V,840,uint16,10,R\npump,/Power,W,2703,int16,0.01,W\npump,/Amps,A,841,int16,-10,R\n"


@pytest.mark.parametrize("suffix", FILES)
def test_a_makers_table_gives_its_values(load, caplog, suffix):
    profile = load(FILES[suffix], suffix, decimal="." if suffix == ".tsv" else None, **MAKERS_SETTINGS)
    assert places(profile) == {
        "Outside": ("input", 800),
        "Serial": ("input", 801),
        "Energy": ("input", 803),
        "Wanted power": ("holding", 7),
    }
    assert read(profile, "Outside", 0xFFF1) == -1.5
    assert read(profile, "Serial", 0x4142, 0x4344) == "ABCD"
    assert read(profile, "Energy", 0, 1234) == 1000
    assert sent(profile, "Wanted power", 100) == [1]
    assert "row 4: left out: titles" in caplog.text
    assert "row 8: left out: addresses that are reserved" in caplog.text


def test_one_run_tells_all(load):
    text = (
        "Text,Register,Data Type,Gain,Mode\n"
        "a,2,string[2],,R\nb,9,unit16,10,R\nc,4,u16,10,R/W\nd,5,u16,lots,R\ne,6,u16,many,R\nf,65535,u32,1,R\n"
    )
    message = refusal(load, text)
    assert "6 things must be settled" in message
    assert "row 5: the scale must be a number, not 'lots'. Likewise row 6" in message
    assert "row 7, point 'f': it runs past the last address" in message
    assert "The headings in row 1 are: 1 'Text', 2 'Register', 3 'Data Type', 4 'Gain', 5 'Mode'" in message
    settings = {key: offered(message, key) for key in ("columns", "types", "scaling", "string_length")}
    assert settings == MAKERS_SETTINGS | {
        "columns": {"name": "Text", "access": "Mode"},
        "types": {"unit16": "uint16"},
    }
    assert list(load(text, **settings, skip_bad_rows=offered(message, "skip_bad_rows")).points) == [
        "a",
        "b",
        "c",
    ]


def test_skipped_rows_are_all_listed(load, caplog):
    text = "name,address,type\ngood,0,u16\n" + "".join(f"bad{n},{n},wide\n" for n in range(1, 300))
    assert list(load(text, skip_bad_rows=True).points) == ["good"]
    assert len(caplog.records) == 1
    assert all(f"row {n + 2}, point 'bad{n}'" in caplog.text for n in range(1, 300))


def test_a_point_that_needs_a_skipped_one_goes_too(load, caplog):
    text = "name,address,type,exponent_from,bit\npower,0,i16,sf\nsf,1,i16,,99\nother,2,i16\n"
    assert list(load(text, skip_bad_rows=True).points) == ["other"]
    assert "point 'power': left out: it needs 'sf'" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "name,address,type,Gain\na,0,u16,10",
        "name,address,type\na,0010,u16\nb,001A,u16",
        "name,address,type,scale,offset\na,0,u16,0.1,2\nname,address,type,offset,scale\nb,1,u16,2,0.1",
        "Title,Register,Type\na,40001,u16",
        "Title,Register,Type\nThe following input registers are live\na,1,u16",
        "Title,Register,Type\nInput registers\na,1,u16\nSettings (holding registers)\nb,1,u16",
        "Title,Register,Type,Register type\na,1,u16,input\nb,2,u16,",
    ],
)
def test_skipping_rows_settles_no_doubt(load, text):
    refusal(load, text, skip_bad_rows=True)


def test_a_table_without_a_header(load):
    message = refusal(load, HEADERLESS)
    assert "The cells in row 1 are: 1 'pump', 2 '/Volts'" in message
    columns = offered(message, "columns")
    assert columns == {"name": 2, "address": 4, "type": 5, "scale": 6, "access": 7, "units": 3}
    profile = load(HEADERLESS, columns=columns, scaling="divide", w_means=offered(message, "w_means"))
    assert (read(profile, "/Volts", 523), read(profile, "/Amps", 15)) == (52.3, -1.5)
    assert (sent(profile, "/Power", 100), profile.points["/Power"].readable) == ([1], True)


def test_a_column_of_factors_is_not_dropped_for_want_of_a_heading(load):
    columns = {"name": 2, "address": 4, "type": 5, "access": 7}
    assert "column 6 may be meant as scale" in refusal(load, HEADERLESS, columns=columns)
    assert read(load(HEADERLESS, columns=columns | {"ignore": 6}), "/Volts", 523) == 523


def test_a_header_in_another_language(load):
    text = "Lämpöpumppu\nNimi;Osoite;Tyyppi;Kerroin\nulko;12;S16;0,1\nmeno;14;S16;0,1\n"
    columns = offered(refusal(load, text), "columns")
    assert columns == {"name": "Nimi", "address": "Osoite", "type": "Tyyppi", "scale": "Kerroin"}
    assert read(load(text, columns=columns, scaling="multiply"), "ulko", 215) == 21.5


def test_types_under_another_heading_and_as_codes(load):
    text = "Name,Address,Type,Kind\na,1,Holding,u16\nb,2,Input,s16\n"
    assert offered(refusal(load, text), "columns") == {"type": "Kind", "table": "Type"}
    text = "Title\tRegister\tSize of variable\na\t1\t2\nb\t2\t6\n"
    assert offered(refusal(load, text), "types") == {"2": "TYPE", "6": "TYPE"}
    assert read(load(text, types={"2": "int16", "6": "uint32 CDAB"}), "b", 1, 2) == 0x20001
    assert read(load("Name,Address\na,1\n", types={"": "int16"}), "a", 0xFFFF) == -1


@pytest.mark.parametrize(
    "header",
    ["Register Name,Register,Data Type", "Title,Start Address,Format", "Bezeichnung,Adresse,Datentyp"],
)
def test_usual_headings_load_and_say_what_is_assumed(load, caplog, header):
    assert places(load(f"{header}\nvolts,2,uint32")) == {"volts": ("holding", 2)}
    assumed = {key: offered(caplog.text, key) for key in ("table", "numbering", "order")}
    caplog.clear()
    assert places(load(f"{header}\nvolts,2,uint32", **assumed)) == {"volts": ("holding", 2)}
    assert not caplog.text


def test_titles_that_are_just_a_table_give_it(load):
    text = (
        "Input registers (FC 04)\nTitle,Register,Type\na,1,u16\n3.2 Holding Registers\nb,1,u16\nMore\nc,2,u16"
    )
    assert places(load(text)) == {"a": ("input", 1), "b": ("holding", 1), "c": ("holding", 2)}


@pytest.mark.parametrize(
    ("cell", "table"), [("4", "input"), ("03/06/16", "holding"), ("0x04", "input"), ("03H 10H", "holding")]
)
def test_function_codes_name_a_table(load, cell, table):
    assert places(load(f"name,address,type,Function Code\na,1,u16,{cell}")) == {"a": (table, 1)}


def test_repeated_and_missing_names_are_told_apart(load):
    profile = load(
        "name,address,type,table,bit\nSpare,1,u16\nvolts,2,u16\nSpare,3,u16\n-,4,u16\n"
        "on,5,u16,,0\non,5,u16,,1\nx,6,u16,input\nx,6,u16,holding\n"
    )
    assert list(profile.points) == [
        *("Spare@1", "volts", "Spare@3", "register@4", "on@5.0", "on@5.1", "x:input", "x:holding")
    ]


def test_one_unit_of_several(load, caplog):
    text = "Title,Register,Type,Slave ID\na,1,u16,1\na,2,u16,200\n"
    assert "Give unit=1 or unit=200" in refusal(load, text)
    assert places(load(text, unit=200)) == {"a": ("holding", 2)}
    assert "left out: the other units, '1'" in caplog.text


def test_formats_with_fixed_points(load):
    text = "Title,Register,Type,Format\nvolts,1,U32,FIX2\nheat,3,S32,TEMP\nstate,5,U32,ENUM\n"
    profile = load(text, columns=offered(refusal(load, text), "columns"))
    assert [read(profile, name, 0, 307) for name in profile.points] == [3.07, 30.7, 307]


def test_quotes_inside_a_quoted_cell(load):
    assert places(load('Title;Info;Register;Type\n"a";"the "eco" mode";7;u8\n')) == {"a": ("holding", 7)}


def test_an_error_in_the_first_cell_is_no_comment(load):
    assert "row 2: its first cell is an error" in refusal(
        load, "Register,Title,Type\n#REF!,a,floatbe\n2,b,u16"
    )


def test_a_reserve_is_not_a_reserved_address(load):
    assert list(load("name,address,type\nReserve power,1-2,u32\nReserve 2,3-9,u16").points) == [
        "Reserve power"
    ]


def test_spare_cells(load):
    text = "name,address,type\na,0,u16,see page 4\nb,1,u16\n"
    assert list(load(text, columns=offered(refusal(load, text), "columns")).points) == ["a", "b"]


def test_hex_without_a_prefix(load):
    text = "name,address,type\na,0010,u16\nb,001A,u16"
    profile = load(text, columns=offered(refusal(load, text), "columns"))
    assert places(profile) == {"a": ("holding", 16), "b": ("holding", 26)}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"columns": {"nam": 1}}, "did you mean 'name'"),
        ({"columns": {"name": "Nom"}}, "no column has the heading 'Nom'"),
        ({"columns": {"name": 0}}, "a number from 1 to 3"),
        ({"columns": ["name"]}, "columns must be a table"),
        ({"scaling": "add"}, "scaling must be 'multiply' or 'divide'"),
        ({"sheet": "One"}, "'sheet' is not valid for this kind of file"),
        ({"unit": 3}, "it has no unit 3"),
    ],
)
def test_bad_settings(load, settings, message):
    with pytest.raises(mb.ProfileError, match=message):
        load("name,address,type\na,0,u16", **settings)


@pytest.mark.parametrize(
    ("cell", "table"),
    [
        ("analog_output_holding_registers", "holding"),
        ("Holding Register (4x)", "holding"),
        ("4xxxx", "holding"),
        ("analog_input_registers", "input"),
        ("04 Input Register", "input"),
        ("discrete_output_coils", "coils"),
        ("Coil Status", "coils"),
        ("discrete_input_contacts", "discrete"),
        ("Input Status", "discrete"),
    ],
)
def test_the_long_names_of_tables(load, cell, table):
    type_name = "u16" if table in ("holding", "input") else "bool"
    assert places(load(f"Title,Address,Type,Table\na,3,{type_name},{cell}\n")) == {"a": (table, 3)}


@pytest.mark.parametrize(("heading", "cell"), [("Table", "Analog input"), ("Byte order", "Motorola")])
def test_a_setting_can_replace_a_column_that_is_not_understood(load, heading, cell):
    text = f"Title,Address,Type,{heading}\na,3,u32,{cell}\n"
    columns = offered(refusal(load, text), "columns")
    assert read(load(text, columns=columns, table="input", order="CDAB"), "a", 1, 0) == 1


def test_a_column_that_says_whether_words_are_swapped(load):
    text = "Title,Address,Type,Mixed Endian\na,0,u32,TRUE\nb,2,u32,FALSE\nc,4,u16,TRUE\nd,5,u64,TRUE\n"
    profile = load(text, columns=offered(refusal(load, text), "columns"))
    registers = {"a": (1, 0), "b": (0, 1), "c": (1,), "d": (1, 0, 0, 0)}
    assert [read(profile, name, *each) for name, each in registers.items()] == [1] * 4
    message = refusal(load, text.replace("Mixed Endian", "Word swap"), columns={"order": "Word swap"})
    assert "row 5: the words of a uint64 can be swapped in several ways" in message


def test_the_codes_of_struct_as_types(load):
    text = "Title,Modbus Register,Point Address\na,>H,0\nb,>h,1\nc,<I,2\nd,<h,4\n"
    profile = load(text, columns=offered(refusal(load, text), "columns"))
    registers = {"a": (0xFFFF,), "b": (0xFFFF,), "c": (0x0100, 0), "d": (0xFEFF,)}
    assert [read(profile, name, *each) for name, each in registers.items()] == [65535, -1, 1, -2]


def test_type_names_that_differ_only_in_case(load):
    text = "Title,Address,Type\na,0,H\nb,1,h\n"
    profile = load(text, types={"H": "uint16", "h": "int16"})
    assert [read(profile, name, 0xFFFF) for name in "ab"] == [65535, -1]
    assert "row 3: unknown type 'h'" in refusal(load, text, types={"H": "uint16"})


def test_an_exponent_that_a_formula_names(load):
    profile = load("Title,Address,Type,Transform\namps,0,u16,scale_reg_pow_10(sf)\nsf,1,i16,\n")
    assert read(profile, "amps", 1234, 0xFFFE) == 12.34


def test_a_better_column_of_names_is_offered(load, caplog):
    text = "Variable name,Register,Type,Documented\n,0,u16,Volts\n,1,u16,Amps\nmine,2,u16,Watts\n"
    load(text)
    (warning,) = (each for each in caplog.messages if "no name" in each)
    assert list(load(text, columns=offered(warning, "columns")).points) == ["Volts", "Amps", "Watts"]


@pytest.mark.parametrize("heading", ["Scale Unit", "Dimension"])
def test_factors_in_units_under_an_unknown_heading(load, heading):
    text = f"Title,Address,Type,{heading}\na,0,u16,0.1V\nb,1,u16,W\n"
    profile = load(text, columns=offered(refusal(load, text), "columns"))
    assert [read(profile, name, 2301) for name in "ab"] == [230.1, 2301]


def test_a_scale_that_has_its_units(load):
    text = "Title,Address,Type,Resolution,Unit\na,0,u16,0.1 V,V\nb,1,u16,10Wh,\n"
    profile = load(text)
    assert [(read(profile, name, 23), profile.points[name].units) for name in "ab"] == [
        (2.3, "V"),
        (230, "Wh"),
    ]
    assert "row 3" in refusal(load, text.replace("10Wh,", "10Wh,kWh"))
