"""Lists the columns that are left out, and offers those that a file of format 1 could use."""

from collections.abc import Collection, Sequence

from ...._stack.hints import compose
from .column_guesses import has_fixed_points, is_harmless
from .headed_sheet import Listing
from .headings import FORMAT_1_KEYS, SCALE_KEYS, key_of

_MOST_SHOWN = 50


def list_ignored_columns(listing: Listing) -> None:
    ignored = []
    for position, cells in listing.unused().items():
        heading = listing.heading_at(position)
        if key := listing.is_format_1 and _key_not_read(listing, heading, cells):
            _offer(listing, key, position, cells)
        elif not (is_harmless(heading) and (heading or listing.is_format_1)):
            ignored.append(position)
    if ignored:
        headings = [listing.heading_at(position) or position + 1 for position in ignored]
        listing.report.warn(
            f"these columns are ignored (# before a heading says so): {headings!r:.1000}",
            advice=compose("So does ", listing.ignoring(*ignored[:_MOST_SHOWN])),
        )


def _key_not_read(listing: Listing, heading: str, cells: Collection[str]) -> str | None:
    """The key that the column stands for, if it is one that format 1 did not have."""
    key = "decimals" if has_fixed_points(cells) else key_of(heading)
    return key if key not in listing.columns and key not in FORMAT_1_KEYS.values() else None


def _offer(listing: Listing, key: str, position: int, cells: Collection[str]) -> None:
    if key == "unit_id" and len(set(cells)) == 1:
        return
    if key in ("min", "max"):
        return  # `format1_corrections.py` speaks of both at once.
    names = listing.filled.get(listing.columns.get("name", -1), {})
    offer_column(listing, key, position, [names[row] for row in listing.filled[position] if row in names])


def offer_column(listing: Listing, key: str, position: int, points: Sequence[str]) -> None:
    shown = ", ".join(f"{name!r:.80}" for name in points[:_MOST_SHOWN]) + " and more" * (
        len(points) > _MOST_SHOWN
    )
    effect = f", so these points are wrong if it applies: {shown}" if key in SCALE_KEYS else f" for {shown}"
    listing.report.warn(
        f"{listing.label(position)} is ignored, as it always was in such a file{effect}",
        listing.header_place,
        compose(
            "To use it, give ", listing.naming(**{key: position}), ", or else ", listing.ignoring(position)
        ),
    )
