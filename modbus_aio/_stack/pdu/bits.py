"""Functions 1, 2, 5 and 15: coils and discrete inputs."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

from .fields import (
    HEADER,
    MAX_READ_BYTES,
    MAX_WRITE_BYTES,
    as_bit,
    check_range,
    listed,
    pack_bits,
    unpack_bits,
)
from .function import Table
from .reads import Read
from .request import Confirmed
from .sizes import counted_at, counted_data

# The largest quantities, 2000 and 1968 bits (Application Protocol, sections 6.1 and 6.11).
MAX_READ_BITS = 8 * MAX_READ_BYTES
MAX_WRITE_BITS = 8 * MAX_WRITE_BYTES
# The only two values that function 5 may carry.
_ON = 0xFF00
_OFF = 0x0000


class ReadBits(Read[bool]):
    """A read of coils or discrete inputs. `pack_bits` says how the reply holds them."""

    def __init__(self, address: int, count: int) -> None:
        check_range(address, count, MAX_READ_BITS)
        self._set_range(address, count, byte_count=(count + 7) // 8)

    def _pack(self, values: Sequence[bool]) -> bytes:
        return pack_bits(values)

    def decode_reply(self, pdu: bytes) -> list[bool]:
        return unpack_bits(counted_data(pdu, 1), self.count)


class ReadCoils(ReadBits):
    """Function 1, Read Coils (Application Protocol, section 6.1).

    Request: address (2), quantity (2)
    Reply:   byte count (1), packed bits
    """

    code = 1
    table = "coils"
    method = "read_coils"


class ReadDiscreteInputs(ReadBits):
    """Function 2, Read Discrete Inputs (Application Protocol, section 6.2).

    Request: address (2), quantity (2)
    Reply:   byte count (1), packed bits
    """

    code = 2
    table = "discrete_inputs"
    method = "read_discrete_inputs"


class WriteCoil(Confirmed):
    """Function 5, Write Single Coil (Application Protocol, section 6.5).

    Request: address (2), FF00 for on or 0000 for off (2)
    Reply:   a copy of the request
    """

    code = 5
    method = "write_coil"
    request_size = reply_size = HEADER.size

    def __init__(self, address: int, value: bool) -> None:
        check_range(address, count=1, most=1)
        self.address = address
        self.value = as_bit(value)
        self._pdu = HEADER.pack(self.code, address, _ON if self.value else _OFF)

    @classmethod
    def decode(cls, pdu: bytes) -> Self:
        _, address, value = HEADER.unpack(pdu)
        if value not in (_ON, _OFF):
            raise ValueError(f"a coil is set with FF00 or 0000, not {value:04X}")
        return cls(address, value == _ON)

    def execute(self, handler: Any) -> Any:
        return handler.write_coil(self.address, self.value)

    def reach(self) -> tuple[Table, range, range]:
        return "coils", range(0), range(self.address, self.address + 1)


class WriteCoils(Confirmed):
    """Function 15, Write Multiple Coils (Application Protocol, section 6.11).

    Request: address (2), quantity (2), byte count (1), packed bits
    Reply:   address (2), quantity (2)
    """

    code = 15
    method = "write_coils"
    request_size = counted_at(HEADER.size)
    reply_size = HEADER.size
    reply_is_copy = False

    def __init__(self, address: int, values: Iterable[bool]) -> None:
        self.address = address
        self.values = [as_bit(value) for value in listed(values)]
        check_range(address, len(self.values), MAX_WRITE_BITS)
        data = pack_bits(self.values)
        self._pdu = HEADER.pack(self.code, address, len(self.values)) + bytes([len(data)]) + data

    @classmethod
    def decode(cls, pdu: bytes) -> Self:
        _, address, count = HEADER.unpack_from(pdu)
        return cls(address, unpack_bits(counted_data(pdu, HEADER.size), count))

    def execute(self, handler: Any) -> Any:
        return handler.write_coils(self.address, self.values)

    def reach(self) -> tuple[Table, range, range]:
        return "coils", range(0), range(self.address, self.address + len(self.values))
