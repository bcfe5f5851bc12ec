"""The tables that ioBroker's Modbus adapter exports. Their rows are put in the words of any other table."""

import re
from contextlib import suppress

from ...._stack.hints import compose
from ...._stack.pdu.numbering import parse_table
from ...profiles.advice import one_of
from ..file_error import FileError
from ..point_list import Entry
from .headed_sheet import Listing
from .numerals import parse_number
from .records import Record, Records

_COLUMNS = {"len": "length", "poll": "polled"}
# These say how ioBroker shows a value, and when it writes one.
_OWN_AFFAIRS = ("role", "room", "wp", "cw", "isscale")
# The alias of each table's first address.
_FIRST_ALIAS = {"coils": 1, "discrete": 10001, "input": 30001, "holding": 40001}
_TYPES: dict[str, Record] = {
    "stringle": {"type": "string", "order": "BADC"},
    "string16": {"type": "string", "encoding": "utf-16-be"},
    "string16le": {"type": "string", "encoding": "utf-16-le"},
    "rawhex": {"type": "bytes"},
    "signExtendedInt8be": {"type": "int8", "fills_register": "true"},
    "signExtendedInt8le": {"type": "int8", "order": "BA", "fills_register": "true"},
    **{f"{name}sb": {"type": name, "order": "BADC"} for name in ("uint32", "int32", "float")},
}


def recognizes(listing: Listing) -> bool:
    headings = set(_headings(listing))
    is_its_header = "_address" in headings or {"address", "role", "room"} <= headings
    return is_its_header and not headings.isdisjoint(_OWN_AFFAIRS) and not listing.is_format_1


def _headings(listing: Listing) -> list[str]:
    return [heading.lower() for heading in listing.header.cells]


def claim_columns(listing: Listing) -> None:
    for position, heading in enumerate(_headings(listing)):
        if heading in _COLUMNS and position not in listing.ignored:
            listing.columns.setdefault(_COLUMNS[heading], position)
    listing.explained |= {at for at, heading in enumerate(_headings(listing)) if heading in _OWN_AFFAIRS}
    # Its coils and discrete inputs have no column for the type.
    listing.usual_type = "uint16" if "type" in listing.columns else "bool"
    listing.scaling = listing.scaling or "multiply"
    listing.string_length = listing.string_length or "registers"


def rewrite(records: Records) -> Records:
    return {row: _rewritten(record) for row, record in records.items()}


def _rewritten(record: Record) -> Record:
    name = record.get("type", "")
    record = record | _TYPES.get(name, {"type": name.removesuffix("str")} if name else {})
    is_text = record.get("type") in ("string", "bytes")
    # A formula replaces the factor and the offset, a factor of 0 is 1, and only text heeds its length.
    unused = {"scale", "offset", "formula"} if is_text else {"length"}
    if "formula" in record:
        unused |= {"scale", "offset"}
    with suppress(ValueError):
        if not parse_number("", record.get("scale", "1"), "."):
            unused.add("scale")
    # It takes either mark as the decimal one, so 1.000 is 1.
    for key in ("scale", "offset"):
        if re.fullmatch("-?[0-9]+[.,][0-9]{3}", record.get(key, "")):
            record[key] += "0"
    return {key: cell for key, cell in record.items() if key not in unused}


def place_points(listing: Listing, entries: list[Entry]) -> None:
    """Its files do not say which table they are for, or whether the addresses are aliases such as 40001."""
    settings, lowest = listing.source.settings, min((each.keys["address"] for each in entries), default=0)
    tables = _likely_tables(listing)
    has_aliases = str(settings.get("numbering")) == "40001"
    table = tables[0]
    if "table" in settings:
        try:
            table = parse_table(settings["table"]).partition("_")[0]
        except ValueError as error:
            raise FileError(str(error)) from None
    elif not (has_aliases and 0 <= lowest - _FIRST_ALIAS[table] < 9999):
        listing.report.refuse(
            "ioBroker's files do not name their table", advice=compose("Give ", one_of("table", *tables))
        )
    first = _FIRST_ALIAS[table]
    if lowest >= first and settings.keys().isdisjoint(("numbering", "address_offset")):
        listing.report.refuse(
            f"its addresses may be ioBroker's aliases, where {first} is address 0 on the wire",
            advice=compose(
                "If ioBroker is set to use aliases, give ",
                one_of("numbering", "40001"),
                ". If not, give ",
                one_of("numbering", "wire"),
            ),
        )
    for entry in entries:
        entry.keys["table"] = table
        # An alias may run on past 49999, which only six digits can say.
        if has_aliases and (item := entry.keys["address"] - first + 1) > 9999:
            entry.keys["address"] = (first - 1) * 10 + item


def _likely_tables(listing: Listing) -> list[str]:
    """The likelier comes first: only the tables that can be written have the column "poll"."""
    tables = ["holding", "input"] if "type" in listing.columns else ["coils", "discrete"]
    return tables if "poll" in _headings(listing) else tables[::-1]
