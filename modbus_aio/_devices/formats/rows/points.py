"""Describes one point for each row under the header."""

from collections.abc import Iterator

from ...profiles.description import Description
from ...profiles.report import Report, Row
from ...values.types import parse_type
from ..file_error import FileError
from ..file_format import Source
from ..point_list import Entry, as_bad_row, describe_entries, tell_apart
from . import iobroker
from .cells import one_line
from .column_questions import ask_about_columns
from .columns import assign_columns
from .format1_corrections import Corrections
from .headed_sheet import Listing
from .header_row import find_header
from .ignored_columns import list_ignored_columns
from .point_reader import PointReader
from .records import Records, read_records
from .scales import EXPONENT_AT
from .sheet import Sheet
from .signs_of_misreading import check_reading
from .unstated_settings import check_conventions

TABLE_OPTIONS = ("columns", "types", "scaling", "string_length", "w_means", "unit", "skip_bad_rows")


def describe_sheet(sheet: Sheet, source: Source, report: Report) -> Description:
    listing = Listing(sheet, find_header(sheet.rows.items(), source.options), source, report)
    if not listing.body and not listing.header.row:
        raise FileError("it has no header row, and no points")
    assign_columns(listing)
    if is_iobroker := iobroker.recognizes(listing):
        iobroker.claim_columns(listing)
    if not listing.is_format_1:
        ask_about_columns(listing)
    if "address" not in listing.columns or not ("type" in listing.columns or listing.usual_type):
        raise report.error()
    corrections = Corrections(listing) if listing.is_format_1 else None
    list_ignored_columns(listing)

    records = read_records(listing)
    entries = _entries(listing, iobroker.rewrite(records) if is_iobroker else records)
    if is_iobroker:
        iobroker.place_points(listing, entries)
    else:
        check_reading(listing, records, entries)
        check_conventions(listing, records, entries)
    if corrections:
        corrections.apply(records, entries)
    return describe_entries(entries, report)


def _entries(listing: Listing, records: Records) -> list[Entry]:
    reader, entries = PointReader(listing, records), []
    for row, record in records.items():
        name = str(one_line(record.get("name", "")))
        with as_bad_row(listing.report, Row(row), name):
            entries.append(Entry(Row(row), name, reader.keys(row, record)))
    reader.scales.check_direction()
    entries = tell_apart(list(_without_further_registers(entries, listing.report)))
    return _with_exponents_named(entries, listing.report)


def _without_further_registers(entries: list[Entry], report: Report) -> Iterator[Entry]:
    """Some makers give each register of a value its own row, with the name and the type merged over them."""
    above = Entry("", "", {"address": 0, "type": "bool"})
    for entry in entries:
        step = entry.keys["address"] - above.keys["address"]
        is_same = (entry.name, entry.keys["type"]) == (above.name, above.keys["type"])
        if is_same and 0 < step < parse_type(entry.keys["type"]).registers:
            report.leave_out("the further registers of the value above", entry.place)
        else:
            yield (above := entry)


def _with_exponents_named(entries: list[Entry], report: Report) -> list[Entry]:
    """A formula gives its exponent by address, and a profile by name."""
    at_address: dict[tuple[str | None, int], list[Entry]] = {}
    for entry in entries:
        at_address.setdefault((entry.keys.get("table"), entry.keys["address"]), []).append(entry)
    complete = []
    for entry in entries:
        if (address := entry.keys.pop(EXPONENT_AT, None)) is not None:
            found = at_address.get((entry.keys.get("table"), address), [])
            if len(found) != 1:
                report.bad_row(
                    f"its exponent is at {address}, where there are {len(found)} points", entry.where
                )
                continue
            entry.keys["exponent_from"] = found[0].name
        complete.append(entry)
    return complete
