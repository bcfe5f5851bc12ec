"""Finds in a workbook's XML what python-calamine omits: cells without a value, and an ods file's merges.

A cell has no value if it has an error, or a formula that was saved without its result. The library gives such
a cell as empty. In a column of scales, that would silently be read as a scale of 1.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from xml.etree.ElementTree import Element, iterparse

# A row and a column, from 0.
Cell = tuple[int, int]
# The first and the last cell of a merged range.
Merge = tuple[Cell, Cell]


def omissions(archive: zipfile.ZipFile, sheet: str) -> tuple[list[Cell], list[Merge]]:
    """A sheet's cells without a value, and the merged ranges that the library does not report."""
    is_ods = "content.xml" in archive.namelist()
    if not is_ods:
        return list(_valueless_in_xlsx(archive, sheet)), []
    valueless: list[Cell] = []
    merges: list[Merge] = []
    for (row, column), attributes in _cells_in_ods(archive, sheet):
        has_value = (
            attributes.get("value-type") not in (None, "error") and attributes.get("string-value") != ""
        )
        if "formula" in attributes and not has_value:
            valueless.append((row, column))
        rows = int(attributes.get("number-rows-spanned", 1))
        if rows > 1:
            merges.append(((row, column), (row + rows - 1, column)))
    return valueless, merges


def _valueless_in_xlsx(archive: zipfile.ZipFile, sheet: str) -> Iterator[Cell]:
    # A row or a cell may give its place in the attribute "r". Otherwise it follows the one before it.
    next_row = 0
    for cells in _elements(archive, _xlsx_part_of(archive, sheet), "row"):
        row = int(cells.attrib["r"]) - 1 if "r" in cells.attrib else next_row
        next_row = row + 1
        next_column = 0
        for cell in cells:
            column = _column_of(cell.attrib["r"]) if "r" in cell.attrib else next_column
            next_column = column + 1
            if _is_valueless_xlsx_cell(cell):
                yield row, column


def _xlsx_part_of(archive: zipfile.ZipFile, sheet: str) -> str:
    """The name of the file in the archive that has the sheet's cells."""
    sheets = (_attributes(each) for each in _elements(archive, "xl/workbook.xml", "sheet"))
    link = next(attributes["id"] for attributes in sheets if attributes["name"] == sheet)
    links = (_attributes(each) for each in _elements(archive, "xl/_rels/workbook.xml.rels", "Relationship"))
    target = next(attributes["Target"] for attributes in links if attributes["Id"] == link)
    return posixpath.join("/xl", target).lstrip("/")


def _is_valueless_xlsx_cell(cell: Element) -> bool:
    """A cell has its type in the attribute "t", its formula in the child "f", and its value in "v"."""
    cell_type = cell.get("t")
    if cell_type == "e":  # An error.
        return True
    if cell_type == "str":  # A formula that gives a text, which may well be empty.
        return False
    children = {_local_name(child.tag): child.text for child in cell}
    return "f" in children and not children.get("v")


def _column_of(reference: str) -> int:
    """The column of a reference such as "AB7", counted from 0."""
    number = 0
    for letter in re.sub("[^A-Z]", "", reference.upper()):
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _cells_in_ods(archive: zipfile.ZipFile, sheet: str) -> Iterator[tuple[Cell, dict[str, str]]]:
    """The place and the attributes of each cell. Of a cell that is repeated, only the first is given."""
    current_sheet = ""
    row = 0
    for event, element in iterparse(archive.open("content.xml"), ("start", "end")):
        tag = _local_name(element.tag)
        if event == "start" and tag == "table":
            current_sheet = _attributes(element).get("name", "")
            row = 0
        elif event == "end" and tag == "table-row":
            if current_sheet == sheet:
                column = 0
                for attributes in map(_attributes, element):
                    yield (row, column), attributes
                    column += int(attributes.get("number-columns-repeated", 1))
            row += int(_attributes(element).get("number-rows-repeated", 1))
            element.clear()


def _elements(archive: zipfile.ZipFile, part: str, tag: str) -> Iterator[Element]:
    """The elements with this tag in one file of the archive. Each is emptied after use, to save memory."""
    for _, element in iterparse(archive.open(part)):
        if _local_name(element.tag) == tag:
            yield element
            element.clear()


def _attributes(element: Element) -> dict[str, str]:
    return {_local_name(key): value for key, value in element.attrib.items()}


def _local_name(name: str) -> str:
    """An XML name without its namespace."""
    return name.rpartition("}")[2]
