"""What a manual says in its text, and its table does not: the table, numbering, order and sizes.

Where the rows speak against our default, that is a doubt. Where they show nothing, and the headings are a
maker's rather than ours, a warning says what is assumed.
"""

from collections.abc import Sequence
from itertools import pairwise

from ...._stack.hints import compose, joined
from ...profiles.advice import one_of, setting
from ...values.types import parse_type
from ..point_list import Entry, Keys
from .headed_sheet import Listing
from .records import Records
from .sizes import STRING_LENGTH

_FIRST_DIGITS = {"coils": 0, "discrete": 1, "input": 3, "holding": 4}
_PLAIN_INTEGERS = {"int": "int32", "uint": "uint32"}


def check_conventions(listing: Listing, records: Records, entries: Sequence[Entry]) -> None:
    if not entries:
        return
    settings, points = listing.source.settings, [entry.keys for entry in entries]
    if settings.keys().isdisjoint(("numbering", "address_offset")):
        _check_numbering(listing, points)
    if not listing.string_length:
        _check_string_lengths(listing, entries)
    _check_plain_integers(listing, records, entries)
    has_table = "table" in settings or str(settings.get("numbering")) in ("40001", "400001")
    if not has_table and not any("table" in keys for keys in points):
        bools = " and the bools are coils" * any(keys["type"] == "bool" for keys in points)
        _assume(listing, f"the registers are holding registers{bools}", "table", "holding", "input")
    wide = (keys for keys in points if parse_type(keys["type"]).has_word_order)
    if "order" not in settings and any("order" not in keys for keys in wide):
        _assume(listing, "the high word comes first", "order", "ABCD", "CDAB")


def _assume(listing: Listing, assumption: str, key: str, *choices: str) -> None:
    if not listing.header.merit.is_format_1:
        listing.report.warn(
            f"it is assumed that {assumption}", advice=compose("Give ", one_of(key, *choices))
        )


def _check_numbering(listing: Listing, points: Sequence[Keys]) -> None:
    cells = listing.filled.get(listing.columns["address"], {}).values()
    is_hex = listing.hexadecimal or any(cell[:2].lower() == "0x" for cell in cells)
    usual_table = listing.source.settings.get("table")
    # Coils have such low numbers that they show nothing.
    telling = [keys for keys in points if keys["type"] != "bool" or keys["address"] > 10_000]
    fitting = [keys["address"] for keys in telling if _names_its_table(keys, usual_table)]
    if is_hex or 2 * len(fitting) <= len(telling):
        _assume(listing, "addresses count from 0", "numbering", "wire", "1-based")
        return
    lowest = min(fitting)
    as_they_are = compose("If they go on the wire as they are, give ", setting(numbering="wire"))
    hints = [
        compose("If 40001 is the first holding register, give ", setting(numbering="40001")),
        as_they_are,
    ]
    if lowest in (30_000, 40_000):
        hints = [
            as_they_are,
            compose(f"If {lowest} is the first register, give ", setting(address_offset=-lowest)),
        ]
    listing.doubt(
        f"addresses such as {lowest} may name the table with their first digit"
        + ", but are taken as they are" * listing.is_format_1,
        advice=joined(". ", hints),
    )


def _names_its_table(keys: Keys, usual_table: object) -> bool:
    digit = keys["address"] // (100_000 if keys["address"] >= 100_000 else 10_000)
    table = str(keys.get("table", usual_table)).partition("_")[0]
    possible = (1, 3, 4) if keys["type"] == "bool" else (3, 4)
    return digit in possible and digit == _FIRST_DIGITS.get(table, digit)


def _check_string_lengths(listing: Listing, entries: Sequence[Entry]) -> None:
    """The next point's address shows what the 6 in string[6] counts."""
    room = _room(entries)
    strings = [
        (entry, parse_type(entry.keys["type"]).size, room.get(_start(entry)))
        for entry in entries
        if entry.place in listing.stated_lengths
    ]
    for_registers = [(entry, size) for entry, size, space in strings if space == size > 1]
    for_bytes = [entry for entry, size, space in strings if space and space < size]
    if len(for_registers) > len(for_bytes):
        for entry, size in for_registers:
            cause = f"{entry.keys['type']!r} counts bytes, but the next point is {size} registers on"
            listing.doubt(cause, entry.place, STRING_LENGTH)
    elif strings and not for_bytes:
        _assume(listing, "a string's length counts bytes", "string_length", "bytes", "registers")


def _check_plain_integers(listing: Listing, records: Records, entries: Sequence[Entry]) -> None:
    """A PLC's INT has 16 bits, but a C programmer's has 32, and stands beside a SHORT."""
    given = listing.source.options.types or {}
    names = {f"row {row}": record.get("type", "").lower() for row, record in records.items()}
    unsettled = _PLAIN_INTEGERS.keys() - {str(name).lower() for name in given}
    plain = [entry for entry in entries if names[entry.place] in unsettled]
    if not plain:
        return
    room = _room(entries)
    spaces = [room[_start(entry)] for entry in plain if _start(entry) in room]
    if 1 not in spaces and (spaces.count(2) > 1 or not {"short", "ushort"}.isdisjoint(names.values())):
        wide = {names[entry.place]: _PLAIN_INTEGERS[names[entry.place]] for entry in plain}
        narrow = {name: meant.replace("32", "16") for name, meant in wide.items()}
        listing.doubt(
            f"{' and '.join(map(repr, wide))} may have 32 bits here, and not 16",
            plain[0].place,
            compose("Give ", one_of("types", {**given, **wide}, {**given, **narrow})),
        )


def _room(entries: Sequence[Entry]) -> dict[tuple[str, int], int]:
    """How far it is from each point to the next."""
    starts = sorted({_start(entry) for entry in entries})
    return {start: after[1] - start[1] for start, after in pairwise(starts) if start[0] == after[0]}


def _start(entry: Entry) -> tuple[str, int]:
    return entry.keys.get("table", ""), entry.keys["address"]
