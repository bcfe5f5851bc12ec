"""Between registers and values."""

import re
import struct
from collections.abc import Iterable, Mapping
from typing import Any

from .._arguments import integer
from .._pdu.fields import as_bit, listed, pack_registers
from .order import parse_order, text_positions, wire_positions
from .scaling import Scaling, plain
from .types import ValueType, parse_type

Registers = Iterable[int] | bytes | bytearray | memoryview

_FLOATS = {4: struct.Struct(">f"), 8: struct.Struct(">d")}
_UNSCALED = Scaling(1, 0)


class Codec:
    """How one kind of value is laid out in registers.

    Args:
        type: `uint8` to `uint64`, `int8` to `int64`, `float32`, `float64`, `bool`, `string[N]` or `bytes[N]`,
            where N counts bytes. Names such as `REAL`, `U16` and `DINT` are understood too.
        order: The bytes as they come on the wire, with A the most significant: `CDAB`, `CDABGHEF`.
        scale, offset: The value is `raw * scale + offset`.
        bit: Makes the value this bit of an integer, as a bool. Bit 0 is the least significant.
        bits: Makes the value these bits of an integer, as in "4-6".
        enum: A label for each code. A code without one is decoded as its number, or as "(code 7)" where
            labels begin with numbers.
        encoding: A string's character set. Bytes outside it are decoded as escapes, like `\\xff`.
    """

    __slots__ = ("_encoding", "_enum", "_field", "_is_flag", "_pattern", "_scaling", "_type")

    def __init__(
        self,
        type: str,
        *,
        order: str = "ABCD",
        scale: float = 1,
        offset: float = 0,
        bit: int | None = None,
        bits: str | None = None,
        enum: Mapping[int, str | int] | None = None,
        encoding: str = "utf-8",
    ) -> None:
        self._type = value_type = parse_type(type)
        self._pattern = parse_order(order)
        self._scaling = _UNSCALED if (scale, offset) == (1, 0) else Scaling(scale, offset)
        self._field = _bit_field(value_type, bit, bits)
        self._is_flag = value_type.kind == "bool" or bit is not None
        self._enum = _checked_enum(enum or {})
        self._encoding = _checked_encoding(encoding)
        self._positions(value_type.size)
        if self._scaling and self._enum:
            raise ValueError("give either an enum, or a scale and an offset")
        if self._scaling and (self._is_flag or value_type.is_sequence):
            raise ValueError("only numbers can have a scale or an offset")
        if self._enum and not (value_type.is_integer or self._is_flag):
            raise ValueError(f"an enum needs an integer type, not {value_type}")

    def __repr__(self) -> str:
        return f"<Codec {self._type} {self._pattern}>"

    @property
    def type(self) -> str:
        """The type under its usual name."""
        return str(self._type)

    @property
    def registers(self) -> int:
        """How many 16-bit registers a value takes; 0 for a string or bytes of no stated length."""
        return (self._type.size + 1) // 2

    def decode(self, registers: Registers) -> Any:
        """The one value in these 16-bit registers, or in their bytes. An 8-bit value is the low byte."""
        values = self.decode_all(registers)
        if len(values) != 1:
            raise ValueError(f"these registers hold {len(values)} values of {self._type}, not 1")
        return values[0]

    def decode_all(self, registers: Registers) -> list[Any]:
        """Each of the values that follow one another in the registers."""
        data = _as_bytes(registers)
        size, step = self._type.size or len(data), 2 * self.registers or len(data) or 2
        if len(data) % step:
            raise ValueError(f"a {self._type} takes {step} bytes, which {len(data)} are no multiple of")
        return [self._value(self._raw(data[at : at + size])) for at in range(self._lead, len(data), step)]

    def encode(self, value: Any, *, into: Registers | None = None) -> list[int]:
        """The registers for a value. Raises ValueError if it does not fit.

        A value that fills only part of its registers keeps the rest from `into`, or leaves it 0.
        """
        data = self._pack(value)
        whole = bytearray(len(data) + len(data) % 2) if into is None else bytearray(_as_bytes(into))
        if len(whole) != len(data) + len(data) % 2:
            raise ValueError(f"into must have {(len(data) + 1) // 2} registers")
        self._put(data, whole, self._lead)
        return list(struct.unpack(f">{len(whole) // 2}H", whole))

    @property
    def _lead(self) -> int:
        """The bytes before the value in its register."""
        return int(self._type.is_integer and self._type.size == 1)

    @property
    def _has_numeric_labels(self) -> bool:
        """If so, a bare code could be taken for a label."""
        return any(re.match(r"[+-]?\.?[0-9]", str(label)) for label in self._enum.values())

    def _describe(self) -> list[str]:
        """What sets the value apart from a plain big-endian one."""
        size, field, scaling = self._type.size, self._field, self._scaling
        bits = f"bit {field.start}" if len(field) == 1 else f"bits {field.start}-{field.stop - 1}"
        facts = {
            self._pattern: self._positions(size) != tuple(range(size)),
            bits: len(field) < 8 * size,
            f"scale {plain(scaling.scale)}": scaling.scale != 1,
            f"offset {plain(scaling.offset)}": scaling.offset != 0,
            "enum": bool(self._enum),
        }
        return [fact for fact, holds in facts.items() if holds]

    def _positions(self, size: int) -> tuple[int, ...]:
        return (text_positions if self._type.is_sequence else wire_positions)(self._pattern, size)

    def _raw(self, data: bytes) -> Any:
        """The number or the bytes as stored, before scaling and labels."""
        if self._pattern != "ABCD":
            data = bytes([data[at] for at in self._positions(len(data))])
        kind, field = self._type.kind, self._field
        if kind == "float":
            return _FLOATS[len(data)].unpack(data)[0]
        if self._type.is_sequence:
            return data
        number = int.from_bytes(data) >> field.start & (1 << len(field)) - 1
        if self._is_flag:
            return bool(number)
        return number - (1 << len(field)) if kind == "int" and number >> len(field) - 1 else number

    def _value(self, raw: Any) -> Any:
        if self._enum:
            if raw in self._enum:
                return self._enum[raw]
            return f"(code {raw})" if self._has_numeric_labels else raw
        if self._type.kind == "string":
            return raw.decode(self._encoding, "backslashreplace").partition("\0")[0].rstrip(" ")
        return raw if self._scaling is _UNSCALED else self._scaling.apply(raw)

    def _pack(self, value: Any, *, rounding: bool = False) -> bytes:
        if self._type.is_sequence:
            return self._in_wire_order(self._sequence_bytes(value))
        if self._type.kind != "float":
            return self._pack_raw(self._code(value, rounding))
        try:
            return self._in_wire_order(_FLOATS[self._type.size].pack(self._scaling.to_float(value)))
        except OverflowError:
            raise ValueError(f"the value is too large for a {self._type}") from None

    def _pack_raw(self, code: int) -> bytes:
        field = self._field
        return self._in_wire_order(((code & (1 << len(field)) - 1) << field.start).to_bytes(self._type.size))

    def _put(self, data: bytes, whole: bytearray, start: int) -> None:
        """Writes packed bytes into `whole`, and leaves the bits of other values as they are."""
        mask = b"\xff" * len(data) if self._type.is_sequence else self._pack_raw(-1)
        for at, (byte, ours) in enumerate(zip(data, mask, strict=True), start):
            whole[at] = whole[at] & ~ours | byte

    def _in_wire_order(self, data: bytes) -> bytes:
        return bytes([byte for _, byte in sorted(zip(self._positions(len(data)), data, strict=True))])

    def _code(self, value: Any, rounding: bool) -> int:
        codes = [code for code, label in self._enum.items() if label in (value, str(value))]
        if self._enum and not codes and (isinstance(value, str) or self._has_numeric_labels):
            raise ValueError(
                f"{value!r} is none of {', '.join(map(repr, dict.fromkeys(self._enum.values())))}"
            )
        value = codes[0] if codes else value
        if self._is_flag:
            return as_bit(value)
        span = 1 << len(self._field)
        allowed = range(-span // 2, span // 2) if self._type.kind == "int" else range(span)
        return self._scaling.to_integer(value, allowed, rounding=rounding)

    def _sequence_bytes(self, value: Any) -> bytes:
        is_text = self._type.kind == "string"
        if not isinstance(value, str if is_text else bytes | bytearray | memoryview):
            raise TypeError(f"the value must be {'a string' if is_text else 'bytes'}, not {value!r}")
        data = value.encode(self._encoding) if isinstance(value, str) else bytes(value)
        size = self._type.size or len(data) + len(data) % 2
        if len(data) > size or (self._type.size and not is_text and len(data) < size):
            raise ValueError(f"{len(data)} bytes do not fit a {self._type}")
        return data.ljust(size, b"\0")


def _as_bytes(registers: Registers) -> bytes:
    if isinstance(registers, bytes | bytearray | memoryview):
        return bytes(registers)
    return pack_registers(listed(registers))


def _bit_field(value_type: ValueType, bit: int | None, bits: str | None) -> range:
    width = 8 * value_type.size
    if bit is None and bits is None:
        return range(width)
    if bit is not None and bits is not None:
        raise ValueError("give either bit or bits")
    if not (value_type.is_integer or value_type.kind == "bool"):
        raise ValueError(f"bits are taken from an integer, not from a {value_type}")
    ends = [bit]
    if bits is not None:
        found = re.fullmatch(r"\s*([0-9]{1,3})\s*(?:-|:|\.\.)\s*([0-9]{1,3})\s*", str(bits))
        if not found:
            raise ValueError(f'bits must give the first and the last, as in "4-6", not {bits!r}')
        ends = [int(found[1]), int(found[2])]
    numbers = [integer(f"a bit of a {value_type}", end, 0, width - 1) for end in ends]
    return range(min(numbers), max(numbers) + 1)


def _checked_enum(enum: Mapping[int, str | int]) -> dict[int, str | int]:
    if not isinstance(enum, Mapping) or not all(
        isinstance(code, int) and isinstance(label, str | int) for code, label in enum.items()
    ):
        raise TypeError("an enum must map integer codes to labels, which are strings or integers")
    return dict(enum)


def _checked_encoding(encoding: str) -> str:
    try:
        b"\xff\xff".decode(encoding, "backslashreplace")
    except (LookupError, ValueError):
        raise ValueError(f"unknown encoding {encoding!r}") from None
    return encoding
