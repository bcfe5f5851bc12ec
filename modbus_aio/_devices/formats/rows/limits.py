"""A point's limits for writes. Some makers give them in the point's units, and some as raw numbers."""

from collections.abc import Sequence
from fractions import Fraction

from ...._stack.errors import message_of
from ...._stack.hints import compose
from ...profiles.report import Row
from ...values.types import parse_type
from ..point_list import Entry, Keys
from .headed_sheet import Listing
from .headings import squeeze
from .records import Record
from .scales import EXPONENT_AT, Scales

ENDS = ("min", "max")


class Limits:
    def __init__(self, listing: Listing, scales: Scales) -> None:
        self._listing, self._scales = listing, scales
        self._is_named = not listing.named.isdisjoint((*ENDS, "raw_min", "raw_max"))
        # In a table that has our own keys throughout, they mean what they do in a profile.
        self._is_in_units = self._is_named or (
            listing.header.merit.is_format_1
            and all(squeeze(listing.heading_of(key)) in (key, "") for key in (*ENDS, "scale"))
            and "divisor" not in listing.columns
        )

    def keys(self, row: int, record: Record, others: Keys) -> Keys:
        """`others` are the point's other keys."""
        if not any(end in record or f"raw_{end}" in record for end in ENDS) or not can_have_limits(others):
            return {}
        try:
            limits = self._limits(record, others)
        except ValueError as error:
            if self._is_named:
                raise
            self._listing.report.warn(
                compose("its limits are not applied, since ", message_of(error)), Row(row)
            )
            return {}
        if limits and not self._is_in_units and _is_scaled(others) and not record.keys().isdisjoint(ENDS):
            cause = "its limits are not applied, since they may be raw numbers or in the point's units"
            self._listing.report.warn(cause, Row(row), _advice(self._listing, self._listing.columns))
            return {}
        return limits

    def _limits(self, record: Record, others: Keys) -> dict[str, Fraction]:
        raw = {end: self._scales.number(end, record[f"raw_{end}"]) for end in ENDS if f"raw_{end}" in record}
        limits = {end: self._scales.number(end, record[end]) for end in ENDS if end in record}
        if raw == {"min": 0, "max": 0} or limits == {"min": 0, "max": 0}:
            return {}
        if raw and ("exponent_from" in others or EXPONENT_AT in others):
            raise ValueError("raw limits do not go with an exponent")
        scale, offset = others.get("scale", 1), others.get("offset", 0)
        for end, number in raw.items():
            limits[end if scale > 0 else ENDS[end == "min"]] = number * scale + offset
        if len(limits) == len(ENDS) and limits["min"] > limits["max"]:
            raise ValueError("its min is above its max")
        return limits


def offer_limits(listing: Listing, columns: dict[str, int], entries: Sequence[Entry]) -> None:
    """For the points in a file of format 1 whose limits are not plain."""
    ends = {end: columns[end] for end in ENDS if end in columns}
    for entry in entries:
        listing.report.warn(
            "its limits are not applied to writes, as they never were in such a file",
            entry.where,
            compose(_advice(listing, ends), ". To do without, give ", listing.ignoring(*ends.values())),
        )


def _advice(listing: Listing, columns: dict[str, int]) -> str:
    ends = {end: columns[end] for end in ENDS if end in columns}
    as_raw = {f"raw_{end}": position for end, position in ends.items()}
    return compose(
        "If they are in the point's units, give ",
        listing.naming(**ends),
        ". If raw, ",
        listing.naming(**as_raw),
    )


def can_have_limits(keys: Keys) -> bool:
    is_read_only = keys.get("access") == "r" or keys.get("table") in ("input", "discrete")
    return (
        not is_read_only and parse_type(keys["type"]).is_number and keys.keys().isdisjoint(("bit", "epoch"))
    )


def _is_scaled(keys: Keys) -> bool:
    return not keys.keys().isdisjoint(("scale", "offset", "exponent_from", EXPONENT_AT))
