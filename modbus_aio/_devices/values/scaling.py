"""Scale and offset, in exact arithmetic: 2345 scaled by 0.1 is 234.5, and writing 234.5 gives 2345."""

import math
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

# Exact numbers must be smaller than this, and a scale or an offset under its reciprocal counts as 0.
_LARGEST = 10**60
# A Decimal is taken as a float from this exponent on, since its exact fraction would have too many digits.
_MAX_EXACT_EXPONENT = 100
# The relative error that float arithmetic may leave, as in 0.1 + 0.2.
_ROUNDING_NOISE = Fraction(1, 10**14)
# A number with more decimals than this, such as 1/3, counts as having this many.
_MAX_DECIMALS = 18
# How far a stored value may be off, in units of the last digit. It is just under a half, so a tie is refused.
_LAST_DIGIT_TOLERANCE = Fraction(499, 1000)


def as_number(name: str, value: Any) -> int | float | Fraction:
    """Any kind of real number as one of these three. `name` is what a TypeError calls the value."""
    if isinstance(value, Fraction):
        return value
    if isinstance(value, Decimal) and _suits_a_fraction(value):
        return Fraction(value)
    if not isinstance(value, Real | Decimal):
        raise TypeError(f"{name} must be a number, not {value!r}")
    return int(value) if isinstance(value, Integral) else float(value)


def _suits_a_fraction(number: Decimal) -> bool:
    # A fraction has no infinity and no NaN, and would lose the sign of -0.
    if not number.is_finite() or number.is_zero():
        return False
    return abs(number.adjusted()) < _MAX_EXACT_EXPONENT


def exact(name: str, value: Any) -> Fraction:
    """The number as it was written: 0.1 is one tenth."""
    number = as_number(name, value)
    if not -_LARGEST < number < _LARGEST:
        raise ValueError(f"{name} must be a finite number below 1e60")
    return Fraction(repr(number)) if isinstance(number, float) else Fraction(number)


def plain(number: Fraction) -> int | float:
    """The fraction as an int if it is whole, and otherwise as a float."""
    return int(number) if number.denominator == 1 else float(number)


class Scaling:
    """Converts by `value = raw * scale + offset`. It is false if it changes nothing."""

    __slots__ = ("_divisor", "_factor", "_powers", "_shift", "offset", "scale")

    def __init__(self, scale: Any, offset: Any) -> None:
        self.scale, self.offset = exact("scale", scale), exact("offset", offset)
        if abs(self.scale) * _LARGEST < 1:
            raise ValueError("scale must not be 0")
        if self.offset and abs(self.offset) * _LARGEST < 1:
            self.offset = Fraction(0)
        # The same rule in whole numbers is `(raw * factor + shift) / divisor`. That is quicker than fractions
        # are, and rounds an integer's value only once.
        self._divisor = math.lcm(self.scale.denominator, self.offset.denominator)
        self._factor = int(self.scale * self._divisor)
        self._shift = int(self.offset * self._divisor)
        # The results of `times_ten_to`, by exponent.
        self._powers: dict[int, Scaling] = {}

    def __bool__(self) -> bool:
        return self.scale != 1 or self.offset != 0

    def apply(self, raw: float) -> float:
        """The value of a raw number. An int stays an int if the scale and the offset are whole."""
        scaled = raw * self._factor + self._shift
        return scaled if self._divisor == 1 else scaled / self._divisor

    def times_ten_to(self, exponent: int) -> "Scaling":
        """The scaling whose values are 10**exponent times as large."""
        if exponent not in self._powers:
            factor = Fraction(10) ** int(exponent)
            self._powers[exponent] = Scaling(self.scale * factor, self.offset * factor)
        return self._powers[exponent]

    def to_float(self, value: Any) -> float:
        """The raw float for a value. Raises OverflowError if a finite value would become infinite."""
        number = float(as_number("the value", value))
        raw = (number * self._divisor - self._shift) / self._factor
        if math.isinf(raw) and not math.isinf(number):
            raise OverflowError
        return raw

    def to_integer(self, value: Any, allowed: range, *, rounding: bool) -> int:
        """The raw integer that is nearest to a value. Without `rounding`, it must keep every digit."""
        wanted = exact("the value", value)
        steps = (wanted - self.offset) / self.scale
        raw = round(steps)
        if raw not in allowed:
            low, high = sorted(self.apply(each) for each in (allowed[0], allowed[-1]))
            raise ValueError(f"{plain(wanted)} does not fit: the range is {low} to {high}")
        if not rounding and loses_digits(wanted, raw * self.scale + self.offset):
            low, high = sorted(self.apply(each) for each in (math.floor(steps), math.ceil(steps)))
            raise ValueError(f"{plain(wanted)} does not fit: the nearest values are {low} and {high}")
        return raw


class _Unscaled(Scaling):
    """The scale 1 with the offset 0, which most values have."""

    __slots__ = ()

    def apply(self, raw: float) -> float:
        # Even adding 0 would turn -0.0 into 0.0.
        return raw


_UNSCALED = _Unscaled(1, 0)


def parse_scaling(scale: Any, offset: Any) -> Scaling:
    return _UNSCALED if (scale, offset) == (1, 0) else Scaling(scale, offset)


def loses_digits(wanted: Fraction, stored: Fraction) -> bool:
    """Whether `stored`, rounded to as many decimals as `wanted` has, is another number."""
    tolerance = max(_LAST_DIGIT_TOLERANCE / 10 ** _decimals_of(wanted), abs(wanted) * _ROUNDING_NOISE)
    return abs(stored - wanted) > tolerance


def _decimals_of(number: Fraction) -> int:
    for decimals in range(_MAX_DECIMALS):
        if (number * 10**decimals).denominator == 1:
            return decimals
    return _MAX_DECIMALS
