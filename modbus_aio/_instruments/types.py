"""The types of values, under the names that manuals and PLCs give them."""

import re
from typing import Literal, NamedTuple

from .._arguments import integer
from .._pdu.fields import MAX_READ_BYTES

Kind = Literal["int", "uint", "float", "bool", "string", "bytes"]


class ValueType(NamedTuple):
    kind: Kind
    # In bytes. Text or bytes of no stated length have 0.
    size: int

    def __str__(self) -> str:
        if self.is_sequence:
            return f"{self.kind}[{self.size}]" if self.size else self.kind
        return self.kind if self.kind == "bool" else f"{self.kind}{8 * self.size}"

    @property
    def is_integer(self) -> bool:
        return self.kind in ("int", "uint")

    @property
    def is_sequence(self) -> bool:
        return self.kind in ("string", "bytes")


_ALIASES = {
    ValueType("uint", 1): "u8 usint byte unsigned8 unsignedint8",
    ValueType("int", 1): "i8 s8 sint sint8 signed8 signedint8",
    ValueType("uint", 2): "u16 uint word ushort unsignedshort unsigned16 unsignedint16 int16u",
    ValueType("int", 2): "i16 s16 int sint16 short signedshort signed16 signedint16",
    ValueType("uint", 4): "u32 udint dword ulong unsignedlong unsigned32 unsignedint32 int32u",
    ValueType("int", 4): "i32 s32 dint sint32 long signedlong signed32 signedint32",
    ValueType("uint", 8): "u64 ulint lword qword unsignedlonglong unsigned64 unsignedint64 int64u",
    ValueType("int", 8): "i64 s64 lint sint64 longlong signed64 signedint64",
    ValueType("float", 4): "f32 fp32 float real real32 single",
    ValueType("float", 8): "f64 fp64 double lreal real64",
    ValueType("bool", 2): "boolean bit coil",
}
_BY_NAME = {name: each for each, aliases in _ALIASES.items() for name in (str(each), *aliases.split())}
_SEQUENCE = re.compile(r"(string|str|char|ascii|text|bytes)[\[(]?([0-9]{0,6})[\])]?")


def parse_type(name: str) -> ValueType:
    if not isinstance(name, str):
        raise TypeError(f"the type must be a name such as 'float32', not {name!r}")
    squeezed = re.sub(r"[\s_-]", "", name.lower().removesuffix("_t"))
    if squeezed in _BY_NAME:
        return _BY_NAME[squeezed]
    if found := _SEQUENCE.fullmatch(squeezed):
        size = integer(f"the length of {name!r}", int(found[2]), 1, MAX_READ_BYTES) if found[2] else 0
        return ValueType("bytes" if found[1] == "bytes" else "string", size)
    if re.search("inverse|swap|reverse|endian", squeezed):
        raise ValueError(f"makers disagree on what {name!r} means: give the plain type, and an order")
    raise ValueError(
        f"unknown type {name!r}; the types are {', '.join(map(str, _ALIASES))}, string[N] and bytes[N]"
    )
