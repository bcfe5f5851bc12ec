"""A profile's settings, which hold for all its points."""

from dataclasses import dataclass

from ..._stack.arguments import integer, names
from ..._stack.pdu.bits import MAX_READ_BITS
from ..._stack.pdu.fields import ADDRESSES, MAX_READ_BYTES, STANDARD_WIDTH
from ..._stack.pdu.function import Table
from ..values.byte_orders import BIG_ENDIAN, parse_order
from .addresses import NUMBERINGS, wire_address
from .key_reader import KeyReader

MAX_READ_REGISTERS = MAX_READ_BYTES // STANDARD_WIDTH


@dataclass(frozen=True, slots=True)
class Settings:
    table: str | None
    order: str
    numbering: str
    address_offset: int
    addressing: str
    max_registers: int
    max_bits: int
    max_gap: int
    write_multiple: bool
    mask_write: bool
    # None where the profile does not say.
    fills_register: bool | None

    @classmethod
    def take_from(cls, keys: KeyReader) -> "Settings":
        numbering = str(keys.take("numbering", (str, int), "wire"))
        addressing = keys.take("addressing", str, "register")
        names("numbering", numbering, NUMBERINGS)
        names("addressing", addressing, ("register", "value"))
        return cls(
            table=keys.take("table", str, None),
            order=parse_order(keys.take("order", str, BIG_ENDIAN)),
            numbering=numbering,
            address_offset=keys.integer("address_offset", -ADDRESSES, ADDRESSES, 0),
            addressing=addressing,
            max_registers=keys.integer("max_registers", 1, MAX_READ_REGISTERS, MAX_READ_REGISTERS),
            max_bits=keys.integer("max_bits", 1, MAX_READ_BITS, MAX_READ_BITS),
            max_gap=keys.integer("max_gap", 0, ADDRESSES, 0),
            write_multiple=keys.take("write_multiple", bool, False),
            mask_write=keys.take("mask_write", bool, False),
            fills_register=keys.take("fills_register", bool, None),
        )

    @property
    def one_address_per_value(self) -> bool:
        return self.addressing == "value"

    def locate(self, number: int, table: str | None, usual: str | None = None) -> tuple[Table, int]:
        """`usual` is the table if neither the entry, nor the profile, nor the number names one."""
        if self.numbering in ("wire", "1-based"):
            table = table or self.table or usual
        found, address = wire_address(number, self.numbering, table)
        return found, integer(
            "the address plus address_offset", address + self.address_offset, 0, ADDRESSES - 1
        )
