"""A lowest and a highest value: the limits of a write, or what a reading is clamped to."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

from .scaling import as_number, plain

# The relative error that float arithmetic may leave, as in 0.1 + 0.2. A value may exceed a limit by that.
_ROUNDING_NOISE = 1e-15


class Bounds(NamedTuple):
    """Both ends are included. An end that is not limited is infinite."""

    low: float
    high: float

    def __str__(self) -> str:
        if self.high == math.inf:
            return f"at least {self.low}"
        if self.low == -math.inf:
            return f"at most {self.high}"
        return f"{self.low} to {self.high}"

    def admits(self, value: Any) -> bool:
        """Whether the value lies within the bounds, or misses them only by a float's rounding."""
        number = _as_int_or_float("the value", value)
        nearest = self.clamp(number)
        if nearest == number:
            return True
        return isinstance(number, float) and math.isclose(number, nearest, rel_tol=_ROUNDING_NOISE)

    def clamp(self, value: float) -> float:
        """The nearest value within the bounds. A float stays a float, and NaN stays NaN."""
        if value < self.low:
            nearest = self.low
        elif value > self.high:
            nearest = self.high
        else:
            return value
        return float(nearest) if isinstance(value, float) else nearest


UNBOUNDED = Bounds(-math.inf, math.inf)


def parse_limits(low: Any, high: Any) -> Bounds | None:
    if low is None and high is None:
        return None
    return _bounds("min and max", -math.inf if low is None else low, math.inf if high is None else high)


def parse_clamp(ends: Any) -> Bounds | None:
    if ends is None:
        return None
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise ValueError(
            f"clamp must give the lowest and the highest value, as in [0, inf], not {ends!r:.60}"
        )
    return _bounds("the ends of clamp", *ends)


def _bounds(what: str, low: Any, high: Any) -> Bounds:
    low, high = (_as_int_or_float(f"each of {what}", end) for end in (low, high))
    # A NaN at either end fails these comparisons too.
    has_finite_values = low <= high and low < math.inf and high > -math.inf
    if not has_finite_values:
        raise ValueError(f"{what} leave no value between them: {low} and {high}")
    return Bounds(low, high)


def _as_int_or_float(name: str, value: Any) -> float:
    number = as_number(name, value)
    return plain(number) if isinstance(number, Fraction) else number
