"""The ends of what a number can be set to."""

import math
from fractions import Fraction

from .bounds import UNBOUNDED, Bounds
from .model import CodecModel
from .scaling import plain
from .whole_number import WholeNumber


def stepless_limits(codec: CodecModel) -> Bounds:
    """For a float, or an integer times an unknown power of ten, which changes any size but no sign."""
    low, high = codec.limits or UNBOUNDED
    if isinstance(codec.type, WholeNumber):
        ends = [codec.scaling.apply(codec.type.allowed[at]) for at in (0, -1)]
        low, high = low if min(ends) < 0 else max(low, 0), high if max(ends) > 0 else min(high, 0)
    return Bounds(low, high)


def stepped_limits(codec: CodecModel) -> Bounds:
    """Both lie on a step, within the type and the limits, and are no invalid code."""
    assert isinstance(codec.type, WholeNumber)
    scale, offset, allowed = codec.scaling.scale, codec.scaling.offset, codec.type.allowed
    ends = sorted(raw * scale + offset for raw in (allowed[0], allowed[-1]))
    low, high = (each if math.isinf(each) else Fraction(str(each)) for each in codec.limits or UNBOUNDED)
    first, last = sorted(
        (Fraction(each) - offset) / scale for each in (max(ends[0], low), min(ends[1], high))
    )
    raws = range(max(math.ceil(first), allowed[0]), min(math.floor(last), allowed[-1]) + 1)

    def first_valid(candidates: range) -> float:
        valid = (
            raw for raw in candidates if not (codec.invalid and codec.invalid.covers(codec.type.pack(raw)))
        )
        return plain(next(valid, candidates.start) * scale + offset)

    return Bounds(*sorted([first_valid(raws), first_valid(raws[::-1])]))
