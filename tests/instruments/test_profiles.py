import codecs
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import modbus_aio as mb

from ..support.clock import on_virtual_clock
from .devices import answering, instrument_facing, shown

# As users stored them with format 1. These files never change.
STORED = Path(__file__).with_name("format1")
CLEAN = (STORED / "boiler.csv").read_text("utf-8")
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def check_boiler(profile):
    @on_virtual_clock
    async def check():
        replies = {
            "04 0010 0003": "04 06 6000 C41C 0267",
            "03 1010 0003": "03 06 00FA FFFF FFFE",
            "01 0003 0001": "01 01 01",
        }
        async with instrument_facing(profile, answering(replies)) as (meter, _):
            assert shown(await meter.read()) == {
                "flow": (-625.5, "m³/h"),
                "temperature": (21.5, "°C"),
                "setpoint": (2.5, "bar"),
                "energy": (-2000, "Wh"),
                "pump": (True, ""),
            }

    check()
    assert [name for name, point in profile.points.items() if point.writable] == ["setpoint", "pump"]


def test_a_stored_csv_map_opens():
    check_boiler(mb.load_profile(STORED / "boiler.csv"))


@on_virtual_clock
async def test_a_stored_profile_of_format_1_opens():
    replies = {
        "03 000A 0004": "03 08 0000 0005 B043 0700",
        "03 0072 0002": "03 04 6000 C41C",
        "01 000A 0001": "01 01 01",
        "04 000A 0002": "04 04 82 3039 02",
    }
    async with instrument_facing(mb.load_profile(STORED / "every_key.toml"), answering(replies)) as (
        meter,
        _,
    ):
        assert shown(await meter.read()) == {
            "ranged": (-625.5, ""),
            "plain": (3.5, "V"),
            "text": ("°C", ""),
            "state": ("running", ""),
            "valve": (True, ""),
            "mass": (-123.45, "t"),
            "both": (-622, ""),
        }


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


def test_numbers_like_40001_are_wire_addresses_unless_chosen(load):
    text = "name,address,type\na,40001,u16\nb,30002,u16"
    assert [each.address for each in load(text).points.values()] == [40001, 30002]
    points = load(text, numbering=40001).points.values()
    assert [(each.table, each.address) for each in points] == [
        ("holding_registers", 0),
        ("input_registers", 1),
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
        ("name,address,type,Gain\na,0,u16,10", "'Gain' may be meant as scale"),
        ("name,address,type,Address\na,0,u16,2", "both give the address"),
        ("name,address,type\na,0,u16\n\na,1,u16", "row 4: the name 'a' is already in row 2"),
        ("name,address,type\n\nb,1,floot", r"map\.csv, row 3, point 'b': unknown type 'floot'"),
        ("name,address,type\nSettings", "row 2: it has no address or type"),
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


U16 = 'address = 0, type = "u16"'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[points", r"map\.toml: it is not valid TOML"),
        ("x = " + "[" * 5000, "nested too deeply"),
        (f"max_gap = 1\n[points]\na = {{ {U16} }}", "the key 'max_gap' is not valid here"),
        (f"[settings]\nmax_gaps = 1\n[points]\na = {{ {U16} }}", "did you mean 'max_gap'"),
        (f"[points]\n\na = {{ {U16}, scal = 2 }}", r"map\.toml, line 4, point 'a': .*did you mean 'scale'"),
        ('\n[points."b c"]\nadress = 1\ntype = "u16"', "line 3, point 'b c': address is missing .*'adress'"),
        ('[points]\na = { address = true, type = "u16" }', "address must be a whole number"),
        ("[points]\na = 1", "must be a table"),
        (f'[points]\na = {{ {U16}, sign_from = "a" }}', "depends on no other"),
        (f'[points]\na = {{ {U16}, decimals_from = "b" }}', "there is no point 'b'"),
        (f'[points]\na = {{ {U16}, units_from = "b" }}\nb = {{ {U16} }}', "enum of texts"),
        ('[points]\na = { sum = ["a"] }', "cannot be part of a sum"),
        (f'[points]\na = {{ {U16}, bit = 1, access = "w" }}', "mask_write"),
        (f'[points]\na = {{ {U16}, enum = {{ x = "y" }} }}', "code must be a whole number"),
        ('[blocks]\nb = { address = 0, count = 1 }\n[points]\na = { block = "b", byte = 1, type = "u16" }',
         "runs past the block"),
        (f"[ranges]\nr = {{ first = 0, last = 5 }}\ns = {{ first = 5, last = 9 }}\n[points]\na = {{ {U16} }}",
         "line 4, range 's': it overlaps the range r"),
        ('[ranges]\nr = { first = 1, last = 5 }\n[points]\na = { address = 0, type = "u32" }',
         "edge of a range"),
        ('[settings]\nmax_registers = 1\n[points]\na = { address = 0, type = "u32" }',
         "more than one request"),
        (f'[settings]\naddressing = "value"\n[points]\na = {{ {U16} }}\nb = {{ address = 0, type = "u32" }}',
         "another point makes address 0 2 bytes wide"),
    ],
    ids=lambda each: each[:30],
)  # fmt: skip
def test_errors_in_toml(toml, text, message):
    with pytest.raises(mb.ProfileError, match=message):
        toml(text)


@pytest.mark.parametrize(("text", "message"), [("", "format = 1"), ("format = 2", "upgrade modbus-aio")])
def test_the_format_version_is_checked(load, text, message):
    with pytest.raises(mb.ProfileError, match=message):
        load(text, ".toml")


def test_files_that_cannot_be_loaded(load, tmp_path):
    with pytest.raises(
        mb.ProfileError, match=r"neither a built-in profile \(ldg, ldg-packed, optisonic-v6\)"
    ):
        mb.load_profile("ldk")
    with pytest.raises(mb.ProfileError, match=r"none\.csv: it cannot be read: No such file"):
        mb.load_profile(tmp_path / "none.csv")
    with pytest.raises(mb.ProfileError, match="limit of 16 MiB"):
        load(CLEAN.encode().ljust(16 * 2**20 + 1, b"\n"))
    with pytest.raises(mb.ProfileError, match="the setting 'offset' is not valid"):
        mb.load_profile("ldg", offset=1)


@given(
    name=st.sampled_from(["boiler.csv", "every_key.toml"]),
    at=st.integers(0, 1200),
    cut=st.integers(0, 8),
    patch=st.binary(max_size=4) | st.text('"0123456789,.-=x \n', max_size=6).map(str.encode),
)
def test_a_damaged_file_loads_or_raises_profile_error(tmp_path_factory, name, at, cut, patch):
    data, path = (STORED / name).read_bytes(), tmp_path_factory.getbasetemp() / name
    at %= len(data)
    path.write_bytes(data[:at] + patch + data[at + cut :])
    try:
        assert mb.load_profile(path).points
    except mb.ProfileError as error:
        assert str(error).startswith(str(path))
