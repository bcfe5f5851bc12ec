"""IEEE 754 floating-point numbers."""

import struct
from typing import Any

from ..value_type import Options, ValueType


class Float(ValueType):
    is_number = True

    def __init__(self, name: str, struct_format: str) -> None:
        super().__init__(name, struct.calcsize(struct_format))
        self._format = struct_format

    def unpack(self, data: bytes) -> Any:
        return struct.unpack(self._format, data)[0]

    def pack(self, raw: float) -> bytes:
        return struct.pack(self._format, raw)

    def value_of(self, raw: float, options: Options) -> float:
        return options.scaling.apply(raw)

    def raw_of(self, value: Any, options: Options, *, rounding: bool) -> float:
        return options.scaling.to_float(value)


TYPES = {
    Float("float32", ">f"): "f32 fp32 float real real32 single",
    Float("float64", ">d"): "f64 fp64 double lreal real64",
}
