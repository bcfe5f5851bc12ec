"""True or false: a coil, a whole register, or one bit of an integer."""

from typing import Any

from ...._stack.pdu.fields import as_bit
from ..bit_field import BitField
from ..value_type import Options, ValueType


class Boolean(BitField):
    is_bool = True

    def unpack(self, data: bytes) -> bool:
        return bool(super().unpack(data))

    def value_of(self, raw: bool, options: Options) -> Any:
        return options.labels.label_of(raw) if options.labels else raw

    def raw_of(self, value: Any, options: Options, *, rounding: bool) -> bool:
        return as_bit(options.labels.code_of(value))

    def with_bits(self, bit: int | None, bits: str | None) -> ValueType:
        return Boolean(self.name, self.size, self._parse_bits(bit, bits))


TYPES = {Boolean("bool", 2): "boolean bit coil"}
