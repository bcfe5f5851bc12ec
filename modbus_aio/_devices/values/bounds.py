"""A lowest and a highest value: the limits of a write, or what a reading is clamped to."""

import math
from typing import Any, NamedTuple

from .scaling import as_number

# What float arithmetic leaves over, as in 0.1 + 0.2.
_ROUNDING_NOISE = 1e-15


class Bounds(NamedTuple):
    low: float
    high: float

    def __str__(self) -> str:
        if self.high == math.inf:
            return f"at least {self.low}"
        return f"at most {self.high}" if self.low == -math.inf else f"{self.low} to {self.high}"

    def admits(self, value: Any) -> bool:
        number = _plain("the value", value)
        nearest = self.clamp(number)
        return nearest == number or (
            isinstance(number, float) and math.isclose(number, nearest, rel_tol=_ROUNDING_NOISE)
        )

    def clamp(self, value: float) -> float:
        """A float stays a float, and NaN stays NaN."""
        nearest = self.low if value < self.low else self.high if value > self.high else value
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
    low, high = (_plain(f"each of {what}", end) for end in (low, high))
    if not (low <= high and low < math.inf and high > -math.inf):
        raise ValueError(f"{what} leave no value between them: {low} and {high}")
    return Bounds(low, high)


def _plain(name: str, value: Any) -> float:
    number = as_number(name, value)
    if isinstance(number, float):
        return number
    return int(number) if number.denominator == 1 else float(number)
