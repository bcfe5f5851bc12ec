"""TABLE ADDRESS, and how the values there are stored: what `read` and `write` share without a profile."""

import re
from dataclasses import dataclass

import modbus_aio as mb

from . import parsing
from .output import Output

_BIT_TABLES = ("coils", "discrete_inputs")
_ADDRESSES = 0x10000
_BY_FIRST_DIGIT = {"0": "coils", "1": "discrete", "3": "input", "4": "holding"}


@dataclass(frozen=True, slots=True)
class Place:
    table: str
    # On the wire, and in the user's numbering.
    address: int
    number: int
    codec: mb.Codec
    order: str
    scale: float
    width: int

    @classmethod
    def parse(
        cls,
        table: str,
        address: str,
        *,
        numbering: str | None,
        type_name: str | None,
        order: str | None,
        scale: float,
        width: int,
    ) -> "Place":
        number = parsing.integer("the address", address)
        table, on_the_wire = mb.wire_address(number, numbering or "wire", table)
        if width not in range(2, 251, 2):
            raise ValueError(f"--width counts bytes, and must be even and 2 to 250, not {width}")
        usual = "uint16" if width == 2 else f"uint{8 * width}" if width in (4, 8) else f"bytes[{width}]"
        codec = mb.Codec(type_name or usual, order=order or "ABCD", scale=scale)
        if table in _BIT_TABLES and ((type_name and codec.type != "bool") or order or scale != 1):
            raise ValueError(f"{table} are single bits, and have no --type, --order or --scale")
        if 2 * codec.registers % width:
            raise ValueError(f"a {codec.type} does not fill addresses of {width} bytes")
        return cls(table, on_the_wire, number, codec, order or "ABCD", scale, width)

    @property
    def holds_bits(self) -> bool:
        return self.table in _BIT_TABLES

    @property
    def step(self) -> int:
        """Addresses per value; 0 for a string or bytes of no stated length."""
        return 1 if self.holds_bits else 2 * self.codec.registers // self.width

    @property
    def room(self) -> int:
        """The addresses from here to the table's end."""
        return _ADDRESSES - self.address

    def addresses_for(self, count: int) -> int:
        """How many addresses so many values take."""
        addresses = count * (self.step or 1)
        if not 0 < addresses <= self.room:
            raise ValueError("the count must be at least 1, and must not run past the last address")
        return addresses


def split_place(words: list[str], rest: str, example: str) -> tuple[str, str, list[str]]:
    """The table, the address, and what follows them, which `rest` and `example` describe."""
    if words and re.fullmatch("[0-9]+", words[0]):
        table = _BY_FIRST_DIGIT.get(words[0][0]) if len(words[0]) in (5, 6) else None
        hint = f"{table} {words[0]} --numbering 40001" if table else f"holding {words[0]}"
        raise ValueError(f"name the table before the address, as in `{hint}`")
    if len(words) < 2:
        raise ValueError(f"give TABLE ADDRESS {rest}, as in `holding 0 {example}`, or --profile")
    return words[0], words[1], words[2:]


def place_to_read(words: list[str]) -> tuple[str, str, int | None]:
    """The table, the address and the count."""
    table, address, rest = split_place(words, "[COUNT]", "10")
    if rest[1:]:
        raise ValueError(f"give one TABLE ADDRESS [COUNT]; {' '.join(rest[1:])!r} is too much")
    return table, address, parsing.integer("the count", rest[0]) if rest else None


def refuse_with_profile(*, type_name: str | None, scale: float, width: int) -> None:
    if type_name or scale != 1 or width != 2:
        raise ValueError("--type, --scale and --width do not go with --profile, whose points have their own")


def tell_of_unused_width(out: Output, place: Place) -> None:
    if place.holds_bits and place.width != 2:
        out.say(f"--width has no effect on the {place.table}", "yellow")


def refuse_without_profile(settings: list[str] | None) -> None:
    if settings:
        raise ValueError("--setting needs --profile")
