"""The codes by which a device says that it has no value."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from ..._stack.errors import NotAvailable
from .value_type import Marker, Options, ValueType


class InvalidCodes:
    """The invalid codes of one value. `data in codes` says whether big-endian bytes hold one of them."""

    def __init__(self, codes: Iterable[int | float | str], value_type: ValueType, options: Options) -> None:
        self._type = value_type
        self._options = options
        self.markers: list[Marker] = []
        # Many patterns of bits are NaN, and text can be padded in many ways, so these go by the value.
        self._includes_nan = False
        self._texts: set[str] = set()
        for code in codes:
            if isinstance(code, bool) or not isinstance(code, int | float | str):
                raise TypeError(f"an invalid code must be a number, or a string's text, not {code!r}")
            self.markers += value_type.markers(code, options)
            if isinstance(code, str):
                self._texts.add(code)
            elif isinstance(code, float) and math.isnan(code):
                self._includes_nan = True

    def covers(self, packed: bytes) -> bool:
        """Whether a value on its own is such a code, whatever the other bits of its integer hold."""
        return packed in self and not self.marks_whole_integer(packed)

    def marks_whole_integer(self, data: bytes) -> bool:
        """Whether the data holds a code that takes in more than the value's own bits."""
        bits = int.from_bytes(data)
        own_mask = int.from_bytes(self._type.mask(len(data)))
        return any(bits & each.mask == each.bits for each in self.markers if each.mask != own_mask)

    def __contains__(self, data: bytes) -> bool:
        bits = int.from_bytes(data)
        for marker in self.markers:
            if bits & marker.mask == marker.bits:
                return True
        if self._includes_nan:
            return math.isnan(self._type.unpack(data))
        return bool(self._texts) and self._type.value_of(data, self._options) in self._texts

    def integer_check(self) -> Callable[[int], int]:
        """A quick check for an unpacked integer. It raises NotAvailable, or returns the integer as it is."""
        stored = (marker.bits.to_bytes(self._type.size) for marker in self.markers)
        codes = {self._type.unpack(data): data for data in stored}

        def check(raw: int) -> int:
            if raw in codes:
                raise not_available(codes[raw])
            return raw

        return check


def not_available(data: bytes) -> NotAvailable:
    return NotAvailable(f"not available ({in_hex(data)})")


def in_hex(data: bytes) -> str:
    """The first four registers for a message, as in "7FC0 0000"."""
    shown = data[:8].hex(" ", -2).upper()
    return f"{shown}..." if len(data) > 8 else shown


def parse_invalid(codes: Any, value_type: ValueType, options: Options) -> InvalidCodes | None:
    if isinstance(codes, str | bytes) or not isinstance(codes, Iterable):
        raise TypeError(f"invalid must be a list of codes, such as [0xFFFF], not {codes!r}")
    codes = list(codes)
    if not codes:
        return None
    if not value_type.size:
        raise ValueError(f"invalid needs the length in bytes, as in {value_type}[16]")
    return InvalidCodes(codes, value_type, options)
