"""What the roles need to know of a request, beyond a function's public face.

Each standard function is a subclass. A vendor's is wrapped in one, so that these names stay out of its way.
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
    # The Handler method that serves a standard function.
    method: ClassVar[str | None] = None
    # Whether a good reply repeats the request, and so cannot be told from an adapter's echo.
    reply_is_copy: bool = False
    expects_reply: bool = True
    broadcastable: bool = True
    # Whether any reply to the request's function is accepted, even one that `reply_start` does not foresee.
    takes_any_reply: bool = False

    def size_of_reply(self, head: bytes) -> int | None:
        return measure(type(self).reply_size, head)

    def reply_start(self) -> bytes:
        """What every good reply to this request begins with."""
        return self.code.to_bytes()

    def has_reply_like(self, other: "Request[Any]") -> bool:
        """Whether a good reply to this request could be taken for a good reply to `other`."""
        return self.could_be_answer(other.reply_start())

    def could_be_answer(self, head: bytes) -> bool:
        """Whether a PDU that starts so may be a good reply to this request."""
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
        """The table, the addresses read and the addresses written."""
        return None, range(0), range(0)

    def explain(self, refusal: ExceptionResponse) -> None:
        """Gives the device's refusal a note, if a manual's number in place of an address may be the cause."""
        table, reads, writes = self.reach()
        # Exception 03 to a write is nearly always about its value.
        is_about_address = isinstance(refusal, IllegalDataAddress) or (
            isinstance(refusal, IllegalDataValue) and not writes
        )
        for address in (span.start for span in (reads, writes) if span):
            place = place_of(address)
            # 0x3000 is a common register, and no manual's number of a discrete input.
            if not place or (place[0] in BIT_TABLES and table not in BIT_TABLES):
                continue
            is_wrong_table = isinstance(refusal, IllegalFunction) and place[0] != table
            if (is_about_address or is_wrong_table) and (advice := numbering_advice(address)):
                refusal.args = refusal.code, advice
                return


class Confirmed(Request[None]):
    """A write whose reply repeats the request, or its first fields."""

    reply_is_copy = True
    _pdu: bytes

    def encode(self) -> bytes:
        return self._pdu

    def encode_reply(self, result: object) -> bytes:
        return self._pdu if self.reply_is_copy else self._pdu[:5]

    def decode_reply(self, pdu: bytes) -> None:
        if pdu != (expected := self.encode_reply(None)):
            cause = f"the write was confirmed as {pdu.hex(' ')}, not {expected.hex(' ')}"
            advice = compose(" (", Quirk("loose_confirmation"), " accepts this)")
            raise WrongConfirmation(compose(cause, Aside(advice)))

    def size_of_reply(self, head: bytes) -> int:
        return len(self.encode_reply(None))

    def reply_start(self) -> bytes:
        return self.encode_reply(None)


def exception_pdu(function: int, code: int) -> bytes:
    return bytes((function | EXCEPTION_FLAG, code))


def parse_request(function: type[Request[Result]], pdu: bytes) -> Request[Result]:
    """Decodes a request, or raises the exception that a slave answers it with."""
    try:
        return function.decode(pdu)
    except MALFORMED as error:
        raise refusal_for(error) from error


def refusal_for(error: Exception) -> Exception:
    """What a slave makes of a decoder's error. One that is not about the request stays as it is."""
    if isinstance(error, AddressError):
        return IllegalDataAddress(str(error))
    return IllegalDataValue(str(error)) if isinstance(error, MALFORMED) else error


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
