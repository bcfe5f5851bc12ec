"""Access without a profile, for `read`, `write` and `poll`: TABLE ADDRESS, and how the values are stored."""

import re
from dataclasses import dataclass
from typing import Any

import modbus_aio as mb

from ..._stack.errors import message_of
from ..._stack.hints import Subject, without
from . import parsing
from .output import Output

_BIT_TABLES = ("coils", "discrete_inputs")
# The number of addresses in each table.
_ADDRESSES = 0x10000
# The table that a manual's number, such as 40011, names by its first digit.
_BY_FIRST_DIGIT = {"0": "coils", "1": "discrete", "3": "input", "4": "holding"}


@dataclass(frozen=True, slots=True)
class Place:
    """Where in a device the values begin, and how they are stored there."""

    table: str
    # The first address, as it goes on the wire.
    address: int
    # The same address in the user's numbering, such as 40011.
    number: int
    codec: mb.Codec
    order: str
    scale: float
    # The bytes that each address holds. A standard register has 2.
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
        codec = mb.Codec(type_name or _default_type(width), order=order or "ABCD", scale=scale)
        has_register_type = bool(type_name) and codec.type != "bool"
        has_register_options = has_register_type or bool(order) or scale != 1
        if table in _BIT_TABLES and has_register_options:
            raise ValueError(f"{table} are single bits, and have no --type, --order or --scale")
        if (2 * codec.registers) % width != 0:
            raise ValueError(f"a {codec.type} does not fill addresses of {width} bytes")
        return cls(table, on_the_wire, number, codec, order or "ABCD", scale, width)

    @property
    def holds_bits(self) -> bool:
        return self.table in _BIT_TABLES

    @property
    def has_fixed_length(self) -> bool:
        """False for a string or bytes of no stated length, whose one value takes all the given addresses."""
        return self.holds_bits or self.codec.registers > 0

    @property
    def step(self) -> int:
        """The number of addresses that each value takes. A type of no stated length counts them singly."""
        if self.holds_bits or not self.has_fixed_length:
            return 1
        return 2 * self.codec.registers // self.width

    def whole_values_in(self, size: int) -> int:
        """The most register addresses that fit into `size` bytes without splitting a value."""
        values = size // (self.width * self.step)
        return values * self.step

    @property
    def room(self) -> int:
        """The number of addresses from here to the table's end."""
        return _ADDRESSES - self.address

    def addresses_for(self, count: int) -> int:
        """The number of addresses that `count` values take."""
        addresses = count * self.step
        if not 0 < addresses <= self.room:
            raise ValueError("the count must be at least 1, and must not run past the last address")
        return addresses


def _default_type(width: int) -> str:
    """The type that fills one address of `width` bytes."""
    return f"uint{8 * width}" if width in (2, 4, 8) else f"bytes[{width}]"


def split_place(words: list[str], rest: str, example: str) -> tuple[str, str, list[str]]:
    """The table, the address and the further words. `rest` and `example` describe those in an error."""
    if words and re.fullmatch("[0-9]+", words[0]):
        table = _BY_FIRST_DIGIT.get(words[0][0]) if len(words[0]) in (5, 6) else None
        hint = f"{table} {words[0]} --numbering 40001" if table else f"holding {words[0]}"
        raise ValueError(f"name the table before the address, as in `{hint}`")
    if len(words) < 2:
        raise ValueError(f"give TABLE ADDRESS {rest}, as in `holding 0 {example}`, or --profile")
    return words[0], words[1], words[2:]


def place_to_read(words: list[str]) -> tuple[str, str, int | None]:
    """The table, the address, and the count if one is given."""
    table, address, rest = split_place(words, "[COUNT]", "10")
    if len(rest) > 1:
        raise ValueError(f"give one TABLE ADDRESS [COUNT]; {' '.join(rest[1:])!r} is too much")
    count = parsing.integer("the count", rest[0]) if rest else None
    return table, address, count


def refuse_with_profile(*, type_name: str | None, scale: float, width: int) -> None:
    """Refuses the options that make no sense together with --profile."""
    if type_name or scale != 1 or width != 2:
        raise ValueError("--type, --scale and --width do not go with --profile, whose points have their own")


def tell_of_unused_width(out: Output, place: Place) -> None:
    if place.holds_bits and place.width != 2:
        out.say(f"--width has no effect on the {place.table}", "yellow")


def refuse_without_profile(settings: list[str] | None) -> None:
    """Refuses the option that makes no sense without --profile."""
    if settings:
        raise ValueError("--setting needs --profile")


def raw_profile(place: Place, addresses: int) -> mb.Profile:
    """Makes a profile of a run of addresses, so that `poll` can treat them like any other points.

    Each point is named by its address, in the user's numbering. With many points, this takes some seconds.
    """
    settings = {"table": place.table}
    ranges = {}
    if place.width != 2 and not place.holds_bits:
        settings["addressing"] = "value"
        last = place.address + addresses - 1
        ranges["all"] = {"first": place.address, "last": last, "type": f"bytes[{place.width}]"}
    keys = _point_keys(place, addresses)
    step = place.step if place.has_fixed_length else addresses
    points = {
        str(place.number + offset): {"address": place.address + offset, **keys}
        for offset in range(0, addresses, step)
    }
    contents = {"format": 1, "name": place.table, "settings": settings, "ranges": ranges, "points": points}
    try:
        return mb.Profile.from_dict(contents)
    except mb.ProfileError as error:
        # The user gave no profile, so its name and its points would mean nothing.
        raise ValueError(without(Subject, message_of(error))) from None


def _point_keys(place: Place, addresses: int) -> dict[str, Any]:
    """The keys that all the points have in common."""
    if place.holds_bits:
        # The enum makes a bit read as 0 or 1, as it does in `read`.
        return {"type": "bool", "enum": {0: 0, 1: 1}}
    type_name = place.codec.type
    if not place.has_fixed_length:
        type_name += f"[{addresses * place.width}]"
    return {"type": type_name, "order": place.order, "scale": place.scale}
