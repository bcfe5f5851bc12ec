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

# The most values in the queue of function 24 (Application Protocol, section 6.18).
MAX_FIFO = 31
# The most registers in one read, 125 (Application Protocol, section 6.3).
_MAX_READ = MAX_READ_BYTES // STANDARD_WIDTH
# The most that function 23 writes, in bytes and as 121 registers (Application Protocol, section 6.17).
_MAX_READ_WRITE_BYTES = 242
_MAX_READ_WRITE = _MAX_READ_WRITE_BYTES // STANDARD_WIDTH
# The function code and an address.
_ADDRESSED = struct.Struct(">BH")
# The function code and a byte count of two bytes, with which the reply to function 24 begins.
_FIFO_HEADER = struct.Struct(">BH")
# The request of function 22, and that of function 23 up to its byte count.
_MASKS = struct.Struct(">BHHH")
_READ_WRITE = struct.Struct(">BHHHH")


class RegisterFunction:
    """A function whose layout depends on the registers' width, which is how many bytes an address holds.

    The standard width is 2, but Enron and KROHNE devices give each 32- or 64-bit value one address. For such
    a unit, `Catalogue.with_width` makes subclasses of these functions that have `width_of` set.
    """

    table: ClassVar[Table] = "holding_registers"
    # None if every register has the standard width.
    width_of: ClassVar[WidthOf | None] = None

    @classmethod
    def width_at(cls, address: int) -> int:
        return cls.width_of(cls.table, address) if cls.width_of else STANDARD_WIDTH

    @classmethod
    def checked_width(cls, address: int, count: int, most_bytes: int) -> int:
        """Checks that one request can hold the range, and returns the width that all its registers share."""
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
        """The values in a write request's data. Raises ValueError unless there are `count` of them."""
        values = unpack_registers(data, cls.width_at(address))
        if len(values) != count:
            raise ValueError(f"the quantity is {count}, but {len(values)} registers follow")
        return values


class ReadRegisters(RegisterFunction, Read[int]):
    """A read of registers. `width` is the size of each in bytes."""

    width = STANDARD_WIDTH

    def __init__(self, address: int, count: int) -> None:
        if type(self).width_of:
            self.width = self.checked_width(address, count, MAX_READ_BYTES)
        else:
            check_range(address, count, _MAX_READ)
        self._set_range(address, count, count * self.width)

    def _pack(self, values: Sequence[int]) -> bytes:
        return pack_registers(values, self.width)

    def decode_reply(self, pdu: bytes) -> list[int]:
        # The usual case is decoded in one step: the byte count fits both the PDU and the request.
        if pdu[1] == len(pdu) - 2 == self.byte_count and self.width == STANDARD_WIDTH:
            return [*WORDS[self.count].unpack_from(pdu, 2)]
        data = counted_data(pdu, 1)
        if len(data) != self.byte_count:
            raise ValueError(self._describe_wrong_size(len(data)))
        return unpack_registers(data, self.width)

    def _describe_wrong_size(self, size: int) -> str:
        """The message for a reply with `size` bytes of data, with advice if wider registers explain it."""
        problem = f"the reply has {size} bytes for {self.count} registers, not {self.byte_count}"
        width, leftover = divmod(size, self.count)
        is_whole_words_each = leftover == 0 and width % 2 == 0
        if is_whole_words_each and width > self.width:
            advice = compose(f" (if each address holds {width} bytes, ", WideRegisters(width), ")")
            return compose(problem, Aside(advice))
        return problem


class ReadHoldingRegisters(ReadRegisters):
    """Function 3, Read Holding Registers (Application Protocol, section 6.3).

    Request: address (2), quantity (2)
    Reply:   byte count (1), registers
    """

    code = 3
    method = "read_holding_registers"


class ReadInputRegisters(ReadRegisters):
    """Function 4, Read Input Registers (Application Protocol, section 6.4).

    Request: address (2), quantity (2)
    Reply:   byte count (1), registers
    """

    code = 4
    table = "input_registers"
    method = "read_input_registers"


class WriteRegister(RegisterFunction, Confirmed):
    """Function 6, Write Single Register (Application Protocol, section 6.6).

    Request: address (2), value (2, or the register's width)
    Reply:   a copy of the request
    """

    code = 6
    method = "write_register"

    @classmethod
    def request_size(cls, head: bytes) -> int:
        _, address = _ADDRESSED.unpack_from(head)
        return _ADDRESSED.size + cls.width_at(address)

    reply_size = request_size

    def __init__(self, address: int, value: int) -> None:
        width = self.checked_width(address, 1, MAX_READ_BYTES)
        self.address = address
        self.value = value
        self._pdu = _ADDRESSED.pack(self.code, address) + pack_registers([value], width)

    @classmethod
    def decode(cls, pdu: bytes) -> Self:
        _, address = _ADDRESSED.unpack_from(pdu)
        (value,) = cls.unpack_written(address, 1, pdu[_ADDRESSED.size :])
        return cls(address, value)

    def execute(self, handler: Any) -> Any:
        return handler.write_register(self.address, self.value)

    def reach(self) -> tuple[Table, range, range]:
        return self.table, range(0), range(self.address, self.address + 1)


class WriteRegisters(RegisterFunction, Confirmed):
    """Function 16, Write Multiple Registers (Application Protocol, section 6.12).

    Request: address (2), quantity (2), byte count (1), registers
    Reply:   address (2), quantity (2)
    """

    code = 16
    method = "write_registers"
    request_size = counted_at(HEADER.size)
    reply_size = HEADER.size
    reply_is_copy = False

    def __init__(self, address: int, values: Iterable[int]) -> None:
        self.address = address
        self.values = listed(values)
        width = self.checked_width(address, len(self.values), MAX_WRITE_BYTES)
        data = pack_registers(self.values, width)
        self._pdu = HEADER.pack(self.code, address, len(self.values)) + bytes([len(data)]) + data

    @classmethod
    def decode(cls, pdu: bytes) -> Self:
        _, address, count = HEADER.unpack_from(pdu)
        return cls(address, cls.unpack_written(address, count, counted_data(pdu, HEADER.size)))

    def execute(self, handler: Any) -> Any:
        return handler.write_registers(self.address, self.values)

    def reach(self) -> tuple[Table, range, range]:
        return self.table, range(0), range(self.address, self.address + len(self.values))


class MaskWriteRegister(RegisterFunction, Confirmed):
    """Function 22, Mask Write Register (Application Protocol, section 6.16).

    Request: address (2), AND mask (2), OR mask (2)
    Reply:   a copy of the request
    """

    code = 22
    method = "mask_write_register"
    request_size = reply_size = _MASKS.size

    def __init__(self, address: int, and_mask: int, or_mask: int) -> None:
        check_range(address, count=1, most=1)
        if self.width_at(address) != STANDARD_WIDTH:
            raise AddressError(f"register {address} is wider than the 16 bits of a mask")
        self.address = address
        self.masks = (as_register(and_mask), as_register(or_mask))
        self._pdu = _MASKS.pack(self.code, address, *self.masks)

    @classmethod
    def decode(cls, pdu: bytes) -> Self:
        _, address, and_mask, or_mask = _MASKS.unpack(pdu)
        return cls(address, and_mask, or_mask)

    def execute(self, handler: Any) -> Any:
        return handler.mask_write_register(self.address, *self.masks)

    def reach(self) -> tuple[Table, range, range]:
        return self.table, range(0), range(self.address, self.address + 1)


class ReadWriteRegisters(ReadRegisters):
    """Function 23, Read/Write Multiple Registers (Application Protocol, section 6.17).

    Request: read address (2), read quantity (2), write address (2), write quantity (2),
             byte count (1), registers to write
    Reply:   byte count (1), registers read

    The device writes before it reads. `address` and `count` are those of the read.
    """

    code = 23
    method = "read_write_registers"
    request_size = counted_at(_READ_WRITE.size)
    modifies = True

    def __init__(self, address: int, count: int, write_address: int, values: Iterable[int]) -> None:
        self.write_address = write_address
        self.values = listed(values)
        # The standard checks both quantities before either address.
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
    """Function 24, Read FIFO Queue (Application Protocol, section 6.18).

    Request: the queue's address (2)
    Reply:   byte count (2), number of values (2), values (2 each)
    """

    code = 24
    method = "read_fifo_queue"
    request_size = _ADDRESSED.size
    modifies = broadcastable = False

    @staticmethod
    def reply_size(head: bytes) -> int:
        byte_count: int = _FIFO_HEADER.unpack_from(head)[1]
        return _FIFO_HEADER.size + byte_count

    def __init__(self, address: int) -> None:
        check_range(address, count=1, most=1)
        self.address = address

    def encode(self) -> bytes:
        return _ADDRESSED.pack(self.code, self.address)

    @classmethod
    def decode(cls, pdu: bytes) -> Self:
        _, address = _ADDRESSED.unpack(pdu)
        return cls(address)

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
        # The register at the address holds the queue's length, and up to MAX_FIFO values follow it.
        end = min(self.address + 1 + MAX_FIFO, ADDRESSES)
        return "holding_registers", range(self.address, end), range(0)


def check_fifo_length(length: int) -> None:
    if length > MAX_FIFO:
        raise IllegalDataValue(f"the queue holds {length} values; the most is {MAX_FIFO}")
