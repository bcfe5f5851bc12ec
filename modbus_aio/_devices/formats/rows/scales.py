"""A point's scale, offset and units, from all the columns that can have a say in them."""

import re
from contextlib import suppress
from fractions import Fraction

from ...._stack.arguments import integer
from ...._stack.hints import compose
from ...profiles.advice import setting
from ...profiles.report import Row
from ..file_error import FileError
from ..point_list import Keys
from .column_guesses import has_fixed_points
from .formulas import Formula, parse_formula
from .headed_sheet import Listing
from .headings import remark_in, squeeze
from .numerals import decimal_mark, parse_integer, parse_number
from .records import Record, Records
from .unit_factors import hints_at_factor, split_factor

# The key under which an exponent's address waits until the points have their names.
EXPONENT_AT = "exponent_at"

_TWO_POINTS = ("raw_low", "raw_high", "scaled_low", "scaled_high")


class Scales:
    def __init__(self, listing: Listing, records: Records) -> None:
        self._listing = listing
        numbers = (
            record.get(key, "") for record in records.values() for key in ("scale", "divisor", "offset")
        )
        self.mark = listing.source.decimal or decimal_mark(numbers)
        self._divides = listing.scaling == "divide"
        self._names = {record.get("name") for record in records.values()}
        self._has_formats = has_fixed_points([record.get("decimals", "") for record in records.values()])
        self._factors: set[Fraction] = set()

    def keys(self, row: int, record: Record) -> Keys:
        keys: Keys = {}
        formula = self._by_columns(record, keys)
        if "formula" in record:
            stated, formula = formula, self._by_formula(record["formula"], keys)
            if stated not in (Formula(Fraction(1)), formula):
                raise ValueError(
                    "it has a formula beside its scale or offset, which may or may not replace them"
                )
        formula = self._with_units(row, record, formula, keys)
        numbers = {"scale": formula.scale, "offset": formula.offset, EXPONENT_AT: formula.exponent_at}
        usual = {"scale": 1, "offset": 0, EXPONENT_AT: None}
        return {key: number for key, number in numbers.items() if number != usual[key]} | keys

    def number(self, what: str, cell: str) -> Fraction:
        # Between commas, a lone point is a decimal point.
        usual = "." if self._listing.sheet.delimiter == "," and "," not in cell else None
        return parse_number(f"the {what}", cell, self.mark or usual)

    def check_direction(self) -> None:
        """Half of all makers divide by their factor. Call this after `keys`."""
        listing, factors = self._listing, self._factors - {1}
        heading = listing.heading_of("scale")
        if listing.scaling or not factors or squeeze(heading).startswith("multipl"):
            return
        # Our own key multiplies, but nobody can mean that by a column that has only 10s and 100s.
        if squeeze(heading) == "scale" and not remark_in(heading) and min(map(abs, factors)) <= 1:
            return
        example = min(factors, key=lambda each: abs(each - 10))
        listing.doubt(
            f"{listing.label(listing.columns['scale'])} may multiply or divide"
            + ", and is taken to multiply" * listing.is_format_1,
            listing.header_place,
            compose(
                f"If 523 with {float(example):g} means {float(523 / example):g}, give ",
                setting(scaling="divide"),
                f". If it means {float(523 * example):g}, give ",
                setting(scaling="multiply"),
            ),
        )

    def _by_formula(self, cell: str, keys: Keys) -> Formula:
        # As in VOLTTRON's tables.
        found = re.fullmatch(r"scale_reg_pow_10\((.+)\)", cell)
        if found and found[1] in self._names and "exponent_from" not in keys:
            keys["exponent_from"] = found[1]
            return Formula(Fraction(1))
        return parse_formula(cell)

    def _by_columns(self, record: Record, keys: Keys) -> Formula:
        formula = self._by_scale(record, keys) if "scale" in record else Formula(Fraction(1))
        if "divisor" in record:
            formula = formula.times(1 / self._factor("divisor", record["divisor"]))
        for key, sign in (("decimals", -1), ("exponent", 1)):
            if key in record:
                power = integer(f"the {key}", self._power(key, record[key]), -30, 30)
                formula = formula.times(Fraction(10) ** (sign * power))
        if "offset" in record:
            formula = formula._replace(offset=formula.offset + self.number("offset", record["offset"]))
        return formula

    def _by_scale(self, record: Record, keys: Keys) -> Formula:
        cell = record["scale"]
        if cell.lower() == "linear" and all(key in record for key in _TWO_POINTS):
            return self._through_two_points(record)
        try:
            factor = self._factor(
                "scale", re.sub(r"^[xX\u00d7*] ?", "", cell) if cell[0] in "xX\u00d7*" else cell
            )
        except ValueError:
            if cell in self._names:
                # As in SunSpec's tables.
                keys["exponent_from"] = cell
                return Formula(Fraction(1))
            if (
                (found := split_factor(cell))
                and found.is_plain
                and record.get("units", found.units) == found.units
            ):
                # A step such as 0.1 V can only multiply.
                keys["units"] = found.units
                return Formula(self._factor("scale", found.factor))
            with suppress(ValueError):
                return parse_formula(re.sub("^[/÷]", "x/", cell))
            raise
        self._factors.add(factor)
        return Formula(1 / factor if self._divides else factor)

    def _power(self, key: str, cell: str) -> int:
        # SMA names formats instead. Of those, FIX2 has two decimals and a temperature has one.
        if key == "decimals" and cell[0].isalpha() and self._has_formats:
            return int(cell[3]) if re.fullmatch("FIX[0-9]", cell) else int(cell == "TEMP")
        return parse_integer(f"the {key}", cell, self.mark)

    def _factor(self, what: str, cell: str) -> Fraction:
        if not (factor := self.number(what, cell)):
            raise ValueError(f"the {what} must not be 0")
        return factor

    def _through_two_points(self, record: Record) -> Formula:
        raw_low, raw_high, low, high = (self.number(key, record[key]) for key in _TWO_POINTS)
        if raw_low == raw_high:
            raise ValueError("raw_low and raw_high must differ")
        scale = (high - low) / (raw_high - raw_low)
        return Formula(scale, low - raw_low * scale)

    def _with_units(self, row: int, record: Record, formula: Formula, keys: Keys) -> Formula:
        """Moves a factor, as in 0.1V, from the units to the scale."""
        listing, units = self._listing, record.get("units", "")
        found, is_literal = split_factor(units), "literal_units" in listing.named
        if found and not is_literal and (not listing.is_format_1 or "units" in listing.named):
            factor = self._factor("factor in the units", found.factor)
            if formula.scale not in (1, factor):
                raise self._unclear(f"the factor in the units {units!r:.60} is not its scale")
            if not found.is_plain:
                raise self._unclear(f"the units {units!r:.60} may mean to multiply or to divide")
            formula, units = formula if formula.scale == factor else formula.times(factor), found.units
        elif not (found or is_literal) and formula.scale == 1 and hints_at_factor(units):
            cause = f"the factor in the units {units!r:.60} is not applied"
            listing.report.warn(cause, Row(row), self._how_to_keep_units())
        if units:
            keys["units"] = units
        return formula

    def _unclear(self, cause: str) -> FileError:
        return FileError(cause, advice=self._how_to_keep_units())

    def _how_to_keep_units(self) -> str:
        keeping = self._listing.naming(literal_units=self._listing.columns["units"])
        return compose("To take all units as mere text, give ", keeping)
