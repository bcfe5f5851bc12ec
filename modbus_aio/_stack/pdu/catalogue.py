"""The functions that one master or slave knows. A new standard function is listed here."""

from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

from .bits import ReadCoils, ReadDiscreteInputs, WriteCoil, WriteCoils
from .diagnostics import Diagnostics
from .fields import RegisterWidth, width_lookup
from .files import ReadFileRecords, WriteFileRecords
from .function import EXCEPTION_FLAG, Function, Table
from .identification import ReadDeviceIdentification
from .reads import Read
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
from .request import Request, parse_request
from .sizes import exception_size, measure
from .status import GetCommEventCounter, GetCommEventLog, ReadExceptionStatus, ReportServerId
from .vendor import check_function, wrapped

_STANDARD: tuple[type[Request[Any]], ...] = (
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
# The function that reads each table.
READS: dict[Table, type[Read[Any]]] = {
    function.table: function
    for function in (ReadCoils, ReadDiscreteInputs, ReadHoldingRegisters, ReadInputRegisters)
}
# Functions 1 to 4. Even a malformed request with one of these codes changes nothing in a device.
READ_CODES = range(ReadCoils.code, ReadInputRegisters.code + 1)
# The standard functions whose reply can be a copy of the request.
_CONFIRMED_BY_COPY = frozenset(
    function.code for function in (WriteCoil, WriteRegister, Diagnostics, WriteFileRecords, MaskWriteRegister)
)


def may_be_confirmed_by_copy(pdu: bytes) -> bool:
    """Whether a device might answer this PDU with a copy of it. Only the function code is looked at."""
    code = pdu[0]
    if code in STANDARD_CODES:
        return code in _CONFIRMED_BY_COPY
    # Any vendor's function might be. An exception reply is no request, and gets no answer.
    return code < EXCEPTION_FLAG


def values_written(request: Request[Any]) -> Sequence[int]:
    """The values that a request writes to a table. Function 22 has none, since it carries only masks."""
    if isinstance(request, WriteCoil | WriteRegister):
        return [request.value]
    if isinstance(request, WriteCoils | WriteRegisters | ReadWriteRegisters):
        return request.values
    return ()


class Catalogue(dict[int, type[Request[Any]]]):
    """Function classes by code."""

    # For a unit with wide registers, this maps each standard register function to the subclass that knows
    # the unit's widths. Otherwise it is empty.
    sized: Mapping[type[Request[Any]], type[Request[Any]]] = MappingProxyType({})

    @classmethod
    def including(cls, vendor_functions: Iterable[type[Function[Any]]] = ()) -> "Catalogue":
        """The standard functions and these others. A vendor's replaces a standard one with the same code."""
        vendor: dict[int, type[Function[Any]]] = {}
        for function in vendor_functions:
            check_function(function)
            if vendor.setdefault(function.code, function) is not function:
                raise ValueError(f"two functions have the code {function.code}")
        functions = [*_STANDARD, *map(wrapped, vendor.values())]
        return cls({function.code: function for function in functions})

    def with_width(self, setting: RegisterWidth) -> "Catalogue":
        """The catalogue for a unit with this `register_width`."""
        width_of = width_lookup(setting)
        if width_of is None:
            return self
        sized: dict[type[Request[Any]], type[Request[Any]]] = {
            function: type(function.__name__, (function,), {"width_of": staticmethod(width_of)})
            for function in _STANDARD
            if issubclass(function, RegisterFunction)
        }
        widened = Catalogue({code: sized.get(function, function) for code, function in self.items()})
        widened.sized = sized
        return widened

    def request_size(self, head: bytes) -> int | None:
        """The length in bytes of a request that begins with `head`, as `measure` gives it."""
        function = self.get(head[0])
        return measure(function.request_size, head) if function else self._exception_size(head)

    def reply_size(self, head: bytes) -> int | None:
        """The length in bytes of a reply that begins with `head`, as `measure` gives it."""
        function = self.get(head[0])
        return measure(function.reply_size, head) if function else self._exception_size(head)

    @staticmethod
    def _exception_size(head: bytes) -> int | None:
        return exception_size(head) if head[0] & EXCEPTION_FLAG else None

    def understand(self, pdu: bytes) -> Request[Any] | None:
        """The request in `pdu`, or None if it is malformed or its function is unknown."""
        try:
            return parse_request(self[pdu[0]], pdu)
        except Exception:
            # A fault in a vendor's decoder is reported only where the request is served.
            return None
