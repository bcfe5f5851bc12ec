"""Scale and offset, in exact arithmetic: 2345 scaled by 0.1 is 234.5, and writing 234.5 gives 2345."""

import math
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

_LARGEST = 10**60
# What float arithmetic leaves over, as in 0.1 + 0.2.
_ROUNDING_NOISE = Fraction(1, 10**14)


def as_number(name: str, value: Any) -> int | float | Fraction:
    if isinstance(value, Fraction):
        return value
    if isinstance(value, Decimal) and value.is_finite() and value and abs(value.adjusted()) < 100:
        return Fraction(value)
    if not isinstance(value, Real | Decimal):
        raise TypeError(f"{name} must be a number, not {value!r}")
    return int(value) if isinstance(value, Integral) else float(value)


def exact(name: str, value: Any) -> Fraction:
    """The number as it was written: 0.1 is one tenth."""
    number = as_number(name, value)
    if not -_LARGEST < number < _LARGEST:
        raise ValueError(f"{name} must be a finite number below 1e60")
    return Fraction(repr(number)) if isinstance(number, float) else Fraction(number)


def plain(number: Fraction) -> int | float:
    return int(number) if number.denominator == 1 else float(number)


class Scaling:
    """value = raw * scale + offset"""

    __slots__ = ("_divisor", "_factor", "_powers", "_shift", "offset", "scale")

    def __init__(self, scale: Any, offset: Any) -> None:
        self.scale, self.offset = exact("scale", scale), exact("offset", offset)
        if abs(self.scale) * _LARGEST < 1:
            raise ValueError("scale must not be 0")
        if self.offset and abs(self.offset) * _LARGEST < 1:
            self.offset = Fraction(0)
        self._divisor = math.lcm(self.scale.denominator, self.offset.denominator)
        self._factor, self._shift = int(self.scale * self._divisor), int(self.offset * self._divisor)
        self._powers: dict[int, Scaling] = {}

    def __bool__(self) -> bool:
        return self.scale != 1 or self.offset != 0

    def apply(self, raw: float) -> float:
        scaled = raw * self._factor + self._shift
        return scaled if self._divisor == 1 else scaled / self._divisor

    def times_ten_to(self, exponent: int) -> "Scaling":
        if exponent not in self._powers:
            factor = Fraction(10) ** int(exponent)
            self._powers[exponent] = Scaling(self.scale * factor, self.offset * factor)
        return self._powers[exponent]

    def to_float(self, value: Any) -> float:
        """Raises OverflowError if a finite value would become infinite."""
        number = float(as_number("the value", value))
        raw = (number * self._divisor - self._shift) / self._factor
        if math.isinf(raw) and not math.isinf(number):
            raise OverflowError
        return raw

    def to_integer(self, value: Any, allowed: range, *, rounding: bool) -> int:
        """The nearest step. Without `rounding`, that must keep every digit of the value."""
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
    __slots__ = ()

    def apply(self, raw: float) -> float:
        # Even adding 0 would turn -0.0 into 0.0.
        return raw


_UNSCALED = _Unscaled(1, 0)


def parse_scaling(scale: Any, offset: Any) -> Scaling:
    return _UNSCALED if (scale, offset) == (1, 0) else Scaling(scale, offset)


def loses_digits(wanted: Fraction, stored: Fraction) -> bool:
    return abs(stored - wanted) > max(_half_last_digit(wanted), abs(wanted) * _ROUNDING_NOISE)


def _half_last_digit(number: Fraction) -> Fraction:
    decimals = next((n for n in range(18) if (number * 10**n).denominator == 1), 18)
    return Fraction(499, 1000 * 10**decimals)
