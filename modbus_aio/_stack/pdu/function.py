"""The public base class of all functions, and the limits that they share."""

from collections.abc import Callable
from typing import Any, ClassVar, Generic, Literal, Self, TypeVar

# How many addresses each table has (Application Protocol, section 4.3).
ADDRESSES = 0x10000
# The most bytes in a PDU (Application Protocol, section 4.1).
MAX_PDU = 253
BIT_TABLES = ("coils", "discrete_inputs")
# An exception reply has this bit set in its function code (Application Protocol, section 7).
EXCEPTION_FLAG = 0x80

Result = TypeVar("Result")
Table = Literal["coils", "discrete_inputs", "holding_registers", "input_registers"]
# A PDU's length in bytes, a function that finds it from the first bytes, or None if it cannot be known.
SizeRule = int | Callable[..., int | None] | None


class AddressError(ValueError):
    """A request names an impossible address.

    A slave answers this with exception 02, and any other ValueError with exception 03.
    """


class Function(Generic[Result]):
    """A function code. An instance is one request; subclass this for a vendor's function.

    A master needs `encode` and `decode_reply`. A slave needs `decode`, `execute` and `encode_reply`.
    All of them take and give whole PDUs, the function code included. A decoder rejects a PDU by raising
    ValueError, IndexError or struct.error.

    Attributes:
        code: The function code, 1 to 127.
        request_size, reply_size: The PDU's length, which lets RTU frames be cut exactly. Either a number,
            or a static method of the bytes so far, such as `2 + head[1]`: its IndexError means "wait for
            more". With None the frame ends at a silence.
        modifies: Whether the request may change the device. If not, it is retried like any read.
    """

    code: ClassVar[int]
    request_size: ClassVar[SizeRule] = None
    reply_size: ClassVar[SizeRule] = None
    modifies: bool = True

    def encode(self) -> bytes:
        """The request PDU."""
        raise NotImplementedError(f"{type(self).__name__} has no encode()")

    def decode_reply(self, pdu: bytes) -> Result:
        """The value in a normal reply to this request."""
        raise NotImplementedError(f"{type(self).__name__} has no decode_reply()")

    @classmethod
    def decode(cls, pdu: bytes) -> Self:
        """The request that `pdu` stands for."""
        raise NotImplementedError(f"{cls.__name__} has no decode()")

    def execute(self, handler: Any) -> Any:
        """Carries the request out on the unit's handler. Returns the result, or an awaitable of it."""
        raise NotImplementedError(f"{type(self).__name__} has no execute()")

    def encode_reply(self, result: Result) -> bytes:
        """The reply PDU for what `execute` gave."""
        raise NotImplementedError(f"{type(self).__name__} has no encode_reply()")
