"""The ends of what an integer with a scale can be set to."""

import math
from fractions import Fraction

from .bounds import UNBOUNDED, Bounds
from .model import CodecModel
from .scaling import plain
from .whole_number import WholeNumber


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
