"""The public `Codec`: a front for `CodecModel` that speaks in registers."""

import struct
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

from ..._stack.errors import NotAvailable
from ..._stack.pdu.fields import listed, pack_registers
from .bounds import parse_clamp
from .model import CodecModel
from .types import parse_type

Registers = Iterable[int] | bytes | bytearray | memoryview


class Codec:
    """How one kind of value is laid out in registers.

    Args:
        type: `uint8` to `uint64`, `int8` to `int64`, `float16`, `float32`, `float64`, `bcd8`, `bcd16` (or
            `bcd`), `bcd32`, `bcd64`, `bool`, `string[N]` or `bytes[N]`, where N counts bytes. Names such as
            `REAL`, `U16` and `DINT` are understood too.
        order: The bytes as they come on the wire, with A the most significant: `CDAB`, `CDABGHEF`.
        scale, offset: The value is `raw * scale + offset`.
        bit: Makes the value this bit of an integer, as a bool. Bit 0 is the least significant.
        bits: Makes the value these bits of an integer, as in "4-6".
        enum: A label for each code. A code without one is decoded as its number, or as "(code 7)" where
            labels begin with numbers.
        encoding: A string's character set. Bytes outside it are decoded as escapes, like `\\xff`.
            "utf-16-be" gives one character to each register.
        flags: A label for each bit, by its number within the value. The value is then a tuple of the labels
            of the bits that are set, the lowest first. A bit without a label is "bit 7", and a label that
            several bits have becomes "reserved (bit 7)". To encode, give the labels in any collection, as
            the text "a|b", or all the bits as one number.
        epoch: A date, a datetime, its ISO text, or "unix"; without a time zone it is in UTC. The value is
            then a datetime in UTC, `raw * scale + offset` seconds later. To encode, give a datetime with a
            time zone, a date, or the ISO text of either. Less than a second may be rounded away.
        invalid: The raw codes by which the device says that it has no value, before any scale and after the
            byte order, spelt signed or unsigned. A value that would become one cannot be encoded.
            For a float, a whole number is a pattern of bits, `nan` is any NaN, and -9999.0 is that number;
            so is a whole number too small to be the pattern of a usual float. With `bits`, a code that the
            field can hold is the field's; any other, and any with `bit`, is the whole integer's. For strings
            and bytes, a code of 16 bits stands in each register, and a string's code may also be text.
        min, max: The limits of what can be encoded, in the value's units. Those of an enum or of flags are
            codes. Decoding ignores them.
        clamp: `(low, high)`, of which either may be infinite. A decoded number beyond them becomes the
            nearer one. Encoding ignores them.
        fills_register: An 8-bit number has its register to itself, so an int8 of -1 is encoded as FFFF, and
            2 as 0002 whatever was there. Both FFFF and 00FF are decoded as -1, and 0100 is an error.
    """

    __slots__ = ("_clamp", "_model")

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
        flags: Mapping[int, str] | None = None,
        epoch: date | str | None = None,
        invalid: Iterable[int | float | str] = (),
        min: float | None = None,
        max: float | None = None,
        clamp: tuple[float, float] | list[float] | None = None,
        fills_register: bool = False,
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
            flags=flags,
            epoch=epoch,
            invalid=invalid,
            min=min,
            max=max,
            fills_register=fills_register,
        )
        self._clamp = parse_clamp(clamp)
        if self._clamp and not self._model.gives_numbers:
            raise ValueError("only a number can have a clamp")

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
        """The one value in these 16-bit registers, or in their bytes. An 8-bit value is the low byte.

        Raises:
            NotAvailable: They hold one of the `invalid` codes.
            ValueError: They hold no such value, as with a BCD digit over 9.
        """
        values = self._split(registers)
        if len(values) != 1:
            raise ValueError(f"these registers hold {len(values)} values of {self._model.type}, not 1")
        return self._value(values[0])

    def decode_all(self, registers: Registers) -> list[Any]:
        """Each of the values that follow one another in the registers. One that is not available is None."""
        values: list[Any] = []
        for data in self._split(registers):
            try:
                values.append(self._value(data))
            except NotAvailable:
                values.append(None)
        return values

    def encode(self, value: Any, *, into: Registers | None = None) -> list[int]:
        """The registers for a value. Raises ValueError if it does not fit.

        A value that fills only part of its registers keeps the rest from `into`, or leaves it 0.
        """
        packed = self._model.encode_within_limits(value)
        count = (len(packed) + 1) // 2
        old = bytes(2 * count) if into is None else _as_bytes(into)
        if len(old) != 2 * count:
            raise ValueError(f"into must have {count} registers")
        return list(struct.unpack(f">{count}H", self._model.overlay(packed, old, self._model.type.lead)))

    def _split(self, registers: Registers) -> list[bytes]:
        """The bytes of each value in the registers."""
        value_type = self._model.type
        data = _as_bytes(registers)
        if value_type.size:
            size, step = value_type.size, 2 * value_type.registers
        else:
            # A string or bytes of no stated length takes all of the data. A step cannot be 0.
            size, step = len(data), max(len(data), 1)
        if len(data) % step:
            raise ValueError(f"a {value_type} takes {step} bytes, which {len(data)} are no multiple of")
        return [data[at : at + size] for at in range(value_type.lead, len(data), step)]

    def _value(self, data: bytes) -> Any:
        value = self._model.value_of(self._model.unpack(data))
        return self._clamp.clamp(value) if self._clamp else value


def _as_bytes(registers: Registers) -> bytes:
    if isinstance(registers, bytes | bytearray | memoryview):
        return bytes(registers)
    return pack_registers(listed(registers))
