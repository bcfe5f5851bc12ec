"""Applies what a file of format 1 says plainly, and the first release passed over.

That is a formula, a factor in the units, or limits, each in a row where nothing else bears on the scale.
Such a file must go on opening, so whatever is less plain is only warned of.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction

from ...._stack.hints import compose
from ...values.bounds import parse_limits
from ...values.scaling import parse_scaling
from ...values.types import parse_type
from ..point_list import Entry, Keys
from .column_guesses import may_be_meant_by
from .formulas import Formula, parse_formula
from .headed_sheet import Listing
from .headings import SCALE_KEYS, key_of
from .ignored_columns import offer_column
from .limits import ENDS, can_have_limits, offer_limits
from .records import Records
from .scales import Scales
from .unit_factors import hints_at_factor, split_factor

_BEAR_ON_SCALE = SCALE_KEYS | {"offset", "exponent_from", "decimals_from", "sign_from", "sign", "scaled_high"}
_DERIVED = ("exponent_from", "decimals_from", "sign_from", "units_from")


class Corrections:
    def __init__(self, listing: Listing) -> None:
        """Claims its columns, so that they are not listed as ignored."""
        self._listing = listing
        unused = listing.unused()
        keys = {at: key_of(listing.heading_at(at)) for at in unused}
        # Of two columns for one key, neither is plain.
        self._rivals = {key: [at for at in keys if keys[at] == key] for key in ("formula", *ENDS)}
        self._columns = {
            key: found[0]
            for key, found in self._rivals.items()
            if len(found) == 1 and key not in listing.columns
        }
        meant = {at: keys[at] or may_be_meant_by(listing.heading_at(at), unused[at]) for at in unused}
        self._other_factors = {
            at: key for at, key in meant.items() if key in _BEAR_ON_SCALE and at not in self._columns.values()
        }
        listing.explained.update(self._columns.values())
        self._applied: dict[str, list[str]] = {"formula": [], "units": [], "limits": []}

    def apply(self, records: Records, entries: Sequence[Entry]) -> None:
        listing, self._scales = self._listing, Scales(self._listing, records)
        self._rows = {f"row {row}": row for row in records}
        self._needed = {entry.keys[key] for entry in entries for key in _DERIVED if key in entry.keys}
        self._at_address: dict[tuple[object, int], list[Entry]] = {}
        for entry in entries:
            self._at_address.setdefault((entry.keys.get("table"), entry.keys["address"]), []).append(entry)

        unread = [entry for entry in entries if not self._take_formula(entry)]
        for entry in entries:
            self._take_factor_in_units(entry)
        unlimited = [entry for entry in entries if not self._take_limits(entry)]
        self._tell()
        if unread:
            offer_column(listing, "formula", self._columns["formula"], [entry.name for entry in unread])
        offer_limits(listing, {end: found[0] for end, found in self._rivals.items() if found}, unlimited)

    def _take_formula(self, entry: Entry) -> bool:
        """False if it has one that is left unread."""
        if not self._has_formula(entry):
            return True
        if self._has_factor(entry) or self._has_factor_in_units(entry):
            return False
        try:
            formula = parse_formula(self._cell(entry, self._columns["formula"]))
            keys = _scaling(entry, formula)
            if formula.exponent_at is not None:
                keys["exponent_from"] = self._exponent_of(entry, formula.exponent_at)
        except ValueError:
            return False
        self._correct("formula", entry, keys)
        return True

    def _take_factor_in_units(self, entry: Entry) -> None:
        listing, units = self._listing, entry.keys.get("units", "")
        if "units" in listing.named or not (found := split_factor(units)):
            return
        if found.is_plain and not (self._has_factor(entry) or self._has_formula(entry)):
            with suppress(ValueError):
                keys = _scaling(entry, Formula(self._scales.number("factor", found.factor)))
                self._correct("units", entry, keys | {"units": found.units})
                return
        at = listing.columns["units"]
        listing.report.warn(
            f"the factor in the units {units!r:.60} is not applied to the value",
            entry.where,
            compose(
                "To apply it, give ", listing.naming(units=at), ", or else ", listing.naming(literal_units=at)
            ),
        )

    def _take_limits(self, entry: Entry) -> bool:
        """False if it has some that are left unread."""
        usual = {"table": self._listing.source.settings.get("table", "")}
        rivals = [(end, at) for end in ENDS for at in self._rivals[end] if self._cell(entry, at)]
        if not rivals or not can_have_limits(usual | entry.keys):
            return True
        try:
            limits = {end: self._scales.number(end, self._cell(entry, at)) for end, at in rivals}
            bounds = parse_limits(*((entry.keys | limits).get(end) for end in ENDS))
        except ValueError:
            return False
        if bounds == (0, 0):
            return True
        is_scaled = self._has_factor(entry) or self._has_formula(entry) or self._has_factor_in_units(entry)
        shuts_out_a_label = bounds and not all(map(bounds.admits, _codes(entry)))
        is_stated_once = all(end in self._columns and end not in entry.keys for end in limits)
        if is_scaled or shuts_out_a_label or not is_stated_once:
            return False
        self._correct("limits", entry, limits)
        return True

    def _exponent_of(self, entry: Entry, address: int) -> str:
        found = self._at_address.get((entry.keys.get("table"), address), [])
        if len(found) != 1 or entry.name in self._needed:
            raise ValueError("no one point holds its exponent")
        source = found[0]
        is_scaled = self._has_factor(source) or self._has_formula(source) or self._has_factor_in_units(source)
        is_whole = _is_plain_number(source) and parse_type(source.keys["type"]).is_whole
        if is_scaled or not is_whole or source.keys.get("access") == "w" or "units_from" in source.keys:
            raise ValueError("its exponent is no plain whole number")
        return source.name

    def _has_formula(self, entry: Entry) -> bool:
        cell = self._cell(entry, self._columns.get("formula"))
        with suppress(ValueError):
            return bool(cell) and parse_formula(cell) != Formula(Fraction(1))
        return True

    def _has_factor_in_units(self, entry: Entry) -> bool:
        return hints_at_factor(entry.keys.get("units", ""))

    def _has_factor(self, entry: Entry) -> bool:
        """From a column that is read, or from one that is not and may matter."""
        return not entry.keys.keys().isdisjoint(_BEAR_ON_SCALE) or not all(
            re.fullmatch("|1([.,]0{1,2})?" if key in ("scale", "divisor") else "|0", self._cell(entry, at))
            for at, key in self._other_factors.items()
        )

    def _cell(self, entry: Entry, position: int | None) -> str:
        cells = {} if position is None else self._listing.filled[position]
        return cells.get(self._rows[entry.place], "")

    def _correct(self, what: str, entry: Entry, keys: Keys) -> None:
        entry.keys |= keys
        self._applied[what].append(entry.name)

    def _tell(self) -> None:
        listing, applied = self._listing, {what: names for what, names in self._applied.items() if names}
        if not applied:
            return
        subjects = {"formula": "the formula", "units": "the factor in the units", "limits": "min and max"}
        facts = (
            f"{subjects[what]} to {', '.join(f'{name!r:.80}' for name in names)}"
            for what, names in applied.items()
        )
        keys = ["formula"] * ("formula" in applied) + [*ENDS] * ("limits" in applied)
        ignored = [self._columns[key] for key in keys if key in self._columns]
        literal = {"literal_units": listing.columns["units"]} if "units" in applied else {}
        listing.report.warn(
            f"what release 0.1.0 ignored is now applied: {'; '.join(facts)}",
            advice=compose("To read the file as before, give ", listing.ignoring(*ignored, **literal)),
        )


def _scaling(entry: Entry, formula: Formula) -> Keys:
    """Raises ValueError if the point cannot have it."""
    if not (_is_plain_number(entry) and formula.scale):
        raise ValueError("only a number can be scaled")
    parse_scaling(formula.scale, formula.offset)
    numbers = {"scale": (formula.scale, 1), "offset": (formula.offset, 0)}
    return {key: number for key, (number, usual) in numbers.items() if number != usual}


def _is_plain_number(entry: Entry) -> bool:
    is_number = parse_type(entry.keys["type"]).is_number
    return is_number and entry.keys.keys().isdisjoint(("bit", "enum", "flags", "epoch"))


def _codes(entry: Entry) -> list[int]:
    return [int(code, 16 if "x" in code.lower() else 10) for code in map(str, entry.keys.get("enum", ()))]
