"""Asks about the columns that are missing, and about unknown ones that may change values."""

import re
from collections.abc import Collection

from ...._stack.hints import compose, joined
from ...profiles.advice import setting
from .column_guesses import has_units_with_factors, likeliest, may_be_meant_by
from .headed_sheet import Listing
from .headings import REQUIRED, SCALE_KEYS
from .type_names import is_type

_NOT_FOR_COLUMNS = {
    "sign": "may give the sign, which belongs in the type, as in int16, or in the scale",
    "sum": "is a key of TOML profiles only",
}


def ask_about_columns(listing: Listing) -> None:
    """Refuses the file if a column is missing, or may matter.

    The listing then gets the likely columns, so that the same run finds what else is wrong.
    """
    causes, likely = _missing(listing)
    suspects = _suspects(listing, likely)
    causes += [f"{listing.label(position)} may be meant as {key}" for key, position in suspects.items()]
    if not causes:
        return
    likely |= suspects
    if not listing.header.row and (units := _likeliest(listing, "units", likely)) is not None:
        likely["units"] = units
    hints = [compose("If that is right, give ", listing.naming(**likely))] if likely else []
    if suspects:
        hints.append(compose("To leave a column out, give such as ", listing.ignoring(*suspects.values())))
    for key in (key for key in _missing_keys(listing) if key not in likely):
        advice = compose("Name its column, as in ", setting(columns={key: "HEADING"}))
        if key == "type":
            advice = compose(advice, ", or for one type throughout ", setting(types={"": "uint16"}))
        hints.append(advice)
    listing.report.refuse("; ".join(causes), listing.header_place, joined(". ", hints))
    listing.columns |= likely


def _missing_keys(listing: Listing) -> list[str]:
    return [
        key for key in REQUIRED if key not in listing.columns and not (key == "type" and listing.usual_type)
    ]


def _missing(listing: Listing) -> tuple[list[str], dict[str, int]]:
    """The complaint, if there is one, and the likely columns."""
    columns = listing.columns
    if "type" in columns and "type" not in listing.named and not listing.source.options.types:
        # "Type" also heads tables and access, beside a column that has the types.
        has_types = any(map(is_type, set(listing.filled.get(columns["type"], {}).values())))
        if not has_types and _likeliest(listing, "type", {}) is not None:
            del columns["type"]
    if not (missing := _missing_keys(listing)):
        return [], {}
    likely: dict[str, int] = {}
    for key in reversed(missing):
        stand_in = columns.get({"name": "description", "address": "offset"}.get(key, ""))
        position = _likeliest(listing, key, likely) if stand_in is None else stand_in
        if position is not None:
            likely = {key: position} | likely
    if likely.get("address", -1) == columns.get("offset"):
        del columns["offset"]
    what = (
        "the header has no column" if listing.header.row else "it has no header row, so no column gives the"
    )
    guesses = (f"{listing.label(position)} looks like the {key}" for key, position in likely.items())
    return [f"{what} {' or '.join(missing)}", *guesses], likely


def _likeliest(listing: Listing, key: str, likely: dict[str, int]) -> int | None:
    if key in listing.columns and key != "type":
        return None
    unused = listing.unused()
    return likeliest(key, {at: cells for at, cells in unused.items() if at not in likely.values()})


def _suspects(listing: Listing, likely: dict[str, int]) -> dict[str, int]:
    suspects: dict[str, int] = {}
    is_scaled = bool(SCALE_KEYS.intersection(listing.columns))
    for position, cells in listing.unused().items():
        key = may_be_meant_by(listing.heading_at(position), cells)
        if "units" not in listing.columns and has_units_with_factors(cells):
            key = "units"
        if not key or position in likely.values():
            continue
        if key in _NOT_FOR_COLUMNS:
            cause = f"{listing.label(position)} {_NOT_FOR_COLUMNS[key]}"
            listing.report.refuse(cause, listing.header_place, compose("Give ", listing.ignoring(position)))
        elif key in listing.columns or key in suspects:
            continue
        elif not (key in SCALE_KEYS and is_scaled) or (key == "divisor" and _has_factors(cells)):
            suspects[key] = position
    return suspects


def _has_factors(cells: Collection[str]) -> bool:
    return any(re.fullmatch("[0-9.,]+", cell) and cell not in ("0", "1") for cell in cells)
