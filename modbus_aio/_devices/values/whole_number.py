"""What binary and decimal integers share: a range of steps, each of which is scaled or has a label."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

from .value_type import Marker, Options, ValueType


class WholeNumber(ValueType):
    """An integer type. Each raw form that it can hold is one step."""

    is_number = is_whole = True

    @property
    @abstractmethod
    def allowed(self) -> range:
        """The raw forms that it can hold."""

    def value_of(self, raw: int, options: Options) -> Any:
        return self.converter(options)(raw)

    def converter(self, options: Options) -> Callable[[Any], Any]:
        return options.labels.label_of if options.labels else options.scaling.apply

    def raw_of(self, value: Any, options: Options, *, rounding: bool) -> int:
        return options.scaling.to_integer(options.labels.code_of(value), self.allowed, rounding=rounding)

    def filling_register(self) -> ValueType:
        is_whole_byte = self.size == 1 and self.fills(1)
        return _FilledRegister(self) if is_whole_byte else super().filling_register()


class _FilledRegister(WholeNumber):
    """An 8-bit number that has its register to itself. The high byte is 0, or repeats the sign."""

    def __init__(self, byte: WholeNumber) -> None:
        super().__init__(byte.name, 2)
        self._byte = byte
        self.is_signed = byte.is_signed

    @property
    def allowed(self) -> range:
        return self._byte.allowed

    @property
    def width(self) -> int:
        return self._byte.width

    def unpack(self, data: bytes) -> int:
        raw: int = self._byte.unpack(data[1:])
        if data[0] and data != self.pack(raw):
            raise ValueError(f"{data.hex().upper()} is more than a {self} can hold")
        return raw

    def pack(self, raw: int) -> bytes:
        return (b"\xff" if raw < 0 else b"\0") + self._byte.pack(raw)

    def markers(self, code: float | str, options: Options) -> list[Marker]:
        """A negative code of 8 bits has two forms, since the high byte may be FF or 0."""
        if not (isinstance(code, int) and -0x80 <= code <= 0xFF):
            return super().markers(code, options)
        low = code & 0xFF
        is_negative = code < 0 or (self.is_signed and low >= 0x80)
        if is_negative:
            return [Marker(0xFFFF, 0xFF00 | low), Marker(0xFFFF, low)]
        return [Marker(0xFFFF, low)]

    def details(self) -> list[str]:
        return ["fills its register"]
