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

MAX_READ_BITS = 8 * MAX_READ_BYTES
MAX_WRITE_BITS = 8 * MAX_WRITE_BYTES
_ON, _OFF = 0xFF00, 0x0000


class ReadBits(Read[bool]):
    def __init__(self, address: int, count: int) -> None:
        check_range(address, count, MAX_READ_BITS)
        self._ask_for(address, count, (count + 7) // 8)

    def _pack(self, values: Sequence[bool]) -> bytes:
        return pack_bits(values)

    def decode_reply(self, pdu: bytes) -> list[bool]:
        return unpack_bits(counted_data(pdu, 1), self.count)


class ReadCoils(ReadBits):
    code, table, method = 1, "coils", "read_coils"


class ReadDiscreteInputs(ReadBits):
    code, table, method = 2, "discrete_inputs", "read_discrete_inputs"


class WriteCoil(Confirmed):
    code, method = 5, "write_coil"
    request_size = reply_size = HEADER.size

    def __init__(self, address: int, value: bool) -> None:
        check_range(address, 1, 1)
        self.address, self.value = address, as_bit(value)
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
    code, method = 15, "write_coils"
    request_size, reply_size = counted_at(5), HEADER.size
    reply_is_copy = False

    def __init__(self, address: int, values: Iterable[bool]) -> None:
        self.address, self.values = address, [as_bit(value) for value in listed(values)]
        check_range(address, len(self.values), MAX_WRITE_BITS)
        data = pack_bits(self.values)
        self._pdu = HEADER.pack(self.code, address, len(self.values)) + bytes([len(data)]) + data

    @classmethod
    def decode(cls, pdu: bytes) -> Self:
        _, address, count = HEADER.unpack_from(pdu)
        return cls(address, unpack_bits(counted_data(pdu, 5), count))

    def execute(self, handler: Any) -> Any:
        return handler.write_coils(self.address, self.values)

    def reach(self) -> tuple[Table, range, range]:
        return "coils", range(0), range(self.address, self.address + len(self.values))
