"""Finds in a workbook's XML what python-calamine omits: cells without a value, and an ods file's merges.

The library gives an error, and a formula that was saved without its result, as an empty cell. A scale would
then be 1.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from xml.etree.ElementTree import Element, iterparse

# A row and a column, from 0.
Cell = tuple[int, int]
# The first and the last cell.
Merge = tuple[Cell, Cell]


def omissions(archive: zipfile.ZipFile, sheet: str) -> tuple[list[Cell], list[Merge]]:
    unread: list[Cell] = []
    merges: list[Merge] = []
    if "content.xml" not in archive.namelist():
        return list(_unread_in_xlsx(archive, sheet)), merges
    for (row, column), keys in _cells_in_ods(archive, sheet):
        has_value = keys.get("value-type") not in (None, "error") and keys.get("string-value") != ""
        if "formula" in keys and not has_value:
            unread.append((row, column))
        if (rows := int(keys.get("number-rows-spanned", 1))) > 1:
            merges.append(((row, column), (row + rows - 1, column)))
    return unread, merges


def _unread_in_xlsx(archive: zipfile.ZipFile, sheet: str) -> Iterator[Cell]:
    sheets = (_keys(each) for each in _elements(archive, "xl/workbook.xml", "sheet"))
    link = next(keys["id"] for keys in sheets if keys["name"] == sheet)
    links = (_keys(each) for each in _elements(archive, "xl/_rels/workbook.xml.rels", "Relationship"))
    target = next(keys["Target"] for keys in links if keys["Id"] == link)
    row = -1
    for cells in _elements(archive, posixpath.join("/xl", target).lstrip("/"), "row"):
        row, column = int(cells.get("r", row + 2)) - 1, -1
        for cell in cells:
            column = _column_of(cell.get("r", "")) if "r" in cell.attrib else column + 1
            parts = {_local(part.tag): part.text for part in cell}
            if cell.get("t") == "e" or ("f" in parts and not parts.get("v") and cell.get("t") != "str"):
                yield row, column


def _column_of(reference: str) -> int:
    letters = re.sub("[^A-Z]", "", reference.upper())
    return sum(26**power * (ord(letter) - 64) for power, letter in enumerate(reversed(letters))) - 1


def _cells_in_ods(archive: zipfile.ZipFile, sheet: str) -> Iterator[tuple[Cell, dict[str, str]]]:
    row, name = 0, ""
    for event, element in iterparse(archive.open("content.xml"), ("start", "end")):
        if (event, _local(element.tag)) == ("start", "table"):
            row, name = 0, _keys(element).get("name", "")
        elif (event, _local(element.tag)) == ("end", "table-row"):
            column = 0
            for keys in map(_keys, element if name == sheet else ()):
                yield (row, column), keys
                column += int(keys.get("number-columns-repeated", 1))
            row += int(_keys(element).get("number-rows-repeated", 1))
            element.clear()


def _elements(archive: zipfile.ZipFile, part: str, tag: str) -> Iterator[Element]:
    for _, element in iterparse(archive.open(part)):
        if _local(element.tag) == tag:
            yield element
            element.clear()


def _keys(element: Element) -> dict[str, str]:
    return {_local(key): value for key, value in element.attrib.items()}


def _local(name: str) -> str:
    return name.rpartition("}")[2]
