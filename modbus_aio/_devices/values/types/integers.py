"""Binary integers, unsigned or in two's complement."""

from typing import ClassVar

from ..bit_field import BitField
from ..value_type import ValueType
from ..whole_number import WholeNumber
from .booleans import Boolean


class Unsigned(BitField, WholeNumber):
    # The format characters of `struct`, by the size in bytes.
    _STRUCT_CODES: ClassVar[dict[int, str]] = {1: "B", 2: "H", 4: "I", 8: "Q"}

    def __init__(self, name: str, size: int, bits: range | None = None) -> None:
        super().__init__(name, size, bits)
        if self.fills(size):
            self.struct_code = self._STRUCT_CODES[size]

    @property
    def allowed(self) -> range:
        return range(1 << len(self.bits))

    def with_bits(self, bit: int | None, bits: str | None) -> ValueType:
        # A single `bit` is a bool. Several `bits` are an integer, which is signed if this one is.
        part_type = type(self) if bit is None else Boolean
        return part_type(self.name, self.size, self._parse_bits(bit, bits))


class Signed(Unsigned):
    is_signed = True
    _STRUCT_CODES: ClassVar[dict[int, str]] = {1: "b", 2: "h", 4: "i", 8: "q"}

    @property
    def allowed(self) -> range:
        half = 1 << (len(self.bits) - 1)
        return range(-half, half)

    def unpack(self, data: bytes) -> int:
        number = super().unpack(data)
        width = len(self.bits)
        sign_bit = number >> (width - 1)
        return number - (1 << width) if sign_bit else number


TYPES = {
    Unsigned("uint8", 1): "u8 usint byte unsigned8 unsignedint8",
    Signed("int8", 1): "i8 s8 sint sint8 signed8 signedint8",
    Unsigned("uint16", 2): "u16 uint word ushort unsignedshort unsigned16 unsignedint16 int16u",
    Signed("int16", 2): "i16 s16 int sint16 short signedshort signed16 signedint16",
    Unsigned("uint32", 4): "u32 udint dword ulong unsignedlong unsigned32 unsignedint32 int32u",
    Signed("int32", 4): "i32 s32 dint sint32 long signedlong signed32 signedint32",
    Unsigned("uint64", 8): "u64 ulint lword qword unsignedlonglong unsigned64 unsignedint64 int64u",
    Signed("int64", 8): "i64 s64 lint sint64 longlong signed64 signedint64",
}
