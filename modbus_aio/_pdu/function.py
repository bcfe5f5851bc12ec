"""What every function has in common."""

import struct
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Generic, Literal, Self, TypeVar

from .._errors import ExceptionResponse, IllegalDataAddress, IllegalDataValue, InvalidResponse

MAX_PDU = 253
EXCEPTION_FLAG = 0x80
EXCEPTION_SIZE = 2
# Some devices refuse function 43 with its type before the exception code.
_TYPED_EXCEPTION = b"\xab\x0e"

Result = TypeVar("Result")
Table = Literal["coils", "discrete_inputs", "holding_registers", "input_registers"]
SizeRule = int | Callable[..., int | None] | None

# What a decoder raises on bytes that are not what they should be.
MALFORMED = (ValueError, IndexError, struct.error)


class AddressError(ValueError):
    """An address that no device can have: a slave answers 02, where other ValueErrors give 03."""


class WrongConfirmation(ValueError):
    """A write was confirmed with other fields than it had."""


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

    # The Handler method that serves a standard function.
    _method: ClassVar[str | None] = None
    _answered: bool = True
    _broadcastable: bool = True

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

    @cached_property
    def _repeated(self) -> bool:
        """Whether a good reply repeats the request, and so cannot be told from an adapter's echo."""
        try:
            return self.modifies and self._is_confirmed_by(self.encode())
        except NotImplementedError:
            return False

    def _is_confirmed_by(self, pdu: bytes) -> bool:
        """Whether this is a write, and all that its class says would let `pdu` pass as the reply."""
        has_decoder = type(self).decode_reply is not Function.decode_reply
        fits = self.modifies and self._reply_size(pdu) in (None, len(pdu))
        return fits and (not has_decoder or self._accepts(pdu))

    def _reply_size(self, head: bytes) -> int | None:
        return measure(type(self).reply_size, head)

    def _reply_start(self) -> bytes:
        """What every good reply to this request begins with."""
        return self.code.to_bytes()

    def _could_be_answer(self, head: bytes) -> bool:
        """Whether a PDU that starts so may be a good reply to this request."""
        start = self._reply_start()
        return head.startswith(start) or start.startswith(head)

    def _accepts(self, pdu: bytes) -> bool:
        """Whether a whole PDU is a good reply to this request."""
        try:
            parse_reply(self, pdu)
        except Exception:
            return False
        return True

    def _reach(self) -> tuple[Table | None, range, range]:
        """The table, the addresses read and the addresses written."""
        return None, range(0), range(0)


class Confirmed(Function[None]):
    """A write whose reply repeats the request, or its first fields."""

    _repeated = True
    _pdu: bytes

    def encode(self) -> bytes:
        return self._pdu

    def encode_reply(self, result: object) -> bytes:
        return self._pdu if self._repeated else self._pdu[:5]

    def decode_reply(self, pdu: bytes) -> None:
        if pdu != (expected := self.encode_reply(None)):
            raise WrongConfirmation(
                f"the write was confirmed as {pdu.hex(' ')}, not {expected.hex(' ')} "
                "(the quirk 'loose_confirmation' accepts this)"
            )

    def _reply_size(self, head: bytes) -> int:
        return len(self.encode_reply(None))

    def _reply_start(self) -> bytes:
        return self.encode_reply(None)


def measure(rule: SizeRule, head: bytes) -> int | None:
    """The PDU's length, or a lower bound past the end of `head` while that is too short to tell."""
    if not callable(rule):
        return rule
    try:
        return rule(head)
    except (IndexError, struct.error):
        return len(head) + 1
    except Exception:
        # A vendor's rule meets noise too, and its failure must not stop the framer.
        return None


def counted_at(index: int) -> SizeRule:
    """The size of a PDU whose byte at `index` counts the bytes after it."""
    return staticmethod(lambda head: index + 1 + head[index])


def counted_data(pdu: bytes, index: int) -> bytes:
    """The bytes that the byte count at `index` covers, which must be all the rest."""
    data = pdu[index + 1 :]
    if pdu[index] != len(data):
        raise ValueError(f"the byte count is {pdu[index]}, but {len(data)} bytes follow it")
    return data


def exception_pdu(function: int, code: int) -> bytes:
    return bytes((function | EXCEPTION_FLAG, code))


def exception_size(head: bytes) -> int:
    return EXCEPTION_SIZE + head.startswith(_TYPED_EXCEPTION)


def parse_request(function: type[Function[Result]], pdu: bytes) -> Function[Result]:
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


def parse_reply(request: Function[Result], pdu: bytes) -> Result:
    """The value in the reply to `request`. Raises ExceptionResponse or InvalidResponse."""
    if pdu[0] == request.code:
        try:
            return request.decode_reply(pdu)
        except (IndexError, struct.error) as error:
            raise InvalidResponse(f"a reply of {len(pdu)} bytes has the wrong length") from error
        except ValueError as error:
            raise InvalidResponse(str(error)) from error
    if pdu[0] != request.code | EXCEPTION_FLAG:
        raise InvalidResponse(f"the reply is to function {pdu[0] & ~EXCEPTION_FLAG}")
    if len(pdu) != exception_size(pdu):
        raise InvalidResponse(f"an exception reply has {len(pdu)} bytes, not {exception_size(pdu)}")
    raise ExceptionResponse(pdu[-1])
