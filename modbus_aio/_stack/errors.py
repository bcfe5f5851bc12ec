"""The error tree.

ModbusError
├── ExceptionResponse            the device refused; `.code` says how
│   ├── IllegalFunction          01
│   ├── IllegalDataAddress       02
│   ├── IllegalDataValue         03
│   ├── DeviceFailure            04
│   ├── Acknowledge              05
│   ├── DeviceBusy               06
│   ├── NegativeAcknowledge      07
│   ├── MemoryParityError        08
│   ├── GatewayPathUnavailable   0A
│   └── GatewayTargetSilent      0B
├── ResponseTimeout              no reply in time; also a TimeoutError
├── InvalidResponse              a reply that is damaged, or is not the answer to the request
├── LinkError                    the port or connection is missing, lost or closed; also a ConnectionError
├── QueueFull                    too many requests are waiting
└── NotAvailable                 the device answered, and says that it has no value for a point

A bad argument is a ValueError or TypeError instead, raised before anything is sent.
"""

from copy import copy
from typing import Any, ClassVar

from .hints import Message, Subject, compose


class ModbusError(Exception):
    """A request or a link failed.

    Attributes:
        unit: The unit that was asked, if there was a request.
        function: The request's function code.
        received: The bytes that were heard instead of a good answer.
        maybe_executed: False only if the device certainly did not carry the request out.
    """

    unit: int | None = None
    function: int | None = None
    received: bytes = b""
    maybe_executed: bool = False

    def __str__(self) -> str:
        return str(self._message())

    def _message(self) -> str:
        """The whole message, with its hints."""
        if self.unit is None:
            return self._cause()
        return compose(Subject(f"unit {self.unit}, function {self.function}"), self._cause())

    def _cause(self) -> str:
        """The message without the unit and the function."""
        return _hinted_argument(self) or super().__str__()


class ResponseTimeout(ModbusError, TimeoutError):
    """No reply came in time. The message says what was heard instead."""


class InvalidResponse(ModbusError):
    """The reply was damaged, malformed, or not the answer to the request."""


class LinkError(ModbusError, ConnectionError):
    """The port or connection could not be opened, was lost, or has been closed."""


class QueueFull(ModbusError):
    """The master's queue had no room for the request, which was not sent."""


class NotAvailable(ModbusError):
    """The device gave one of a point's `invalid` codes. It comes in a Reading, and no read raises it."""


class ExceptionResponse(ModbusError):
    """An exception reply. A master raises it on receiving one, and a handler raises it to send one.

    `ExceptionResponse(2)` makes an `IllegalDataAddress`. A subclass takes an optional note, which stays
    on this side of the wire: `IllegalDataValue("too hot")`.

    Attributes:
        code: The exception code.
    """

    code: int
    # What the code means, for the message. Application Protocol, section 7, defines all but 07.
    _meaning: ClassVar[str] = "not a standard code; see the device's manual"

    def __new__(cls, *args: Any, **kwargs: Any) -> "ExceptionResponse":
        code = args[0] if args else kwargs.get("code")
        if cls is ExceptionResponse and isinstance(code, int):
            # A standard code gets its own subclass, so that `except IllegalDataAddress` catches it.
            return super().__new__(_STANDARD.get(code, cls))
        return super().__new__(cls)

    def __init__(self, code: int | str | None = None, note: str = "") -> None:
        if isinstance(code, int):
            differs_from_class = hasattr(self, "code") and code != self.code
            if differs_from_class or not 0 <= code <= 0xFF:
                raise ValueError(f"{type(self).__name__} cannot have the code {code}")
            self.code = code
        elif not hasattr(self, "code"):
            raise TypeError("ExceptionResponse needs an exception code")
        if isinstance(code, str):
            # A subclass knows its code, so its first argument may be the note.
            note = code
        super().__init__(self.code, note)

    def _cause(self) -> str:
        note = self.args[1]
        exception = f"exception {self.code:02X} ({self._meaning})"
        if isinstance(note, Message):
            return compose(exception, ": ", note)
        return f"{exception}: {note}" if note else exception


class IllegalFunction(ExceptionResponse):
    """Exception 01: the device does not have the function, or does not allow it now."""

    code = 0x01
    _meaning = "illegal function"


class IllegalDataAddress(ExceptionResponse):
    """Exception 02: part of the address range does not exist."""

    code = 0x02
    _meaning = "illegal data address"


class IllegalDataValue(ExceptionResponse):
    """Exception 03: the request has a bad length, quantity or field."""

    code = 0x03
    _meaning = "illegal data value"


class DeviceFailure(ExceptionResponse):
    """Exception 04: the device failed while carrying the request out."""

    code = 0x04
    _meaning = "device failure"


class Acknowledge(ExceptionResponse):
    """Exception 05: the device has begun a long job and is to be polled for its end."""

    code = 0x05
    _meaning = "acknowledged, still working"


class DeviceBusy(ExceptionResponse):
    """Exception 06: the device or gateway has no room for the request now."""

    code = 0x06
    _meaning = "device busy"


class NegativeAcknowledge(ExceptionResponse):
    """Exception 07: the device cannot do the programming job."""

    code = 0x07
    _meaning = "negative acknowledge"


class MemoryParityError(ExceptionResponse):
    """Exception 08: a file failed the device's consistency check."""

    code = 0x08
    _meaning = "memory parity error"


class GatewayPathUnavailable(ExceptionResponse):
    """Exception 0A: the gateway has no way to the unit."""

    code = 0x0A
    _meaning = "gateway has no path to the unit"


class GatewayTargetSilent(ExceptionResponse):
    """Exception 0B: the unit behind the gateway did not answer."""

    code = 0x0B
    _meaning = "unit behind the gateway did not answer"


# The class of each exception code that has one.
_STANDARD = {error.code: error for error in ExceptionResponse.__subclasses__()}

# The exception codes which mean that the device did not begin to carry the request out.
NOT_EXECUTED = frozenset({0x01, 0x02, 0x03, 0x06, 0x07, 0x0A})


def message_of(error: BaseException) -> str:
    """The same text as `str(error)`, but with its hints, so that it can be passed on or rendered."""
    if isinstance(error, ModbusError):
        return error._message()
    return _hinted_argument(error) or str(error)


def _hinted_argument(error: BaseException) -> Message | None:
    """The error's only argument, if that is a message with hints."""
    match error.args:
        case [Message() as message]:
            return message
    return None


def own_copy(error: ModbusError) -> ModbusError:
    """A copy of the error without its notes, which the caller is free to change.

    One error may have been given to several requests or points, so the original must stay as it is.
    """
    duplicate = copy(error)
    vars(duplicate).pop("__notes__", None)
    duplicate.__cause__ = error.__cause__
    return duplicate
