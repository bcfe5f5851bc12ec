"""`Handler`, the base class for a unit's own logic. It has one method for each standard function."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

from ..errors import IllegalFunction
from ..forwarding import Servable
from ..pdu.catalogue import Catalogue
from ..pdu.fields import STANDARD_WIDTH, RegisterWidth
from ..pdu.request import Request

Result = TypeVar("Result")
# What a handler's method returns: its result or, if the method is `async`, an awaitable of it.
Answer: TypeAlias = Result | Awaitable[Result]


class Handler(Servable):
    """Override the methods that the device has, plain or `async`. The others answer exception 01.

    A method is called only with a well-formed request. It refuses by raising an ExceptionResponse, such as
    IllegalDataAddress. Any other error is logged and answered with exception 04. `current_request()` tells
    who is asking. A plain method runs inside the loop's read callback, so it must not block.

    Attributes:
        register_width: Bytes per address: a number, `{range: bytes}`, or a function of (table, address).
            It is read when a slave gets the handler.
        diagnostic_register: What function 8, sub-function 2 reports. Sub-function 10 zeroes it.
    """

    register_width: RegisterWidth = STANDARD_WIDTH
    diagnostic_register: int = 0

    def read_coils(self, address: int, count: int) -> Answer[Sequence[bool]]:
        """Function 1: `count` coils from `address`."""
        raise IllegalFunction

    def read_discrete_inputs(self, address: int, count: int) -> Answer[Sequence[bool]]:
        """Function 2: `count` discrete inputs from `address`."""
        raise IllegalFunction

    def read_holding_registers(self, address: int, count: int) -> Answer[Sequence[int]]:
        """Function 3: `count` holding registers from `address`."""
        raise IllegalFunction

    def read_input_registers(self, address: int, count: int) -> Answer[Sequence[int]]:
        """Function 4: `count` input registers from `address`."""
        raise IllegalFunction

    def write_coil(self, address: int, value: bool) -> Answer[None]:
        """Function 5: writes one coil."""
        raise IllegalFunction

    def write_coils(self, address: int, values: Sequence[bool]) -> Answer[None]:
        """Function 15: writes the coils from `address`."""
        raise IllegalFunction

    def write_register(self, address: int, value: int) -> Answer[None]:
        """Function 6: writes one holding register."""
        raise IllegalFunction

    def write_registers(self, address: int, values: Sequence[int]) -> Answer[None]:
        """Function 16: writes the holding registers from `address`."""
        raise IllegalFunction

    def mask_write_register(self, address: int, and_mask: int, or_mask: int) -> Answer[None]:
        """Function 22: the register becomes `(old & and_mask) | (or_mask & ~and_mask)`."""
        raise IllegalFunction

    def read_write_registers(
        self, read_address: int, count: int, write_address: int, values: Sequence[int]
    ) -> Answer[Sequence[int]]:
        """Function 23: checks both ranges, then writes, then reads."""
        raise IllegalFunction

    def read_fifo_queue(self, address: int) -> Answer[Sequence[int]]:
        """Function 24: the values in the queue at `address`, without their count."""
        raise IllegalFunction

    def read_file_records(self, groups: Sequence[tuple[int, int, int]]) -> Answer[Sequence[Sequence[int]]]:
        """Function 20. Each group is (file, first record, count)."""
        raise IllegalFunction

    def write_file_records(self, groups: Sequence[tuple[int, int, Sequence[int]]]) -> Answer[None]:
        """Function 21. Each group is (file, first record, values)."""
        raise IllegalFunction

    def read_exception_status(self) -> Answer[int]:
        """Function 7: eight flags of the device's own, as one byte."""
        raise IllegalFunction

    def report_server_id(self) -> Answer[bytes]:
        """Function 17: the id, the run indicator (00 or FF) and any extra data."""
        raise IllegalFunction

    def read_device_identification(self) -> Answer[Mapping[int, str | bytes]]:
        """Function 43/14: all the objects, by id. The slave picks the level and does the paging."""
        raise IllegalFunction

    def _fast_path(self, catalogue: Catalogue) -> Callable[[bytes], bytes | None]:
        """Returns a function that answers a read's PDU directly, without calling any method above.

        That function returns None for a request that must take the usual path. Only DataStore answers any.
        """
        return lambda pdu: None

    def _carry_out(self, request: Request[Any]) -> Any:
        """Calls the method that serves the request. Returns its result, or an awaitable of it."""
        return request.execute(self)


def lacks_method(handler: Handler, name: str | None) -> bool:
    """Whether the handler still has Handler's own method of that name, which answers exception 01."""
    if not name or not hasattr(Handler, name):
        return False
    function = getattr(getattr(handler, name), "__func__", None)
    return function is getattr(Handler, name)
