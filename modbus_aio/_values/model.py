"""The model behind `Codec`: a type joined with its byte order, scale, labels and character set."""

from collections.abc import Mapping
from typing import Any

from .byte_orders import BIG_ENDIAN, parse_order
from .labels import parse_labels
from .scaling import parse_scaling, plain
from .value_type import ValueType


class CodecModel:
    """Takes the arguments of `Codec`. All bytes that it takes and gives are in the wire's order."""

    def __init__(
        self,
        value_type: ValueType,
        *,
        order: str = BIG_ENDIAN,
        scale: float = 1,
        offset: float = 0,
        bit: int | None = None,
        bits: str | None = None,
        enum: Mapping[int, str | int] | None = None,
        encoding: str = "utf-8",
    ) -> None:
        self.order = parse_order(order)
        self.scaling = parse_scaling(scale, offset)
        if bit is not None and bits is not None:
            raise ValueError("give either bit or bits")
        self.type = value_type if bit is None and bits is None else value_type.with_bits(bit, bits)
        self.labels = parse_labels(enum or {})
        self.encoding = _checked_encoding(encoding)
        self._check_combination()

    @property
    def gives_numbers(self) -> bool:
        return self.type.is_number and not self.labels

    def unpack(self, data: bytes) -> Any:
        """The raw form: what the device stores, before any scale or label."""
        if self.order != BIG_ENDIAN:
            data = bytes([data[at] for at in self._positions(len(data))])
        return self.type.unpack(data)

    def value_of(self, raw: Any) -> Any:
        return self.type.value_of(raw, self)

    def pack(self, raw: Any) -> bytes:
        return self._in_wire_order(self.type.pack(raw))

    def encode(self, value: Any, *, rounding: bool = False) -> bytes:
        try:
            return self.pack(self.type.raw_of(value, self, rounding=rounding))
        except OverflowError:
            raise ValueError(f"the value is too large for a {self.type}") from None

    def overlay(self, packed: bytes, old: bytes, start: int) -> bytes:
        """Lays the packed bytes over `old` from `start`, and leaves the bits of other values as they are."""
        data, mask = bytearray(old), self._in_wire_order(self.type.mask(len(packed)))
        for at, (byte, ours) in enumerate(zip(packed, mask, strict=True), start):
            data[at] = data[at] & ~ours | byte
        return bytes(data)

    def details(self) -> list[str]:
        """For people: what sets the value apart from a plain big-endian one."""
        size, scaling = self.type.size, self.scaling
        facts = {
            self.order: self._positions(size) != tuple(range(size)),
            **dict.fromkeys(self.type.details(), True),
            f"scale {plain(scaling.scale)}": scaling.scale != 1,
            f"offset {plain(scaling.offset)}": scaling.offset != 0,
            "enum": bool(self.labels),
        }
        return [fact for fact, holds in facts.items() if holds]

    def _check_combination(self) -> None:
        # This raises if the order does not suit the size.
        self._positions(self.type.size)
        if self.scaling and self.labels:
            raise ValueError("give either an enum, or a scale and an offset")
        if self.scaling and not self.type.is_number:
            raise ValueError("only numbers can have a scale or an offset")
        if self.labels and not self.type.is_whole:
            raise ValueError(f"an enum needs an integer type, not {self.type}")

    def _positions(self, size: int) -> tuple[int, ...]:
        return self.type.positions(self.order, size)

    def _in_wire_order(self, data: bytes) -> bytes:
        return bytes([byte for _, byte in sorted(zip(self._positions(len(data)), data, strict=True))])


def _checked_encoding(encoding: str) -> str:
    try:
        b"\xff\xff".decode(encoding, "backslashreplace")
    except (LookupError, ValueError):
        raise ValueError(f"unknown encoding {encoding!r}") from None
    return encoding
