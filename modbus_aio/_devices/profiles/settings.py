"""A profile's settings, which hold for all its points."""

from dataclasses import dataclass

from ..._stack.arguments import integer, names
from ..._stack.pdu.bits import MAX_READ_BITS
from ..._stack.pdu.fields import ADDRESSES, MAX_READ_BYTES, STANDARD_WIDTH
from ..._stack.pdu.function import Table
from ..values.byte_orders import BIG_ENDIAN, parse_order
from .addresses import NUMBERINGS, NUMBERINGS_WITHOUT_TABLE, wire_address
from .key_reader import KeyReader

MAX_READ_REGISTERS = MAX_READ_BYTES // STANDARD_WIDTH


@dataclass(frozen=True, slots=True)
class Settings:
    """The table [settings] of a profile, after the user's overrides."""

    # The table and the byte order of the points that do not give their own.
    table: str | None
    order: str
    # How the profile's addresses are numbered (see `wire_address`), and what is then added to each.
    numbering: str
    address_offset: int
    # With "register", each address holds 2 bytes. With "value", it holds a whole value of any width.
    addressing: str
    # The most registers, or bits, that one request may read.
    max_registers: int
    max_bits: int
    # The most unmapped addresses that a request may cross between two points.
    max_gap: int
    # Whether even a single register or coil is written with function 16 or 15.
    write_multiple: bool
    # Whether a part of a register is written with function 22, and not by reading and writing it back.
    mask_write: bool
    # Whether an 8-bit number has its whole register to itself. It is None if the profile does not say.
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
        """The table and the wire address for an address as the profile writes it.

        `usual` is the table to use if neither the entry, nor the settings, nor the number names one.
        """
        if self.numbering in NUMBERINGS_WITHOUT_TABLE:
            table = table or self.table or usual
        found_table, address = wire_address(number, self.numbering, table)
        address += self.address_offset
        return found_table, integer("the address plus address_offset", address, 0, ADDRESSES - 1)
