"""Workbooks made without the package's help. A merge is (top row, bottom row, column)."""

import io
import zipfile
from xml.sax.saxutils import escape, quoteattr

import openpyxl
import xlwt

_ODS = "application/vnd.oasis.opendocument.spreadsheet"
_NAMESPACES = " ".join(
    f'xmlns:{each}="urn:oasis:names:tc:opendocument:xmlns:{each}:1.0"'
    for each in ("office", "table", "text", "manifest")
)


def _saved(book):
    book.save(file := io.BytesIO())
    return file.getvalue()


def xlsx(sheets, merges=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for top, bottom, column in merges:
            sheet.merge_cells(None, top + 1, column + 1, bottom + 1, column + 1)
    return _saved(book)


def xls(sheets, merges=()):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name, cell_overwrite_ok=True)
        for top, bottom, column in merges:
            sheet.merge(top, bottom, column, column)
        for number, row in enumerate(rows):
            for column, cell in enumerate(row):
                if cell is not None:
                    sheet.write(number, column, cell)
    return _saved(book)


def ods(sheets, merges=()):
    spans = {(top, column): bottom - top + 1 for top, bottom, column in merges}

    def cell(value, span):
        start = "<table:table-cell" + (f' table:number-rows-spanned="{span}"' if span else "")
        if value is None:
            return f"{start}/>"
        if not isinstance(value, str):
            return f'{start} office:value-type="float" office:value="{value}"/>'
        if value.startswith("="):
            return f"{start} table:formula={quoteattr('of:' + value)}/>"
        lines = "".join(f"<text:p>{escape(line)}</text:p>" for line in value.split("\n"))
        return f'{start} office:value-type="string">{lines}</table:table-cell>'

    def row(number, values):
        cells = (cell(value, spans.get((number, column))) for column, value in enumerate(values))
        return f"<table:table-row>{''.join(cells)}</table:table-row>"

    return ods_of({name: "".join(row(*each) for each in enumerate(rows)) for name, rows in sheets.items()})


def ods_of(tables):
    """From the XML of each sheet's rows."""
    body = "".join(
        f"<table:table table:name={quoteattr(name)}>{xml}</table:table>" for name, xml in tables.items()
    )
    return zipped(
        {
            "mimetype": _ODS,
            "META-INF/manifest.xml": f"<manifest:manifest {_NAMESPACES}/>",
            "content.xml": f"<office:document-content {_NAMESPACES}><office:body><office:spreadsheet>{body}"
            "</office:spreadsheet></office:body></office:document-content>",
        }
    )


def zipped(parts):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, contents in parts.items():
            archive.writestr(name, contents)
    return file.getvalue()


def unzipped(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


WRITERS = {".xlsx": xlsx, ".xls": xls, ".ods": ods}
