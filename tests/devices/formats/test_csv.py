import codecs

import pytest

import modbus_aio as mb

from .stored import CLEAN, check_boiler

SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def each_row(change, text=CLEAN):
    return "".join(change(row) + "\n" for row in text.splitlines())


SAVED_AS = {
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": SEMICOLONS.replace("\n", "\r\n").encode("cp1252"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "sep line": "sep=;\n" + SEMICOLONS,
    "bars": CLEAN.replace(",", "|"),
    "quoted decimal commas": CLEAN.replace("0.1,", '"0,1",').replace("0.01,", '"0,01",'),
    "all quoted and spaced": each_row(lambda row: ", ".join(f'"{cell} "' for cell in row.split(","))),
    "titles": 'Boiler "B; rev. 2, draft\n\n,,,\n' + CLEAN,
    "empty rows and notes": CLEAN.replace("\nsetpoint", "\n\n,,,,,,,,\n  \n# Settings\nsetpoint") + "\n\x1a",
    "header repeated": CLEAN.replace("setpoint", CLEAN.splitlines()[0] + "\nsetpoint"),
    "columns reversed": each_row(lambda row: ",".join(reversed(row.split(",")))),
    "empty and foreign columns": each_row(lambda row: f",{row},remark,,"),
    "other headings": CLEAN.replace("name,address,type", "NAME,Address (dec),Data Type")
    .replace("units", "Unit"),
    "hex": CLEAN.replace(",16,", ",0x10,").replace("4112", "1010h").replace("4113", "16#1011"),
    "hex column": CLEAN.replace("address", "Address (hex)").replace("411", "101").replace("1012", "1010")
    .replace("1013", "1011").replace(",16,", ",10,").replace(",18,", ",12,"),
    "formatted numbers": SEMICOLONS.replace("4112", "4.112").replace("1000", "1.000")
    .replace(";16;", ";16,00;")
    .replace("-40", "\u221240").replace("0,01", "1,00E-02").replace("4113", "4\u00a0113"),
    "quotients and dashes": CLEAN.replace("0.1,", "1/10,").replace("coils,,,", "coils,-,N/A,"),
    "plc names": CLEAN.replace("float32", "REAL").replace("uint16", "U16").replace("int32", "DINT")
    .replace(",rw", ",R/W").replace(",r\n", ",RO\n").replace("holding", "Holding Register"),
}  # fmt: skip


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_map_reads_the_same_however_it_was_saved(load, form):
    check_boiler(load(SAVED_AS[form]))


def test_settings_decide_what_a_file_cannot_show(load):
    cyrillic = "name;address;type;scale\nрасход;0;u16;1.000".encode("cp1251")  # noqa: RUF001
    with pytest.raises(mb.ProfileError, match=r"line 2: .*code page"):
        load(cyrillic)
    with pytest.raises(mb.ProfileError, match=r"row 2: the scale '1\.000' may be 1 or 1000"):
        load(cyrillic, encoding="cp1251")
    for decimal, register in ((".", 1000), (",", 1)):
        profile = load(cyrillic, encoding="cp1251", decimal=decimal)
        assert mb.Simulator(profile, {"расход": 1000}).holding_registers[0] == register


@pytest.mark.parametrize(
    ("text", "encoding"), [("przepływ", "cp1250"), ("průtok", "cp1250"), ("流量", "gbk"), ("ροή", "cp1253")]
)
def test_another_code_page_is_not_taken_for_the_western_one(load, text, encoding):
    with pytest.raises(mb.ProfileError, match="code page"):
        load(f"name,address,type\n{text},0,u16".encode(encoding))


def test_western_names_need_no_setting(load):
    assert list(load("name,address,type\nTempérature,0,u16\nGröße,1,u16".encode("cp1252")).points) == [
        "Température",
        "Größe",
    ]


def test_bits_and_enums_in_a_map(load):
    profile = load("name,address,type,bit,enum\nrun,0,bool,15,\nmode,0,u16,0-1,0=off|2=auto")
    assert mb.Simulator(profile, {"run": True, "mode": "auto"}).holding_registers[0] == 0x8002


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"map\.csv: it has no header row"),
        ("title\nname,adress,type\na,0,u16", "row 2: the header has no column address"),
        ("name,address,type", "has 0 points"),
        ("name,address,type,scael\na,0,u16,2", "row 1: the column 'scael' may be meant as scale"),
        ("name,address,type,Gain\na,0,u16,10", "'Gain' may multiply or divide"),
        ("name,address,type,Address\na,0,u16,2", "both give the address"),
        ("name,address,type\na,0,u16\n\na,0,i16", "row 4, point 'a': row 2 has the same name and address"),
        ("name,address,type\n\nb,1,floot", r"map\.csv, row 3: unknown type 'floot'"),
        ("name,address,type\nSettings", "row 2: left out: titles and notes"),
        ("name,address,type,scale\na,0,u16,1,5", "row 2: it has more cells"),
        ("name,address,type\na,1A,u16", "row 2: the address must be a whole number, or hex"),
        ("name,address,type\na,1E2,u16", "the address must be"),
        ("name,address,type\na,7.5,u16", "the address must be"),
        ("name,address,type\na,-1,u16", "at least 0"),
        ("name,address,type\na,400001,u16", 'choose the numbering "400001"'),
        ("name,address,type\na,65535,float32", "past the last address"),
        ("name,address,type,scale\na,0,u16,=1+1", "the scale must be a number"),
        ("name,address,type,scale\na,0,u16,1/0", "the scale must be a number"),
        ("name,address,type,table\na,0,u16,3", "unknown table '3'"),
        ("name,address,type,table\na,0,u16,coils", "single bits"),
        ("name,address,type,table,access\na,0,u16,input,rw", "can be written"),
        ("name,address,type,access\na,0,u16,yes", "access must be"),
        ("name,address,type\na,0,string", "give the length"),
        ('name,address,type\n"a,0,u16\nb,1,u16', "row 2: its quotes are not paired"),
        ("name,address,type\na\x1b[2J,0,u16", "control characters"),
        ("PK\x03\x04", "save the sheet as CSV"),
    ],
)
def test_errors_in_a_map_name_the_file_the_row_and_the_cause(load, text, message):
    with pytest.raises(mb.ProfileError, match=message):
        load(text)
