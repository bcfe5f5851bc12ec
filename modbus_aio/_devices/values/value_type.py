"""`ValueType`, the base class of the types in `types/`.

A value is decoded in three steps, and encoded by the same steps backwards. The byte order is the codec's
business, so a type sees only big-endian bytes:

    wire bytes  --order-->  big-endian bytes  --unpack-->  raw  --value_of-->  value
                <--order--                    <--pack--         <--raw_of--
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from .byte_orders import wire_positions
from .labels import Labels
from .scaling import Scaling


class Options(Protocol):
    """What a codec was told about its values. Each type uses what applies to it."""

    scaling: Scaling
    labels: Labels
    encoding: str


class Marker(NamedTuple):
    """An invalid code: under the mask, a value's big-endian bytes hold these bits."""

    mask: int
    bits: int


class ValueType(ABC):
    """How values of one type, such as uint16 or float32, are stored. Codecs share an instance.

    Other code asks for the traits below, and does not test which class it has.
    """

    # It can be scaled, added up, and given a sign or decimals by another point.
    is_number = False
    # Its raw form is a whole number, so it can have labels, and give another point's sign or decimals.
    is_whole = False
    # Each of its bits has a meaning of its own, so it can be a set of flags.
    is_binary = False
    # It is an integer in two's complement.
    is_signed = False
    # It can be a coil or a discrete input.
    is_bool = False
    # It can give another point's units.
    is_text = False
    # The format character with which `struct` unpacks it. It is empty if `struct` cannot.
    struct_code = ""

    def __init__(self, name: str, size: int) -> None:
        """`size` counts bytes, and is 0 where the length is not stated."""
        self.name = name
        self.size = size

    def __str__(self) -> str:
        return self.name

    @abstractmethod
    def unpack(self, data: bytes) -> Any:
        """The raw form: what the device stores, before any scale or label."""

    @abstractmethod
    def pack(self, raw: Any) -> bytes:
        """The big-endian bytes of a raw form."""

    @abstractmethod
    def value_of(self, raw: Any, options: Options) -> Any:
        """What a raw form means, after any scale, label or character set."""

    @abstractmethod
    def raw_of(self, value: Any, options: Options, *, rounding: bool) -> Any:
        """The raw form of a value. Only with `rounding` may it lose digits.

        Raises ValueError or TypeError if the value does not fit.
        """

    def converter(self, options: Options) -> Callable[[Any], Any]:
        """`value_of`, with as much as possible decided beforehand."""
        return lambda raw: self.value_of(raw, options)

    # The defaults below suit a number that takes up all its bytes. Other types override them.

    @property
    def width(self) -> int:
        """How many bits the value has."""
        return 8 * self.size

    @property
    def registers(self) -> int:
        """How many 16-bit registers it takes."""
        return (self.size + 1) // 2

    @property
    def lead(self) -> int:
        """How many bytes come before it in its register. A lone byte is the low one."""
        return 1 if self.size == 1 else 0

    @property
    def has_word_order(self) -> bool:
        """Whether a device may send its registers in another order."""
        return self.size > 2

    def positions(self, order: str, size: int) -> tuple[int, ...]:
        """Where each of its bytes lies on the wire."""
        return wire_positions(order, size)

    def mask(self, size: int) -> bytes:
        """Its packed bytes, with a 1 for each bit that is its own."""
        return b"\xff" * size

    def fills(self, room: int) -> bool:
        """Whether it takes up all of `room` bytes, so that no other value can share them."""
        return self.size == room

    def with_bits(self, bit: int | None, bits: str | None) -> "ValueType":
        """The type of one of its bits, or of several."""
        raise ValueError(f"bits are taken from an integer, not from a {self}")

    def filling_register(self) -> "ValueType":
        """The type of the same byte with a whole register to itself."""
        raise ValueError("fills_register is for a whole 8-bit number, such as an int8")

    def markers(self, code: float | str, options: Options) -> list[Marker]:
        """What one of a point's invalid codes stands for. It may be spelt signed or unsigned."""
        ones = (1 << 8 * self.size) - 1
        if not isinstance(code, int):
            raise ValueError(f"an invalid code of a {self} must be a whole number, not {code!r:.60}")
        lowest_signed = -(ones >> 1) - 1
        if not lowest_signed <= code <= ones:
            raise ValueError(f"the invalid code {code} does not fit the {8 * self.size} bits of a {self}")
        return [Marker(ones, code & ones)]

    def details(self) -> list[str]:
        """Phrases that tell a reader what its name does not, such as "bits 4-6"."""
        return []
