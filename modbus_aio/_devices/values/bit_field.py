"""What integers and bools share: they are all the bits of their bytes, or only some."""

import re

from ..._stack.arguments import integer
from .value_type import Marker, Options, ValueType


class BitField(ValueType):
    """A run of bits in an integer of `size` bytes. Bit 0 is the least significant. The default is all."""

    is_whole = is_binary = True

    def __init__(self, name: str, size: int, bits: range | None = None) -> None:
        super().__init__(name, size)
        self.bits = bits or range(8 * size)
        # As many ones as the field has bits, not yet shifted to its place.
        self._ones = (1 << len(self.bits)) - 1

    @property
    def width(self) -> int:
        return len(self.bits)

    def unpack(self, data: bytes) -> int:
        return (int.from_bytes(data) >> self.bits.start) & self._ones

    def pack(self, raw: int) -> bytes:
        return ((raw & self._ones) << self.bits.start).to_bytes(self.size)

    def mask(self, size: int) -> bytes:
        return self.pack(self._ones)

    def fills(self, room: int) -> bool:
        return len(self.bits) == 8 * room

    def markers(self, code: float | str, options: Options) -> list[Marker]:
        """A code that a field of several bits can hold is the field's. Any other is the whole integer's."""
        lowest = -(self._ones >> 1) - 1 if self.is_signed else 0
        if self.width > 1 and isinstance(code, int) and lowest <= code <= self._ones:
            return [Marker(self._ones << self.bits.start, (code & self._ones) << self.bits.start)]
        return super().markers(code, options)

    def details(self) -> list[str]:
        if self.fills(self.size):
            return []
        first, last = self.bits[0], self.bits[-1]
        return [f"bit {first}" if first == last else f"bits {first}-{last}"]

    def _parse_bits(self, bit: int | None, bits: str | None) -> range:
        """The bits that `bit=3` or `bits="4-6"` names. The two ends may come in either order."""
        ends = [bit]
        if bits is not None:
            found = re.fullmatch(r"\s*([0-9]{1,3})\s*(?:-|:|\.\.)\s*([0-9]{1,3})\s*", str(bits))
            if not found:
                raise ValueError(f'bits must give the first and the last, as in "4-6", not {bits!r}')
            ends = [int(found[1]), int(found[2])]
        numbers = [integer(f"a bit of a {self}", end, 0, 8 * self.size - 1) for end in ends]
        return range(min(numbers), max(numbers) + 1)
