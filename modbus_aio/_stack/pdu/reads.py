"""The layout that functions 1 to 4 share."""

import struct
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, ClassVar, Self, TypeVar, cast

from .fields import HEADER
from .function import SizeRule, Table
from .request import Request
from .sizes import counted_at

Item = TypeVar("Item")
Maker = TypeVar("Maker", bound=Callable[..., Any])
_REPLY_HEADER = struct.Struct("BB")


def _remembered(make: Maker) -> Maker:
    """Masters poll, so the same few reads come again and again. Nothing changes one once it is made."""
    return cast(Maker, lru_cache(maxsize=1024, typed=True)(make))


class Read(Request[list[Item]]):
    """A request for `count` items from `address`, answered with a byte count and the items."""

    request_size: ClassVar[SizeRule] = HEADER.size
    reply_size = counted_at(1)
    modifies = broadcastable = reply_is_copy = False
    table: ClassVar[Table]
    method: ClassVar[str]

    address: int
    count: int
    byte_count: int
    _pdu: bytes
    _reply_start: bytes

    def __init__(self, address: int, count: int) -> None:
        raise NotImplementedError

    def _ask_for(self, address: int, count: int, byte_count: int) -> None:
        self.address, self.count, self.byte_count = address, count, byte_count
        self._pdu = HEADER.pack(self.code, address, count)
        self._reply_start = _REPLY_HEADER.pack(self.code, byte_count)

    def _pack(self, values: Sequence[Item]) -> bytes:
        raise NotImplementedError

    @classmethod
    @_remembered
    def of(cls, address: int, count: int) -> Self:
        return cls(address, count)

    def encode(self) -> bytes:
        return self._pdu

    @classmethod
    @_remembered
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
        return self._reply_start + packed

    def reply_start(self) -> bytes:
        return self._reply_start

    def could_be_answer(self, head: bytes) -> bool:
        # The same as the general rule, but quicker.
        return self._reply_start.startswith(head[:2])

    def reach(self) -> tuple[Table, range, range]:
        return self.table, range(self.address, self.address + self.count), range(0)
