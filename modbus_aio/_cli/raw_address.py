"""TABLE ADDRESS, and how the values there are stored: what `read` and `write` share without a profile."""

from dataclasses import dataclass

import modbus_aio as mb

from . import parsing

_BIT_TABLES = ("coils", "discrete_inputs")


@dataclass(frozen=True, slots=True)
class Place:
    table: str
    # On the wire, and in the user's numbering.
    address: int
    number: int
    codec: mb.Codec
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
        return cls(table, on_the_wire, number, codec, width)

    @property
    def holds_bits(self) -> bool:
        return self.table in _BIT_TABLES

    @property
    def step(self) -> int:
        """Addresses per value; 0 for a string or bytes of no stated length."""
        return 1 if self.holds_bits else 2 * self.codec.registers // self.width


def refuse_with_profile(*, type_name: str | None, scale: float, width: int) -> None:
    if type_name or scale != 1 or width != 2:
        raise ValueError("--type, --scale and --width do not go with --profile, whose points have their own")


def refuse_without_profile(settings: list[str] | None) -> None:
    if settings:
        raise ValueError("--setting needs --profile")
