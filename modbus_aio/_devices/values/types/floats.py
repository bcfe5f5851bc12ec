"""IEEE 754 floating-point numbers."""

import math
import struct
from collections.abc import Callable
from typing import Any

from ..scaling import exact, loses_digits
from ..value_type import Marker, Options, ValueType


class Float(ValueType):
    is_number = True

    def __init__(self, name: str, struct_code: str, fraction_bits: int) -> None:
        self.struct_code = struct_code
        self._format = f">{struct_code}"
        super().__init__(name, struct.calcsize(self._format))
        # Any smaller pattern of bits has the exponent 0, and is a subnormal number that no device measures.
        self._smallest_normal_pattern = 1 << fraction_bits

    def unpack(self, data: bytes) -> Any:
        return struct.unpack(self._format, data)[0]

    def pack(self, raw: float) -> bytes:
        return struct.pack(self._format, raw)

    def value_of(self, raw: float, options: Options) -> float:
        return options.scaling.apply(raw)

    def converter(self, options: Options) -> Callable[[Any], Any]:
        return options.scaling.apply

    def raw_of(self, value: Any, options: Options, *, rounding: bool) -> float:
        return options.scaling.to_float(value)

    def markers(self, code: float | str, options: Options) -> list[Marker]:
        """An integer code is a pattern of bits. A float, or a small integer, stands for that number.

        As the bits of a float32, 9999 is next to nothing and -9999 is a NaN. So a manual that gives such a
        code may well mean the number.
        """
        if isinstance(code, str):
            raise ValueError(f"an invalid code of a {self} must be a number or nan, not {code!r:.60}")
        patterns = [code] if isinstance(code, int) else []
        may_be_the_number = isinstance(code, float) or abs(code) < self._smallest_normal_pattern
        if may_be_the_number:
            try:
                patterns.append(int.from_bytes(self.pack(code)))
            except OverflowError:
                raise ValueError(f"the invalid code {code} is too large for a {self}") from None
        return [marker for each in patterns for marker in ValueType.markers(self, each, options)]


class HalfFloat(Float):
    """A float16. It has only about three digits, so like an integer it refuses to round one away."""

    def raw_of(self, value: Any, options: Options, *, rounding: bool) -> float:
        raw = super().raw_of(value, options, rounding=rounding)
        if math.isfinite(raw) and not rounding:
            stored = self.value_of(self.unpack(self.pack(raw)), options)
            if loses_digits(exact("the value", value), exact("the value", stored)):
                raise ValueError(f"{value} does not fit: the nearest value is {stored}")
        return raw


TYPES = {
    HalfFloat("float16", "e", 10): "f16 fp16 half real16",
    Float("float32", "f", 23): "f32 fp32 float real real32 single",
    Float("float64", "d", 52): "f64 fp64 double lreal real64",
}
