"""Functions 3, 4, 6, 16 and 22 to 24: holding and input registers."""

import struct
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Self

from ..errors import IllegalDataValue
from ..hints import Aside, WideRegisters, compose
from .fields import (
    ADDRESSES,
    HEADER,
    MAX_READ_BYTES,
    MAX_WRITE_BYTES,
    STANDARD_WIDTH,
    WORDS,
    WidthOf,
    as_address,
    as_quantity,
    as_register,
    check_range,
    listed,
    pack_registers,
    unpack_registers,
)
from .function import AddressError, Table
from .reads import Read
from .request import Confirmed, Request
from .sizes import counted_at, counted_data

MAX_FIFO = 31
_MAX_READ = MAX_READ_BYTES // STANDARD_WIDTH
_MAX_READ_WRITE_BYTES = 242
_MAX_READ_WRITE = _MAX_READ_WRITE_BYTES // STANDARD_WIDTH
_ADDRESSED = struct.Struct(">BH")
_MASKS = struct.Struct(">BHHH")
_READ_WRITE = struct.Struct(">BHHHH")


class RegisterFunction:
    """A function whose layout depends on how many bytes an address holds.

    Enron and KROHNE devices give each 32- or 64-bit value one address. A unit like that gets its own
    subclasses of these functions, with `width_of` set.
    """

    table: ClassVar[Table] = "holding_registers"
    width_of: ClassVar[WidthOf | None] = None

    @classmethod
    def width_at(cls, address: int) -> int:
        return cls.width_of(cls.table, address) if cls.width_of else STANDARD_WIDTH

    @classmethod
    def checked_width(cls, address: int, count: int, most_bytes: int) -> int:
        """The one width of the registers in a range, after checking that the range is possible."""
        if cls.width_of is None:
            check_range(address, count, most_bytes // STANDARD_WIDTH)
            return STANDARD_WIDTH
        width = cls.width_at(as_address(address))
        check_range(address, count, most_bytes // width)
        if any(cls.width_at(other) != width for other in range(address + 1, address + count)):
            raise AddressError(f"the {count} registers from address {address} are not all of one width")
        return width

    @classmethod
    def unpack_written(cls, address: int, count: int, data: bytes) -> list[int]:
        values = unpack_registers(data, cls.width_at(address))
        if len(values) != count:
            raise ValueError(f"the quantity is {count}, but {len(values)} registers follow")
        return values


class ReadRegisters(RegisterFunction, Read[int]):
    width = STANDARD_WIDTH

    def __init__(self, address: int, count: int) -> None:
        if type(self).width_of:
            self.width = self.checked_width(address, count, MAX_READ_BYTES)
        else:
            check_range(address, count, _MAX_READ)
        self._ask_for(address, count, count * self.width)

    def _pack(self, values: Sequence[int]) -> bytes:
        return pack_registers(values, self.width)

    def decode_reply(self, pdu: bytes) -> list[int]:
        if pdu[1] == len(pdu) - 2 == self.byte_count and self.width == STANDARD_WIDTH:
            return [*WORDS[self.count].unpack_from(pdu, 2)]
        data = counted_data(pdu, 1)
        if len(data) != self.byte_count:
            problem = f"the reply has {len(data)} bytes for {self.count} registers, not {self.byte_count}"
            width, rest = divmod(len(data), self.count)
            if width > self.width and not rest and width % 2 == 0:
                advice = compose(f" (if each address holds {width} bytes, ", WideRegisters(width), ")")
                problem = compose(problem, Aside(advice))
            raise ValueError(problem)
        return unpack_registers(data, self.width)


class ReadHoldingRegisters(ReadRegisters):
    code, method = 3, "read_holding_registers"


class ReadInputRegisters(ReadRegisters):
    code, table, method = 4, "input_registers", "read_input_registers"


class WriteRegister(RegisterFunction, Confirmed):
    code, method = 6, "write_register"

    @classmethod
    def request_size(cls, head: bytes) -> int:
        return _ADDRESSED.size + cls.width_at(_ADDRESSED.unpack_from(head)[1])

    reply_size = request_size

    def __init__(self, address: int, value: int) -> None:
        width = self.checked_width(address, 1, MAX_READ_BYTES)
        self.address, self.value = address, value
        self._pdu = _ADDRESSED.pack(self.code, address) + pack_registers([value], width)

    @classmethod
    def decode(cls, pdu: bytes) -> Self:
        _, address = _ADDRESSED.unpack_from(pdu)
        return cls(address, cls.unpack_written(address, 1, pdu[_ADDRESSED.size :])[0])

    def execute(self, handler: Any) -> Any:
        return handler.write_register(self.address, self.value)

    def reach(self) -> tuple[Table, range, range]:
        return self.table, range(0), range(self.address, self.address + 1)


class WriteRegisters(RegisterFunction, Confirmed):
    code, method = 16, "write_registers"
    request_size, reply_size = counted_at(5), HEADER.size
    reply_is_copy = False

    def __init__(self, address: int, values: Iterable[int]) -> None:
        self.address, self.values = address, listed(values)
        data = pack_registers(self.values, self.checked_width(address, len(self.values), MAX_WRITE_BYTES))
        self._pdu = HEADER.pack(self.code, address, len(self.values)) + bytes([len(data)]) + data

    @classmethod
    def decode(cls, pdu: bytes) -> Self:
        _, address, count = HEADER.unpack_from(pdu)
        return cls(address, cls.unpack_written(address, count, counted_data(pdu, 5)))

    def execute(self, handler: Any) -> Any:
        return handler.write_registers(self.address, self.values)

    def reach(self) -> tuple[Table, range, range]:
        return self.table, range(0), range(self.address, self.address + len(self.values))


class MaskWriteRegister(RegisterFunction, Confirmed):
    code, method = 22, "mask_write_register"
    request_size = reply_size = _MASKS.size

    def __init__(self, address: int, and_mask: int, or_mask: int) -> None:
        check_range(address, 1, 1)
        if self.width_at(address) != STANDARD_WIDTH:
            raise AddressError(f"register {address} is wider than the 16 bits of a mask")
        self.address, self.masks = address, (as_register(and_mask), as_register(or_mask))
        self._pdu = _MASKS.pack(self.code, address, *self.masks)

    @classmethod
    def decode(cls, pdu: bytes) -> Self:
        return cls(*_MASKS.unpack(pdu)[1:])

    def execute(self, handler: Any) -> Any:
        return handler.mask_write_register(self.address, *self.masks)

    def reach(self) -> tuple[Table, range, range]:
        return self.table, range(0), range(self.address, self.address + 1)


class ReadWriteRegisters(ReadRegisters):
    code, method = 23, "read_write_registers"
    request_size = counted_at(_READ_WRITE.size)
    modifies = True

    def __init__(self, address: int, count: int, write_address: int, values: Iterable[int]) -> None:
        self.write_address, self.values = write_address, listed(values)
        # Both quantities are judged before either address.
        as_quantity("the quantity to write", write_address, len(self.values), _MAX_READ_WRITE)
        super().__init__(address, count)
        width = self.checked_width(write_address, len(self.values), _MAX_READ_WRITE_BYTES)
        self._data = pack_registers(self.values, width)

    def encode(self) -> bytes:
        fields = _READ_WRITE.pack(self.code, self.address, self.count, self.write_address, len(self.values))
        return fields + bytes([len(self._data)]) + self._data

    @classmethod
    def decode(cls, pdu: bytes) -> Self:
        _, address, count, write_address, write_count = _READ_WRITE.unpack_from(pdu)
        values = cls.unpack_written(write_address, write_count, counted_data(pdu, _READ_WRITE.size))
        return cls(address, count, write_address, values)

    def execute(self, handler: Any) -> Any:
        return handler.read_write_registers(self.address, self.count, self.write_address, self.values)

    def reach(self) -> tuple[Table, range, range]:
        table, read, _ = super().reach()
        return table, read, range(self.write_address, self.write_address + len(self.values))


class ReadFifoQueue(Request[list[int]]):
    code, method = 24, "read_fifo_queue"
    request_size = _ADDRESSED.size
    reply_size = staticmethod(lambda head: _ADDRESSED.size + _ADDRESSED.unpack_from(head)[1])
    modifies = broadcastable = False

    def __init__(self, address: int) -> None:
        check_range(address, 1, 1)
        self.address = address

    def encode(self) -> bytes:
        return _ADDRESSED.pack(self.code, self.address)

    @classmethod
    def decode(cls, pdu: bytes) -> Self:
        return cls(_ADDRESSED.unpack(pdu)[1])

    def execute(self, handler: Any) -> Any:
        return handler.read_fifo_queue(self.address)

    def encode_reply(self, result: Sequence[int]) -> bytes:
        check_fifo_length(len(result))
        return HEADER.pack(self.code, 2 + 2 * len(result), len(result)) + pack_registers(result)

    def decode_reply(self, pdu: bytes) -> list[int]:
        _, byte_count, count = HEADER.unpack_from(pdu)
        values = unpack_registers(pdu[HEADER.size :])
        if (byte_count, count) != (2 + 2 * len(values), len(values)):
            raise ValueError(
                f"the reply declares {count} values in {byte_count} bytes, but has {len(values)}"
            )
        return values

    def reach(self) -> tuple[Table, range, range]:
        # The count register, and all that the queue may occupy behind it.
        return "holding_registers", range(self.address, min(self.address + 1 + MAX_FIFO, ADDRESSES)), range(0)


def check_fifo_length(length: int) -> None:
    if length > MAX_FIFO:
        raise IllegalDataValue(f"the queue holds {length} values; the most is {MAX_FIFO}")
