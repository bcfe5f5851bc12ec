"""The lowest and the highest value that a number can be set to, given its type and its limits."""

import math
from fractions import Fraction

from .bounds import UNBOUNDED, Bounds
from .model import CodecModel
from .scaling import plain
from .whole_number import WholeNumber


def stepless_limits(codec: CodecModel) -> Bounds:
    """The limits of a number without fixed steps: a float, or an integer times an unknown power of ten.

    Such a power can make a value of any size, but cannot change its sign. So an integer type that has no
    negative values, or no positive ones, still gives a limit of 0.
    """
    low, high = codec.limits or UNBOUNDED
    if isinstance(codec.type, WholeNumber):
        allowed = codec.type.allowed
        lowest, highest = sorted(codec.scaling.apply(raw) for raw in (allowed[0], allowed[-1]))
        if lowest >= 0:
            low = max(low, 0)
        if highest <= 0:
            high = min(high, 0)
    return Bounds(low, high)


def stepped_limits(codec: CodecModel) -> Bounds:
    """The limits of an integer. Each lies on a step, within the type and the limits, and is a valid code."""
    raws = _raws_within_limits(codec)
    ends = (_first_valid(codec, raws), _first_valid(codec, raws[::-1]))
    # A negative scale swaps the two ends.
    return Bounds(*sorted(plain(raw * codec.scaling.scale + codec.scaling.offset) for raw in ends))


def _raws_within_limits(codec: CodecModel) -> range:
    """The raw forms whose values lie between `min` and `max`."""
    assert isinstance(codec.type, WholeNumber)
    scale, offset = codec.scaling.scale, codec.scaling.offset
    allowed = codec.type.allowed
    low, high = sorted(raw * scale + offset for raw in (allowed[0], allowed[-1]))
    limits = codec.limits or UNBOUNDED
    # A limit counts as it was written: by way of its text, 0.1 is exactly one tenth.
    if math.isfinite(limits.low):
        low = max(low, Fraction(str(limits.low)))
    if math.isfinite(limits.high):
        high = min(high, Fraction(str(limits.high)))
    first, last = sorted((value - offset) / scale for value in (low, high))
    return range(max(math.ceil(first), allowed[0]), min(math.floor(last), allowed[-1]) + 1)


def _first_valid(codec: CodecModel, raws: range) -> int:
    """The first raw form that is no invalid code. If there is none, it is the start of the range."""
    for raw in raws:
        if not codec.invalid or not codec.invalid.covers(codec.type.pack(raw)):
            return raw
    return raws.start
