import struct
import sys

import pytest

from modbus_aio._devices.formats.workbook import process

from ...support.workbooks import WRITERS, ods_of, unzipped, xls, xlsx, zipped
from .readings import offered, places, read, refusal

HEADER = ["name", "address", "type", "scale"]
ONE_POINT = {"Map": [HEADER, ["a", 1, "u16", 0.1]]}
SHEET = "xl/worksheets/sheet1.xml"


def changed(part, old, new):
    parts = unzipped(xlsx(ONE_POINT))
    assert old in parts[part]
    return zipped(parts | {part: parts[part].replace(old, new)})


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_cell_merged_over_rows_holds_for_each(load, suffix):
    rows = [HEADER, ["a", 1, "u16", 0.1], ["b", 2, "u16", None], ["c", 3, "u16", None]]
    profile = load(WRITERS[suffix]({"Map": rows}, merges=[(1, 2, 3)]), suffix)
    assert [read(profile, name, 10) for name in "abc"] == [1, 1, 10]


def test_a_value_that_has_a_row_for_each_register(load, caplog):
    rows = [HEADER, ["energy", 1, "u32", 0.1], [None, 2], ["volts", 3, "u16"]]
    assert list(load(xlsx({"Map": rows}, merges=[(1, 2, 0), (1, 2, 2)]), ".xlsx").points) == [
        "energy",
        "volts",
    ]
    assert "row 3: left out: the further registers" in caplog.text


def test_the_one_sheet_with_points_is_taken(load, caplog):
    assert list(load(xlsx({"About": [["Rev", 1]], **ONE_POINT}), ".xlsx").points) == ["a"]
    assert "left out: the sheets ['About']" in caplog.text


def test_one_sheet_of_several(load):
    book = xlsx({**ONE_POINT, "Input registers": [HEADER, ["b", 2, "u16"]]})
    assert offered(refusal(load, book, ".xlsx"), "sheet") == "Map"
    for sheet in ("Input registers", 2):
        assert places(load(book, ".xlsx", sheet=sheet)) == {"b": ("input", 2)}
    assert "no sheet 'Nope'. Give sheet=\"Map\"" in refusal(load, book, ".xlsx", sheet="Nope")


def test_a_number_is_not_read_with_the_decimal_mark_of_the_texts(load):
    profile = load(xlsx({"Map": [HEADER, ["a", 1, "u16", "0,5"], ["b", 2, "u16", 1.234]]}), ".xlsx")
    assert (read(profile, "a", 2), read(profile, "b", 1000)) == (1, 1234)
    assert "row 2" in refusal(load, xlsx({"Map": [HEADER, ["a", 40.001, "u16"]]}), ".xlsx")


def test_a_formula_gives_its_saved_result(load):
    assert read(load(changed(SHEET, b"<v>0.1</v>", b"<f>1/2</f><v>0.1</v>"), ".xlsx"), "a", 10) == 1


@pytest.mark.parametrize(("suffix", "cell"), [(".xlsx", "=1/10"), (".xlsx", "#REF!"), (".ods", "=1/10")])
def test_a_cell_without_a_value_is_not_taken_as_empty(load, suffix, cell):
    book = WRITERS[suffix]({"Map": [HEADER, ["a", 1, "u16", cell]]})
    assert "row 2, point 'a': its scale is an error, or a formula" in refusal(load, book, suffix)


def test_an_error_in_an_xls_file_is_not_taken_as_empty(load):
    book = xls({"Map": [HEADER, ["a", 1, "u16", True]]})
    true, error = (
        struct.pack("<HHH", 0x0205, 8, 1) + b"\x03\x00\x11\x00" + end for end in (b"\1\0", b"\7\1")
    )
    assert true in book
    assert "row 2, point 'a': its scale is an error" in refusal(load, book.replace(true, error), ".xls")


def _repeated(rows, columns, text="x"):
    cell = f'<table:table-cell table:number-columns-repeated="{columns}" office:value-type="string">'
    cell += f"<text:p>{text}</text:p></table:table-cell>"
    return ods_of({"Map": f'<table:table-row table:number-rows-repeated="{rows}">{cell}</table:table-row>'})


FAR = b'<row r="%d"><c r="XFD%d"><v>1</v></c></row></sheetData>'
SWOLLEN = {
    "zip bomb.xlsx": lambda: changed(SHEET, b"<sheetData>", b"<sheetData>" + b" " * 130 * 2**20),
    "sparse.xlsx": lambda: changed(SHEET, b"</sheetData>", FAR % (300, 300)),
    "vast.xlsx": lambda: changed(SHEET, b"</sheetData>", FAR % (1048576, 1048576)),
    "sparse.xls": lambda: xls({"Map": [HEADER, *[[]] * 65000, [*[None] * 255, 1]]}),
    "repeated.ods": lambda: _repeated(5000, 1000),
    "full.ods": lambda: _repeated(1100, 1000),
    "vast.ods": lambda: _repeated(1000000, 16000),
    "text.ods": lambda: _repeated(1, 100, "x" * 2**20),
}


@pytest.mark.parametrize("name", SWOLLEN)
def test_a_workbook_that_swells_is_refused(load, name):
    assert "limit" in refusal(load, SWOLLEN[name](), f".{name.partition('.')[2]}").partition(": ")[2]


@pytest.mark.parametrize("data", [b"", b"name,address,type\na,0,u16", b"PK\3\4", zipped({"a": "b"})])
def test_what_is_no_workbook(load, data):
    assert "it is no workbook" in refusal(load, data, ".xlsx")


def test_the_time_is_limited(load, monkeypatch):
    monkeypatch.setattr(process, "MAX_SECONDS", 0)
    assert "takes longer to read" in refusal(load, xlsx(ONE_POINT), ".xlsx")


@pytest.mark.parametrize(("suffix", "library"), [(".xlsx", "python_calamine"), (".yaml", "ruamel.yaml")])
def test_a_missing_extra_is_named(load, monkeypatch, suffix, library):
    monkeypatch.setitem(sys.modules, library, None)
    assert "pip install '.[maps]'" in refusal(load, "modbus:", suffix)
