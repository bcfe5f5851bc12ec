"""The public `Codec`: a front for `CodecModel` that speaks in registers."""

import struct
from collections.abc import Iterable, Mapping
from typing import Any

from .._pdu.fields import listed, pack_registers
from .model import CodecModel
from .types import parse_type

Registers = Iterable[int] | bytes | bytearray | memoryview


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

    __slots__ = ("_model",)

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
        self._model = CodecModel(
            parse_type(type),
            order=order,
            scale=scale,
            offset=offset,
            bit=bit,
            bits=bits,
            enum=enum,
            encoding=encoding,
        )

    def __repr__(self) -> str:
        return f"<Codec {self._model.type} {self._model.order}>"

    @property
    def type(self) -> str:
        """The type under its usual name."""
        return self._model.type.name

    @property
    def registers(self) -> int:
        """How many 16-bit registers a value takes; 0 for a string or bytes of no stated length."""
        return self._model.type.registers

    def decode(self, registers: Registers) -> Any:
        """The one value in these 16-bit registers, or in their bytes. An 8-bit value is the low byte."""
        values = self.decode_all(registers)
        if len(values) != 1:
            raise ValueError(f"these registers hold {len(values)} values of {self._model.type}, not 1")
        return values[0]

    def decode_all(self, registers: Registers) -> list[Any]:
        """Each of the values that follow one another in the registers."""
        model, data = self._model, _as_bytes(registers)
        size, step = model.type.size or len(data), 2 * self.registers or len(data) or 2
        if len(data) % step:
            raise ValueError(f"a {model.type} takes {step} bytes, which {len(data)} are no multiple of")
        starts = range(model.type.lead, len(data), step)
        return [model.value_of(model.unpack(data[at : at + size])) for at in starts]

    def encode(self, value: Any, *, into: Registers | None = None) -> list[int]:
        """The registers for a value. Raises ValueError if it does not fit.

        A value that fills only part of its registers keeps the rest from `into`, or leaves it 0.
        """
        packed = self._model.encode(value)
        count = (len(packed) + 1) // 2
        old = bytes(2 * count) if into is None else _as_bytes(into)
        if len(old) != 2 * count:
            raise ValueError(f"into must have {count} registers")
        return list(struct.unpack(f">{count}H", self._model.overlay(packed, old, self._model.type.lead)))


def _as_bytes(registers: Registers) -> bytes:
    if isinstance(registers, bytes | bytearray | memoryview):
        return bytes(registers)
    return pack_registers(listed(registers))
