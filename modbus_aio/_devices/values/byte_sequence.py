"""What strings and bytes share: their names give their length, and their registers keep their order."""

from typing import Self

from .byte_orders import text_positions
from .value_type import Marker, Options, ValueType


class ByteSequence(ValueType):
    """A type whose raw form is its bytes. Its `size` is 0 until `with_length` gives it one."""

    lead = 0
    has_word_order = False

    def with_length(self, size: int) -> Self:
        return type(self)(f"{self.name}[{size}]", size)

    def unpack(self, data: bytes) -> bytes:
        return data

    def pack(self, raw: bytes) -> bytes:
        return raw

    def positions(self, order: str, size: int) -> tuple[int, ...]:
        return text_positions(order, size)

    def fills(self, room: int) -> bool:
        """The spare byte after an odd length counts as its padding."""
        return self.size >= room - 1

    def markers(self, code: float | str, options: Options) -> list[Marker]:
        """A code of 16 bits means that every register holds that code."""
        if isinstance(code, int) and -0x8000 <= code <= 0xFFFF:
            repeated = (code & 0xFFFF).to_bytes(2) * self.registers
            code = int.from_bytes(repeated[: self.size])
        return super().markers(code, options)

    def _padded(self, data: bytes, *, shortest: int = 0) -> bytes:
        """The data with zeros up to the type's length or, if it has none, up to a whole register."""
        size = self.size or len(data) + len(data) % 2
        if not shortest <= len(data) <= size:
            raise ValueError(f"{len(data)} bytes do not fit a {self}")
        return data.ljust(size, b"\0")
