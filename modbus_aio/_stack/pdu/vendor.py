"""Wraps a vendor's function, which is only a `Function`, in the `Request` that the roles work with."""

from functools import cached_property
from typing import Any, ClassVar, Self

from ..arguments import integer, octets
from .function import EXCEPTION_FLAG, MAX_PDU, Function, Result
from .request import Request
from .sizes import measure


def check_function(function: type) -> None:
    if not (isinstance(function, type) and issubclass(function, Function)):
        raise TypeError(f"a function must be a subclass of Function, not {function!r}")
    integer(f"{function.__name__}.code", getattr(function, "code", None), 1, EXCEPTION_FLAG - 1)


class VendorRequest(Request[Result]):
    """A request of a vendor's function. `own` is the vendor's object, which encodes and decodes."""

    # The vendor's class. It is set only in the subclasses that `wrapped` makes.
    function: ClassVar[type[Function[Any]]]

    def __init__(self, own: Function[Result], pdu: bytes) -> None:
        self.own = own
        self._pdu = pdu
        self.modifies = own.modifies
        self.code = own.code  # type: ignore[misc]

    @classmethod
    def of(cls, own: Function[Result]) -> Self:
        """Checks and wraps a request that a program wants to send."""
        check_function(type(own))
        pdu = octets("a PDU", own.encode(), 1, MAX_PDU)
        if pdu[0] != own.code:
            raise ValueError(f"{type(own).__name__}.encode() must return the whole PDU, its code first")
        return cls(own, pdu)

    @classmethod
    def decode(cls, pdu: bytes) -> Self:
        return cls(cls.function.decode(pdu), pdu)

    def encode(self) -> bytes:
        return self._pdu

    def decode_reply(self, pdu: bytes) -> Result:
        return self.own.decode_reply(pdu)

    def execute(self, handler: Any) -> Any:
        return self.own.execute(handler)

    def encode_reply(self, result: Result) -> bytes:
        return self.own.encode_reply(result)

    def size_of_reply(self, head: bytes) -> int | None:
        return measure(type(self.own).reply_size, head)

    @cached_property
    def reply_is_copy(self) -> bool:  # type: ignore[override]
        """A vendor's class does not declare this. It is assumed of a write, unless the class rules it out."""
        if not self.modifies:
            return False
        if self.size_of_reply(self._pdu) not in (None, len(self._pdu)):
            return False
        has_decoder = type(self.own).decode_reply is not Function.decode_reply
        return not has_decoder or self.accepts(self._pdu)


def wrapped(function: type[Function[Any]]) -> type[Request[Any]]:
    """The class that stands for a vendor's function in a catalogue."""
    attributes = {
        "function": function,
        "code": function.code,
        "request_size": function.request_size,
        "reply_size": function.reply_size,
    }
    return type(function.__name__, (VendorRequest,), attributes)
