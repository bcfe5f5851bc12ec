"""The functions that one master or slave knows, and requests given as raw PDUs."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

from .._arguments import integer, octets
from .bits import ReadCoils, ReadDiscreteInputs, WriteCoil, WriteCoils
from .diagnostics import Diagnostics
from .fields import RegisterWidth, width_lookup
from .files import ReadFileRecords, WriteFileRecords
from .function import EXCEPTION_FLAG, MAX_PDU, Function, Table, exception_size, measure, parse_request
from .identification import ReadDeviceIdentification
from .registers import (
    MaskWriteRegister,
    ReadFifoQueue,
    ReadHoldingRegisters,
    ReadInputRegisters,
    ReadWriteRegisters,
    RegisterFunction,
    WriteRegister,
    WriteRegisters,
)
from .status import GetCommEventCounter, GetCommEventLog, ReadExceptionStatus, ReportServerId

_STANDARD: tuple[type[Function[Any]], ...] = (
    ReadCoils,
    ReadDiscreteInputs,
    ReadHoldingRegisters,
    ReadInputRegisters,
    WriteCoil,
    WriteRegister,
    ReadExceptionStatus,
    Diagnostics,
    GetCommEventCounter,
    GetCommEventLog,
    WriteCoils,
    WriteRegisters,
    ReportServerId,
    ReadFileRecords,
    WriteFileRecords,
    MaskWriteRegister,
    ReadWriteRegisters,
    ReadFifoQueue,
    ReadDeviceIdentification,
)
STANDARD_CODES = frozenset(function.code for function in _STANDARD)
# These change nothing, whatever a device makes of their fields.
READ_CODES = range(ReadCoils.code, ReadInputRegisters.code + 1)
_CONFIRMED_BY_COPY = frozenset(
    function.code for function in (WriteCoil, WriteRegister, Diagnostics, WriteFileRecords, MaskWriteRegister)
)


def may_be_confirmed_by_copy(pdu: bytes) -> bool:
    """Whether its function, well-formed or not, is one that a device may answer with the very same PDU."""
    return pdu[0] in _CONFIRMED_BY_COPY or (pdu[0] not in STANDARD_CODES and pdu[0] < EXCEPTION_FLAG)


def check_function(function: type) -> None:
    if not (isinstance(function, type) and issubclass(function, Function)):
        raise TypeError(f"a function must be a subclass of Function, not {function!r}")
    integer(f"{function.__name__}.code", getattr(function, "code", None), 1, EXCEPTION_FLAG - 1)


class Catalogue(dict[int, type[Function[Any]]]):
    """Function classes by code."""

    # The standard register functions' stand-ins for a unit with other register widths.
    sized: Mapping[type[Function[Any]], type[Function[Any]]] = MappingProxyType({})

    @classmethod
    def including(cls, vendor_functions: Iterable[type[Function[Any]]] = ()) -> "Catalogue":
        vendor: dict[int, type[Function[Any]]] = {}
        for function in vendor_functions:
            check_function(function)
            if vendor.setdefault(function.code, function) is not function:
                raise ValueError(f"two functions have the code {function.code}")
        return cls({function.code: function for function in _STANDARD} | vendor)

    def with_width(self, setting: RegisterWidth) -> "Catalogue":
        """The catalogue for a unit with this `register_width`."""
        width_of = width_lookup(setting)
        if width_of is None:
            return self
        sized: dict[type[Function[Any]], type[Function[Any]]] = {
            function: type(function.__name__, (function,), {"width_of": staticmethod(width_of)})
            for function in _STANDARD
            if issubclass(function, RegisterFunction)
        }
        widened = Catalogue({code: sized.get(function, function) for code, function in self.items()})
        widened.sized = sized
        return widened

    def request_size(self, head: bytes) -> int | None:
        function = self.get(head[0])
        return measure(function.request_size, head) if function else self._exception_size(head)

    def reply_size(self, head: bytes) -> int | None:
        function = self.get(head[0])
        return measure(function.reply_size, head) if function else self._exception_size(head)

    @staticmethod
    def _exception_size(head: bytes) -> int | None:
        return exception_size(head) if head[0] & EXCEPTION_FLAG else None

    def understand(self, pdu: bytes) -> Function[Any] | None:
        """The request in `pdu`, if it is a well-formed one of a known function."""
        try:
            return parse_request(self[pdu[0]], pdu)
        except Exception:
            # A fault in a vendor's decoder is reported only where the request is served.
            return None


class RawRequest(Function[bytes]):
    """Any PDU. The reply must have its code and be consistent in itself; its meaning is the caller's."""

    def __init__(self, pdu: bytes, catalogue: Catalogue) -> None:
        self._pdu, self._catalogue = octets("a PDU", pdu, 1, MAX_PDU), catalogue
        self.code = integer("a function code", self._pdu[0], 1, EXCEPTION_FLAG - 1)  # type: ignore[misc]
        self._known = known = catalogue.understand(self._pdu)
        if known:
            self.modifies = known.modifies
            is_standard = known._method is not None
            self._repeated = known._repeated if is_standard else known._is_confirmed_by(self._pdu)
            self._answered, self._broadcastable = known._answered, known._broadcastable
        else:
            self.modifies = self.code not in READ_CODES
            # A device may confirm what we find malformed, such as a coil's value of 0100.
            is_like_a_reply = self.modifies and catalogue.reply_size(self._pdu) == len(self._pdu)
            self._repeated = is_like_a_reply or may_be_confirmed_by_copy(self._pdu)

    def encode(self) -> bytes:
        return self._pdu

    def decode_reply(self, pdu: bytes) -> bytes:
        if self.code not in (Diagnostics.code, ReadDeviceIdentification.code):
            size = self._reply_size(pdu)
            if size not in (None, len(pdu)):
                raise ValueError(f"the reply has {len(pdu)} bytes, where its function makes it {size}")
        return pdu

    def _reply_size(self, head: bytes) -> int | None:
        if self.code == WriteRegister.code:
            return len(self._pdu)
        return self._known._reply_size(head) if self._known else self._catalogue.reply_size(head)

    def _reply_start(self) -> bytes:
        return self._known._reply_start() if self._known else self._pdu[:1]

    def _reach(self) -> tuple[Table | None, range, range]:
        return self._known._reach() if self._known else super()._reach()

    def _accepts(self, pdu: bytes) -> bool:
        return self._known is None or self._known._accepts(pdu)
