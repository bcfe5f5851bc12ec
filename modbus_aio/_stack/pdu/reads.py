"""The base class of functions 1 to 4, which share one layout. Function 23 has their reply."""

import struct
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, ClassVar, Self, TypeVar, cast

from .fields import HEADER
from .function import SizeRule, Table
from .request import Request
from .sizes import counted_at

Item = TypeVar("Item")
Factory = TypeVar("Factory", bound=Callable[..., Any])
# The function code and the byte count.
_REPLY_HEADER = struct.Struct("BB")


def _cached(make: Factory) -> Factory:
    """Caches the requests that a class method makes, since a polling master sends the same few reads.

    Callers then share one object, so nothing may change a read once it is made.
    """
    return cast(Factory, lru_cache(maxsize=1024, typed=True)(make))


class Read(Request[list[Item]]):
    """A read of bits or registers (Application Protocol, sections 6.1 to 6.4).

    Request: address (2), quantity (2)
    Reply:   byte count (1), items
    """

    request_size: ClassVar[SizeRule] = HEADER.size
    reply_size = counted_at(1)
    modifies = False
    broadcastable = False
    reply_is_copy = False
    table: ClassVar[Table]
    method: ClassVar[str]

    address: int
    count: int
    # How many bytes the items take in the reply.
    byte_count: int
    _pdu: bytes
    _reply_start: bytes

    def __init__(self, address: int, count: int) -> None:
        """A subclass checks the range, and then calls `_set_range`."""
        raise NotImplementedError

    def _set_range(self, address: int, count: int, byte_count: int) -> None:
        self.address = address
        self.count = count
        self.byte_count = byte_count
        self._pdu = HEADER.pack(self.code, address, count)
        self._reply_start = _REPLY_HEADER.pack(self.code, byte_count)

    def _pack(self, values: Sequence[Item]) -> bytes:
        raise NotImplementedError

    @classmethod
    @_cached
    def of(cls, address: int, count: int) -> Self:
        """Like the constructor, but cached."""
        return cls(address, count)

    def encode(self) -> bytes:
        return self._pdu

    @classmethod
    @_cached
    def decode(cls, pdu: bytes) -> Self:
        _, address, count = HEADER.unpack(pdu)
        return cls(address, count)

    def execute(self, handler: Any) -> Any:
        return getattr(handler, self.method)(self.address, self.count)

    def encode_reply(self, result: Sequence[Item]) -> bytes:
        if len(result) != self.count:
            raise ValueError(f"{self.method} returned {len(result)} values, not {self.count}")
        return self.reply_with(self._pack(result))

    def reply_with(self, packed: bytes) -> bytes:
        """The reply, for items that are already packed into bytes."""
        return self._reply_start + packed

    def reply_start(self) -> bytes:
        return self._reply_start

    def could_be_answer(self, head: bytes) -> bool:
        # This gives the same result as the method of `Request`, but is quicker.
        return self._reply_start.startswith(head[:2])

    def reach(self) -> tuple[Table, range, range]:
        return self.table, range(self.address, self.address + self.count), range(0)
