"""Decides which column gives which key: by the setting `columns` first, and then by the headings."""

from ...._stack.hints import compose
from ...profiles.advice import one_of
from ...profiles.spelling import did_you_mean
from ..file_error import FileError
from .format1_columns import format_1_columns
from .headed_sheet import Listing
from .headings import (
    KEYS,
    REQUIRED,
    counts_from_one,
    folded,
    is_hexadecimal,
    key_of,
    rank_of,
    squeeze,
)

_MOST_SHOWN = 50


def assign_columns(listing: Listing) -> None:
    listing.report.seen = _seen(listing)
    known = format_1_columns(listing)
    listing.is_format_1 = known is not None
    _take_named(listing)
    taken = {*listing.columns.values(), *listing.ignored}
    if known is None:
        known = _by_headings(listing, taken)
    else:
        known |= _harmless_additions(listing)
    listing.columns = {key: at for key, at in known.items() if at not in taken} | listing.columns

    heading = listing.heading_of("address")
    listing.hexadecimal |= is_hexadecimal(heading)
    if counts_from_one(heading) and "numbering" not in listing.source.settings:
        listing.report.refuse(
            f"the column {heading!r} seems to count from 1",
            listing.header_place,
            compose("Give ", one_of("numbering", "1-based", "wire")),
        )


def _seen(listing: Listing) -> str:
    sheet = f" of the sheet {listing.sheet.name!r:.80}" if listing.sheet.name else ""
    row, cells = listing.header.row, listing.header.cells
    if not row:
        row, cells = next(iter(listing.body.items()), (0, []))
    numbered = [f"{number} {cell!r:.60}" for number, cell in enumerate(cells, 1) if cell][:_MOST_SHOWN]
    what = "headings" if listing.header.row else "cells"
    return f"The {what} in row {row}{sheet} are: {', '.join(numbered)}" if numbered else ""


def _take_named(listing: Listing) -> None:
    for key, given in (listing.source.options.columns or {}).items():
        if key == "ignore":
            each_given = given if isinstance(given, list | tuple) else [given]
            listing.ignored.update(_position(listing, each) for each in each_given)
        elif key not in KEYS:
            advice = did_you_mean(str(key), KEYS)
            raise FileError(f"columns has no key {key!r}{advice}; its keys are {', '.join(KEYS)} and ignore")
        else:
            listing.hexadecimal |= key == "hex_address"
            plain_key = key.removeprefix("hex_").removeprefix("literal_")
            listing.columns[plain_key] = _position(listing, given)
            listing.named |= {key, plain_key}


def _position(listing: Listing, column: object) -> int:
    if type(column) is int and 1 <= column <= listing.width:
        return column - 1
    if not isinstance(column, str):
        raise FileError(
            f"a column is given by its heading, or by a number from 1 to {listing.width}: {column!r}"
        )
    found = listing.positions.get(folded(column), [])
    if len(found) != 1:
        cause = f"{len(found)} columns have the heading" if found else "no column has the heading"
        raise FileError(f"{cause} {column!r}: give one of those below, or a column's number")
    return found[0]


def _by_headings(listing: Listing, taken: set[int]) -> dict[str, int]:
    rivals: dict[str, list[int]] = {}
    for position, heading in enumerate(listing.header.cells):
        key = key_of(heading)
        # A whole header may be written as a comment, with the # before its first cell.
        is_wanted = key in REQUIRED or not heading.startswith("#")
        if key and is_wanted and key not in listing.columns and position not in taken:
            rivals.setdefault(key, []).append(position)
    if "divisor" in listing.named:
        rivals.pop("scale", None)
    return {key: _best(listing, key, positions) for key, positions in rivals.items()}


def _best(listing: Listing, key: str, positions: list[int]) -> int:
    best, *others = sorted(positions, key=lambda at: rank_of(listing.header.cells[at]))
    if others and squeeze(listing.header.cells[best]) == squeeze(listing.header.cells[others[0]]):
        listing.report.refuse(
            f"{listing.label(best)} and {listing.label(others[0])} both give the {key}",
            listing.header_place,
            compose("Give ", listing.naming(**{key: best}), " or ", listing.naming(**{key: others[0]})),
        )
    return best


def _harmless_additions(listing: Listing) -> dict[str, int]:
    """The columns that format 1 ignored, and that can be read without changing what the file means."""
    wanted = ["device_class"] + ["unit_id"] * (listing.source.options.unit is not None)
    keys = {key_of(each): at for at, each in enumerate(listing.header.cells) if not each.startswith("#")}
    return {key: keys[key] for key in wanted if key in keys}
