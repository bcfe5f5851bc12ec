"""`Request`, which adds to the public `Function` what a master and a slave need to know of a request.

Each standard function is a subclass of `Request`. A vendor's function is wrapped in one (see `vendor.py`),
so that these names cannot clash with the vendor's own.
"""

import struct
from typing import Any, ClassVar

from ..errors import (
    ExceptionResponse,
    IllegalDataAddress,
    IllegalDataValue,
    IllegalFunction,
    InvalidResponse,
    message_of,
)
from ..hints import Aside, Quirk, compose
from .function import BIT_TABLES, EXCEPTION_FLAG, AddressError, Function, Result, Table
from .numbering import numbering_advice, place_of
from .sizes import exception_size, measure

# What a decoder raises on bytes that are not what they should be.
MALFORMED = (ValueError, IndexError, struct.error)


class WrongConfirmation(ValueError):
    """A write was confirmed with other fields than it had."""


class Request(Function[Result]):
    """One request. `Result` is the type of the value in its reply."""

    # The name of the `Handler` method that serves a standard function.
    method: ClassVar[str | None] = None
    # Whether a good reply is a copy of the request, and so cannot be told from an adapter's echo.
    reply_is_copy: bool = False
    # Whether the unit replies at all. It does not when it is told to listen only, for example.
    expects_reply: bool = True
    # Whether the function can be broadcast. A master also requires that a broadcast `modifies`.
    broadcastable: bool = True
    # Whether any reply to the request's function is accepted, even one that differs from `reply_start`.
    takes_any_reply: bool = False

    def size_of_reply(self, head: bytes) -> int | None:
        """The length in bytes of a normal reply that begins with `head`, as `measure` gives it."""
        return measure(type(self).reply_size, head)

    def reply_start(self) -> bytes:
        """What every good reply to this request begins with."""
        return self.code.to_bytes()

    def has_reply_like(self, other: "Request[Any]") -> bool:
        """Whether a good reply to this request could be taken for a good reply to `other`."""
        return self.could_be_answer(other.reply_start())

    def could_be_answer(self, head: bytes) -> bool:
        """Whether a PDU that begins with `head` may be a good reply to this request."""
        start = self.reply_start()
        return head.startswith(start) or start.startswith(head)

    def accepts(self, pdu: bytes) -> bool:
        """Whether a whole PDU is a good reply to this request."""
        try:
            parse_reply(self, pdu)
        except Exception:
            return False
        return True

    def reach(self) -> tuple[Table | None, range, range]:
        """The table that the request touches, if any, with the addresses read and the addresses written."""
        return None, range(0), range(0)

    def explain(self, refusal: ExceptionResponse) -> None:
        """Adds advice to an exception reply, if its cause may be an address such as 40011 from a manual."""
        table, reads, writes = self.reach()
        # Exception 03 to a write is nearly always about its value, and not about its address.
        is_refused_read = isinstance(refusal, IllegalDataValue) and not writes
        is_about_address = isinstance(refusal, IllegalDataAddress) or is_refused_read
        first_addresses = [span.start for span in (reads, writes) if span]
        for address in first_addresses:
            place = place_of(address)
            if place is None:
                continue
            meant_table, _ = place
            if meant_table in BIT_TABLES and table not in BIT_TABLES:
                # A request for registers hardly means a bit. 0x3000 is a common address of a register,
                # although as 12288 it looks like a manual's number of a discrete input.
                continue
            is_wrong_table = isinstance(refusal, IllegalFunction) and meant_table != table
            if not (is_about_address or is_wrong_table):
                continue
            if advice := numbering_advice(address):
                refusal.args = (refusal.code, advice)
                return


class Confirmed(Request[None]):
    """A write whose reply is known in advance: a copy of the request, or of its first five bytes.

    Those five bytes are the function code, the address and the quantity. A subclass sets `_pdu`.
    """

    reply_is_copy = True
    _pdu: bytes

    def encode(self) -> bytes:
        return self._pdu

    def encode_reply(self, result: object) -> bytes:
        return self._pdu if self.reply_is_copy else self._pdu[:5]

    def decode_reply(self, pdu: bytes) -> None:
        expected = self.encode_reply(None)
        if pdu != expected:
            cause = f"the write was confirmed as {pdu.hex(' ')}, not {expected.hex(' ')}"
            advice = compose(" (", Quirk("loose_confirmation"), " accepts this)")
            raise WrongConfirmation(compose(cause, Aside(advice)))

    def size_of_reply(self, head: bytes) -> int:
        return len(self.encode_reply(None))

    def reply_start(self) -> bytes:
        return self.encode_reply(None)


def exception_pdu(function: int, code: int) -> bytes:
    """An exception reply (Application Protocol, section 7)."""
    return bytes((function | EXCEPTION_FLAG, code))


def parse_request(function: type[Request[Result]], pdu: bytes) -> Request[Result]:
    """Decodes a request, or raises the exception that a slave answers it with."""
    try:
        return function.decode(pdu)
    except MALFORMED as error:
        raise refusal_for(error) from error


def refusal_for(error: Exception) -> Exception:
    """The exception reply for a decoder's error.

    An error that is not the request's fault stays as it is.
    """
    if isinstance(error, AddressError):
        return IllegalDataAddress(str(error))
    if isinstance(error, MALFORMED):
        return IllegalDataValue(str(error))
    return error


def parse_reply(request: Request[Result], pdu: bytes) -> Result:
    """The value in the reply to `request`. Raises ExceptionResponse or InvalidResponse."""
    if pdu[0] == request.code:
        try:
            return request.decode_reply(pdu)
        except (IndexError, struct.error) as error:
            raise InvalidResponse(f"a reply of {len(pdu)} bytes has the wrong length") from error
        except ValueError as error:
            raise InvalidResponse(message_of(error)) from error
    if pdu[0] != request.code | EXCEPTION_FLAG:
        raise InvalidResponse(f"the reply is to function {pdu[0] & ~EXCEPTION_FLAG}")
    if len(pdu) != exception_size(pdu):
        raise InvalidResponse(f"an exception reply has {len(pdu)} bytes, not {exception_size(pdu)}")
    raise ExceptionResponse(pdu[-1])
