"""Unit handles: one method for each function."""

import asyncio
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any, Literal, TypeVar, cast

from ..arguments import integer, names
from ..forwarding import Route
from ..link.observer import Counters
from ..link.timer import clock_of
from ..pdu.bits import ReadCoils, ReadDiscreteInputs, WriteCoil, WriteCoils
from ..pdu.catalogue import READS, Catalogue
from ..pdu.diagnostics import Diagnostic, Diagnostics
from ..pdu.fields import RegisterWidth
from ..pdu.files import ReadFileRecords, WriteFileRecords
from ..pdu.function import Function, Result, Table
from ..pdu.identification import LEVELS, ONE_OBJECT, Page, ReadDeviceIdentification
from ..pdu.raw import RawRequest
from ..pdu.registers import (
    MaskWriteRegister,
    ReadFifoQueue,
    ReadHoldingRegisters,
    ReadInputRegisters,
    ReadWriteRegisters,
    WriteRegister,
    WriteRegisters,
)
from ..pdu.request import Request
from ..pdu.status import (
    EventCounter,
    EventLog,
    GetCommEventCounter,
    GetCommEventLog,
    ReadExceptionStatus,
    ReportServerId,
)
from ..pdu.vendor import VendorRequest
from .dispatcher import Dispatcher
from .facts import CallGroup, UnitStatus
from .sharing import Share
from .target import Target

Kind = TypeVar("Kind", bound=type[Request[Any]])


class _Writer(Route):
    """The requests that make sense both for one unit and for all."""

    __slots__ = ("_catalogue", "_dispatcher", "_is_broadcast", "_target")

    def __init__(self, dispatcher: Dispatcher, target: Target, catalogue: Catalogue) -> None:
        self._dispatcher, self._target, self._catalogue = dispatcher, target, catalogue
        self._is_broadcast = target.broadcast

    async def write_coil(self, address: int, value: bool) -> None:
        """Function 5, for one coil."""
        await self._submit(WriteCoil(address, value))

    async def write_coils(self, address: int, values: Iterable[bool]) -> None:
        """Function 15, for 1 to 1968 coils."""
        await self._submit(WriteCoils(address, values))

    async def write_register(self, address: int, value: int) -> None:
        """Function 6. The value is unsigned."""
        await self._submit(self._sized(WriteRegister)(address, value))

    async def write_registers(self, address: int, values: Iterable[int]) -> None:
        """Function 16, for 1 to 123 registers."""
        await self._submit(self._sized(WriteRegisters)(address, values))

    async def write_file_records(self, groups: Iterable[tuple[int, int, Iterable[int]]]) -> None:
        """Function 21. Each group is (file, first record, values)."""
        await self._submit(WriteFileRecords(groups))

    async def mask_write_register(self, address: int, and_mask: int, or_mask: int) -> None:
        """Function 22. The register becomes `(old & and_mask) | (or_mask & ~and_mask)`."""
        await self._submit(self._sized(MaskWriteRegister)(address, and_mask, or_mask))

    async def diagnostics(self, sub_function: int, data: int = 0, *, reply: bool = True) -> int | None:
        """Function 8, with one word of data. Returns the reply's word, or None where there is no reply.

        `Diagnostic` names the sub-functions. Pass `reply=False` to restart a unit that is listening only,
        since it does not answer that. After `CHANGE_DELIMITER` this master uses the new delimiter.
        """
        request = Diagnostics(sub_function, integer("the data", data, 0, 0xFFFF).to_bytes(2))
        if not reply:
            request.expects_reply = False
        answer: bytes | None = await self._submit(request)
        if sub_function == Diagnostic.CHANGE_DELIMITER:
            units = range(256) if self._is_broadcast else [self._target.unit]
            self._dispatcher.delimiters.update(dict.fromkeys(units, request.data[0]))
        return None if answer is None else int.from_bytes(answer)

    def _sized(self, function: Kind) -> Kind:
        """The variant of a function's class that has this unit's register width."""
        return cast(Kind, self._catalogue.sized.get(function, function))

    def _submit(self, request: Request[Result], client: Hashable = None) -> asyncio.Future[Result]:
        if self._is_broadcast and not (request.modifies and request.broadcastable):
            raise ValueError(f"only writes can be broadcast, and function {request.code} needs its reply")
        return self._dispatcher.submit(self._target, request, client)

    def _forward(self, pdu: bytes, client: Hashable) -> asyncio.Future[Any]:
        return self._submit(RawRequest(pdu, self._catalogue), client)


class Broadcast(_Writer):
    """A handle that writes to all the units on a line at once. `Master.broadcast` makes it.

    No unit replies to a broadcast. So each call returns once its request is sent, and nothing confirms it.
    """

    __slots__ = ()

    async def request(self, pdu: bytes) -> None:
        """Broadcasts any PDU but a standard read."""
        await self._forward(pdu, None)

    async def call(self, request: Function[Any]) -> None:
        """Broadcasts a vendor function's request."""
        await self._submit(VendorRequest.of(request))


class Unit(_Writer):
    """A handle for one device. `Master.unit` makes it. A slave that is given one forwards requests to it.

    Addresses are those on the wire, from 0. Each method returns the value that was asked for, or raises a
    ModbusError. A bad argument raises ValueError or TypeError before anything is sent.

    A call that is cancelled while it waits in the queue is never sent. One that is cancelled in flight may
    still be carried out, and its reply is never taken for another's.
    """

    __slots__ = ("_read_holding", "_read_input")

    def __init__(self, dispatcher: Dispatcher, target: Target, catalogue: Catalogue) -> None:
        if target.resync:
            target = replace(target, resync=target.resync.for_width(catalogue))
        super().__init__(dispatcher, target, catalogue)
        self._read_holding = self._sized(ReadHoldingRegisters).of
        self._read_input = self._sized(ReadInputRegisters).of

    def __repr__(self) -> str:
        return f"<Unit {self.id} on {self._dispatcher.endpoint}>"

    @property
    def id(self) -> int:
        """The unit id."""
        return self._target.unit

    @property
    def counters(self) -> Counters:
        """A snapshot of this unit's counters, which all handles for it share."""
        return self._dispatcher.observer.of_unit(self.id)

    async def read_coils(self, address: int, count: int) -> list[bool]:
        """Function 1, for 1 to 2000 coils."""
        return await self._submit(ReadCoils.of(address, count))

    async def read_discrete_inputs(self, address: int, count: int) -> list[bool]:
        """Function 2, for 1 to 2000 inputs."""
        return await self._submit(ReadDiscreteInputs.of(address, count))

    async def read_holding_registers(self, address: int, count: int) -> list[int]:
        """Function 3, for 1 to 125 registers."""
        return await self._dispatcher.submit(self._target, self._read_holding(address, count))

    async def read_input_registers(self, address: int, count: int) -> list[int]:
        """Function 4, for 1 to 125 registers."""
        return await self._dispatcher.submit(self._target, self._read_input(address, count))

    async def read_exception_status(self) -> int:
        """Function 7: eight flags of the device's own."""
        return await self._submit(ReadExceptionStatus())

    async def loop_back(self, data: bytes) -> bytes:
        """Function 8, sub-function 0, for any even number of bytes up to 250."""
        return await self._submit(Diagnostics(Diagnostic.LOOP_BACK, data))

    async def get_comm_event_counter(self) -> EventCounter:
        """Function 11: `(busy, event_count)`."""
        return await self._submit(GetCommEventCounter())

    async def get_comm_event_log(self) -> EventLog:
        """Function 12: `(busy, event_count, message_count, events)`, the newest event first."""
        return await self._submit(GetCommEventLog())

    async def report_server_id(self) -> bytes:
        """Function 17: the id, the run indicator and any extra data, laid out as the device likes."""
        return await self._submit(ReportServerId())

    async def read_file_records(self, groups: Iterable[tuple[int, int, int]]) -> list[list[int]]:
        """Function 20. Each group is (file, first record, count)."""
        return await self._submit(ReadFileRecords(groups))

    async def read_write_registers(
        self, read_address: int, count: int, write_address: int, values: Iterable[int]
    ) -> list[int]:
        """Function 23. The write happens first."""
        return await self._submit(self._sized(ReadWriteRegisters)(read_address, count, write_address, values))

    async def read_fifo_queue(self, address: int) -> list[int]:
        """Function 24: the values in the queue at `address`."""
        return await self._submit(ReadFifoQueue(address))

    async def read_device_identification(
        self, level: Literal["basic", "regular", "extended"] = "basic"
    ) -> dict[int, bytes]:
        """Function 43/14: the objects up to `level`, by id, from as many pages as it takes."""
        names("level", [level], LEVELS)
        objects: dict[int, bytes] = {}
        asked: set[int] = set()
        first: int | None = 0
        # A device that says "more follows" for ever soon names a page again, or brings nothing new.
        while first is not None and first not in asked:
            asked.add(first)
            page: Page = await self._submit(ReadDeviceIdentification(LEVELS[level], first))
            first = page.next_object if page.objects.keys() - objects.keys() else None
            objects = page.objects | objects
        return dict(sorted(objects.items()))

    async def read_identification_object(self, object_id: int) -> bytes:
        """Function 43/14, for one object."""
        page: Page = await self._submit(ReadDeviceIdentification(ONE_OBJECT, object_id))
        return page.objects[object_id]

    async def request(self, pdu: bytes) -> bytes:
        """Sends any PDU and returns the reply's. An exception reply raises.

        The reply's function and length fields are checked, but not what its data means. A request that
        has no reply, which is only function 8's listen-only, returns b"".
        """
        return await self._forward(pdu, None) or b""

    async def call(self, request: Function[Result]) -> Result:
        """Sends a vendor function's request, and returns what its `decode_reply` makes of the reply."""
        return await self._submit(VendorRequest.of(request))

    def _with_width(self, register_width: RegisterWidth) -> "Unit":
        return Unit(self._dispatcher, self._target, self._dispatcher.catalogue.with_width(register_width))

    def _fresh(self) -> "Unit":
        """A handle for the same unit that takes no cached reply, and so no value from before the call."""
        if not self._target.max_age:
            return self
        return Unit(self._dispatcher, replace(self._target, max_age=0.0), self._catalogue)

    def _sending_within(self, seconds: float) -> "Unit":
        """A handle like this one, but with that `send_within`."""
        return Unit(self._dispatcher, replace(self._target, send_within=seconds), self._catalogue)

    def _with_call_group(self, begin_within: float) -> tuple["Unit", CallGroup]:
        """A handle whose calls form a new group, and that group. This handle must have `send_within`."""
        group = CallGroup(begin_within, clock_of(asyncio.get_running_loop()))
        target = replace(self._target, admit=group.admit, max_age=None)
        return Unit(self._dispatcher, target, self._catalogue), group

    def _status(self) -> UnitStatus:
        return self._dispatcher.status_of(self._target)

    def _write_lock(self) -> asyncio.Lock:
        """The lock by which instruments take turns to write. All of a master's handles of a unit share it."""
        return self._dispatcher.write_locks[self.id]

    async def _read_with_age(self, table: Table, address: int, count: int) -> tuple[list[Any], float]:
        """Reads, and also returns the reply's age in seconds, which is 0 unless it was cached."""
        reply = self._submit(self._sized(READS[table]).of(address, count))
        return await reply, reply.age if isinstance(reply, Share) else 0.0
