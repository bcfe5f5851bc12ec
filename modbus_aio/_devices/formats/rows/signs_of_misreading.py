"""Signs that the rows mean something other than we would read. Each gives an error or a warning."""

import re
from collections.abc import Sequence
from itertools import pairwise

from ...._stack.hints import compose
from ...profiles.advice import one_of, setting
from ...profiles.report import Row
from ..point_list import Entry
from .cells import words_in
from .column_guesses import likeliest
from .headed_sheet import Listing
from .records import Records
from .table_names import mentions_other_table, table_in_title
from .type_names import has_a_type

_FIRST_NUMBERS = {10001, 30001, 40001, 100001, 300001, 400001}
_TABLES = ("holding", "input", "coils", "discrete")


def check_reading(listing: Listing, records: Records, entries: Sequence[Entry]) -> None:
    _check_titles(listing, records)
    _check_bare_hex(listing, records)
    _check_offsets(listing, records, entries)
    _check_merged_tables(listing, records)
    _check_write_only(listing, records)
    _check_names(listing, records)


def _check_titles(listing: Listing, records: Records) -> None:
    """Titles give nothing to the points, unless they are just the name of a table."""
    has_table = "table" in listing.columns or not listing.source.settings.keys().isdisjoint(
        ("table", "numbering")
    )
    has_decimals = any(each["address"].isdigit() for each in records.values())
    may_be_hex = has_decimals and not listing.hexadecimal and "address" not in listing.named
    for row, cells in {0: [listing.sheet.name], **listing.sheet.rows}.items():
        is_above = row < listing.header.row
        if row and not is_above and (row not in listing.titles):
            continue
        title, place = " ".join(cells), Row(row) if row else f"sheet {listing.sheet.name!r:.80}"
        is_taken = not listing.is_format_1 and table_in_title(title)
        if row and is_above and has_a_type(cells) and not cells[0].startswith("#"):
            listing.report.warn("it is left out, since it is above the header", place)
        elif not has_table and not is_taken and mentions_other_table(title):
            cause = "it names a table, which the points do not take from it"
            listing.doubt(cause, place, compose("Give ", one_of("table", *_TABLES)))
        elif may_be_hex and is_above and re.search(r"\bhex", words_in(title)):
            listing.doubt("it speaks of hex, but the addresses look decimal", place, _hex_or_not(listing))


def _check_bare_hex(listing: Listing, records: Records) -> None:
    """Beside 001A, the address 0010 is not ten, so to skip the rows with letters would not do."""
    if listing.hexadecimal or not any(each["address"].isdigit() for each in records.values()):
        return
    for row, record in records.items():
        if re.fullmatch("[0-9A-Fa-f]{1,4}", cell := record["address"]) and not cell.isdigit():
            advice = compose("If they all are, give ", listing.naming(hex_address=listing.columns["address"]))
            listing.report.refuse(f"the address {cell!r} seems to be hex", Row(row), advice)
            return


def _hex_or_not(listing: Listing) -> str:
    at = listing.columns["address"]
    return compose(
        "If they are hex, give ",
        listing.naming(hex_address=at),
        ". If not, give ",
        listing.naming(address=at),
    )


def _check_offsets(listing: Listing, records: Records, entries: Sequence[Entry]) -> None:
    """Manuals also call the distance from 40001, or from the start of a block, an offset."""
    offsets = {entry.keys.get("offset", 0) for entry in entries}
    if "offset" not in listing.columns or "offset" in listing.named or not any(offsets):
        return
    at, place = listing.columns["offset"], listing.header_place
    advice = compose(
        "If it is part of the address, give ",
        listing.ignoring(at),
        ". If not, give ",
        listing.naming(offset=at),
    )
    bases = {entry.keys["address"] - entry.keys.get("offset", 0) for entry in entries}
    is_complete = all("offset" in record for record in records.values())
    if is_complete and (bases <= _FIRST_NUMBERS or (len(bases) == 1 and len(offsets) > 1)):
        cause = "the column offset follows the addresses, but an offset is added to the value"
        listing.report.refuse(cause, place, advice)
    elif len(offsets) > max(3, 2 * len(bases)):
        listing.doubt(
            "the column offset seems to follow the addresses, but is added to the value", place, advice
        )


def _check_merged_tables(listing: Listing, records: Records) -> None:
    """A spreadsheet saves a merged cell in its first row only."""
    if not listing.source.settings.keys().isdisjoint(("table", "numbering")):
        return
    for (_, above), (row, record) in pairwise(records.items()):
        if "table" not in record and not re.search(
            "hold|^(h|hr|4x|(fc)?0?3)$", above.get("table", "h").lower()
        ):
            cause = "it has no table, and does not take that of the row above"
            listing.doubt(cause, Row(row), compose("Fill it in, or give ", one_of("table", *_TABLES[:2])))
            return


def _check_write_only(listing: Listing, records: Records) -> None:
    """A maker who writes only R and W seldom means that the settings cannot be read back."""
    cells = {row: re.sub(r"\W", "", record.get("access", "")).lower() for row, record in records.items()}
    if listing.source.options.w_means or not {"rw", "wr", "readwrite"}.isdisjoint(cells.values()):
        return
    advice = compose(
        "If it can be read too, give ", setting(w_means="rw"), ". If not, give ", setting(w_means="w")
    )
    for row in (row for row, cell in cells.items() if cell in ("w", "write")):
        listing.report.warn("the access W is taken as write-only, so it is never read", Row(row), advice)


def _check_names(listing: Listing, records: Records) -> None:
    """Some tables have a column for the user's own names, which is nearly empty, beside the maker's."""
    if "name" in listing.named or 2 * sum("name" in record for record in records.values()) >= len(records):
        return
    if (at := likeliest("name", listing.unused())) is not None:
        cause = f"most points have no name, and {listing.label(at)} looks like it"
        listing.report.warn(cause, advice=compose("If that is right, give ", listing.naming(name=at)))
