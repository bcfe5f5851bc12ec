"""`DataStore`, the handler that only keeps values."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MethodType
from typing import Any

from ...._version import VERSION
from ...arguments import check_plain_callable, integer, octets
from ...errors import IllegalDataAddress
from ...log import logger
from ...pdu.catalogue import Catalogue
from ...pdu.fields import RegisterWidth, as_register, width_lookup
from ...pdu.function import MAX_PDU, Table
from ...pdu.identification import checked_objects
from ...pdu.registers import ReadHoldingRegisters, ReadInputRegisters, ReadRegisters, check_fifo_length
from ...pdu.request import MALFORMED, Request
from ..access import refuse_awaitable, serving
from ..handler import Handler
from .change import Change
from .overrides import RELATED, OverrideDispatch, StoreParts, Write, change_under_way, masked
from .table import BitTable, Blocks, RegisterTable, SparseTable

# It takes the name of a table, the first address written, and the values.
Watcher = Callable[[str, int, list[Any]], object]
_REGISTER_READS: tuple[type[ReadRegisters], ...] = (ReadHoldingRegisters, ReadInputRegisters)


class DataStore(Handler):
    """Four sparse tables, and files. Each argument maps start addresses to values: `{0: [1, 2, 3]}`.

    A request that touches an address which does not exist gets exception 02, and changes nothing. The
    application reads and writes through the attributes of the same names: `store.coils[3] = True`.

    Every function goes through the reads and writes that a subclass overrides. With `write_registers`
    overridden, for example, functions 6, 22 and 23 call it too.

    Args:
        files: Blocks of records by file number, as in `{4: {0: [1, 2]}}`.
        identification: Function 43/14's objects by id.
        server_id: Function 17's reply.
        exception_status: Function 7's reply. The attribute can be changed later.
        register_width: As for Handler.
    """

    def __init__(
        self,
        *,
        coils: Blocks[bool] | None = None,
        discrete_inputs: Blocks[bool] | None = None,
        holding_registers: Blocks[int] | None = None,
        input_registers: Blocks[int] | None = None,
        files: Mapping[int, Blocks[int]] | None = None,
        identification: Mapping[int, str | bytes] | None = None,
        server_id: bytes = b"\x00\xffmodbus_aio",
        exception_status: int = 0,
        register_width: RegisterWidth | None = None,
    ) -> None:
        if register_width is not None:
            self.register_width = register_width
        width_of = width_lookup(self.register_width)

        def registers(table: Table, blocks: Blocks[int] | None) -> SparseTable[int]:
            # `width_of` is None if every register has the standard two bytes.
            if not width_of:
                return RegisterTable(table, blocks)
            return SparseTable(
                table, blocks, lambda address, value: as_register(value, width_of(table, address))
            )

        self.coils = BitTable("coils", coils)
        self.discrete_inputs = BitTable("discrete_inputs", discrete_inputs)
        self.holding_registers = registers("holding_registers", holding_registers)
        self.input_registers = registers("input_registers", input_registers)
        self.files = {
            integer("a file number", number, 1, 0xFFFF): RegisterTable(f"file {number}", blocks)
            for number, blocks in (files or {}).items()
        }
        self.exception_status = integer("exception_status", exception_status, 0, 0xFF)
        self._server_id = octets("server_id", server_id, 0, MAX_PDU - 2)
        self._identification = checked_objects(
            identification or {0: "modbus_aio", 1: "DataStore", 2: VERSION}
        )
        self._watchers: list[Watcher] = []
        self._parts = StoreParts(
            table=self._table,
            read=self._read_unaided,
            check=self._check,
            write=self._write,
            announce=self._announce,
            is_indivisible=self._is_indivisible,
        )
        check_plain_callable("check_write", self.check_write)

    def watch(self, watcher: Watcher) -> Callable[[], None]:
        """Calls `watcher(table, address, values)` after each write by a master. Returns how to stop.

        `table` is "coils", "holding_registers", or "file 4" and the like. An error in the watcher is
        logged, and the write stands.
        """
        check_plain_callable("a watcher", watcher)
        self._watchers.append(watcher)

        def stop() -> None:
            if watcher in self._watchers:
                self._watchers.remove(watcher)

        return stop

    def check_write(self, table: str, address: int, values: Sequence[Any]) -> None:
        """Override this to refuse a write, by raising. Every function that writes asks it first.

        It cannot be `async`: write a Handler for that.
        """

    def read_coils(self, address: int, count: int) -> list[bool]:
        return self.coils._read(address, count)

    def read_discrete_inputs(self, address: int, count: int) -> list[bool]:
        return self.discrete_inputs._read(address, count)

    def read_holding_registers(self, address: int, count: int) -> list[int]:
        return self.holding_registers._read(address, count)

    def read_input_registers(self, address: int, count: int) -> list[int]:
        return self.input_registers._read(address, count)

    def write_coil(self, address: int, value: bool) -> None:
        self._write((self.coils, address, [value]))

    def write_coils(self, address: int, values: Sequence[bool]) -> None:
        self._write((self.coils, address, values))

    def write_register(self, address: int, value: int) -> None:
        self._write((self.holding_registers, address, [value]))

    def write_registers(self, address: int, values: Sequence[int]) -> None:
        self._write((self.holding_registers, address, values))

    def mask_write_register(self, address: int, and_mask: int, or_mask: int) -> None:
        if dispatch := self._dispatch_for_direct_call("mask_write_register"):
            dispatch.run_now(dispatch.mask_write_register(address, and_mask, or_mask))
        else:
            (old,) = self.holding_registers._read(address, 1)
            self._write((self.holding_registers, address, [masked(old, and_mask, or_mask)]))

    def read_write_registers(
        self, read_address: int, count: int, write_address: int, values: Sequence[int]
    ) -> list[int]:
        if dispatch := self._dispatch_for_direct_call("read_write_registers"):
            return dispatch.run_now(dispatch.read_write_registers(read_address, count, write_address, values))
        # Both ranges are checked before anything is written, and the write happens before the read
        # (Application Protocol, section 6.17). This first read is only the check.
        self._read_unaided(read_address, count)
        self._write((self.holding_registers, write_address, values))
        return self._read_unaided(read_address, count)

    def read_fifo_queue(self, address: int) -> list[int]:
        """The holding register at `address` counts the values in those after it."""
        if dispatch := self._dispatch_for_direct_call("read_fifo_queue"):
            return dispatch.run_now(dispatch.read_fifo_queue(address))
        (length,) = self._read_unaided(address, 1)
        check_fifo_length(length)
        return self._read_unaided(address + 1, length) if length else []

    def read_file_records(self, groups: Sequence[tuple[int, int, int]]) -> list[list[int]]:
        return [self._file(number)._read(record, count) for number, record, count in groups]

    def write_file_records(self, groups: Sequence[tuple[int, int, Sequence[int]]]) -> None:
        self._write(*[(self._file(number), record, values) for number, record, values in groups])

    def read_exception_status(self) -> int:
        return self.exception_status

    def report_server_id(self) -> bytes:
        return self._server_id

    def read_device_identification(self) -> Mapping[int, bytes]:
        return self._identification

    # A Simulator overrides `_carry_out`, `_overrides`, `_read_unaided`, `_is_indivisible` and `_vet_write`.

    def _fast_path(self, catalogue: Catalogue) -> Callable[[bytes], bytes | None]:
        """Functions 3 and 4 can copy registers from their table to the reply, without making numbers."""
        # For each function code, the request's class and DataStore's own method. A function is left out if
        # the catalogue has another class for it, as with wide registers.
        reads = {
            read.code: (read, MethodType(_OWN_METHODS[read.method], self))
            for read in _REGISTER_READS
            if catalogue[read.code] == read
        }

        def fast_reply(pdu: bytes) -> bytes | None:
            if pdu[0] not in reads:
                return None
            read, own_method = reads[pdu[0]]
            table = getattr(self, read.table)
            # The program may replace the method or the table at any time, so this is tested for each request.
            if getattr(self, read.method) != own_method or type(table) is not RegisterTable:
                return None
            try:
                request = read.decode(pdu)
                return request.reply_with(table._slice(request.address, request.count).tobytes())
            except (*MALFORMED, IllegalDataAddress):
                return None  # The usual path finds the right exception.

        return fast_reply

    def _carry_out(self, request: Request[Any]) -> Any:
        """Chooses among the three ways to serve a request that `overrides.py` describes."""
        method = request.method
        if method in RELATED:
            related_overrides = self._overrides(RELATED[method])
            if related_overrides and not self._overrides([method]):
                dispatch = OverrideDispatch(self._parts, related_overrides)
                return dispatch.run(request.execute(dispatch))
        return request.execute(self)

    def _dispatch_for_direct_call(self, method: str) -> OverrideDispatch | None:
        """The dispatch for a method that the program has called, itself or through `super()`.

        Returns None if the method is to use the tables directly.
        """
        overrides = self._overrides(RELATED[method])
        if not overrides or self._is_called_by_other_override(method):
            return None
        # Such a caller does not await what it gets, so `async` overrides are left out.
        plain = {name: each for name, each in overrides.items() if not inspect.iscoroutinefunction(each)}
        return OverrideDispatch(self._parts, plain)

    def _is_called_by_other_override(self, method: str) -> bool:
        """Whether the override of another function may be calling `method`. It must not be called again."""
        if change_under_way(self._parts):
            return True
        served = serving.get(None)
        if served is None:
            return False
        _, _, request = served
        return request.method != method and request.method in _OWN_METHODS

    def _overrides(self, names: Iterable[str]) -> dict[str, Callable[..., Any]]:
        """Those of the named methods that a subclass, or an assignment to this store, has replaced."""
        found = {}
        for name in names:
            method = getattr(self, name)
            if method != MethodType(_OWN_METHODS[name], self):
                found[name] = method
        return found

    def _table(self, name: str) -> SparseTable[Any]:
        table: SparseTable[Any] = getattr(self, name)
        return table

    def _read_unaided(self, address: int, count: int) -> list[int]:
        """Reads holding registers as a master gets them if nothing is overridden. It changes nothing."""
        return self.holding_registers._read(address, count)

    def _file(self, number: int) -> SparseTable[int]:
        if number not in self.files:
            raise IllegalDataAddress(f"there is no file {number}")
        return self.files[number]

    def _write(self, *writes: Write) -> None:
        """Stores all the writes or, if any is refused, none. Then tells the watchers."""
        change = change_under_way(self._parts)
        checked = self._check(writes, change)
        for table, address, values in checked:
            table._assign(address, values)
        if self._watchers:
            announce = change.announce_later if change else self._announce
            for write in checked:
                announce(*write)

    def _check(
        self, writes: Iterable[Write], change: Change | None = None
    ) -> list[tuple[SparseTable[Any], int, list[Any]]]:
        """Returns the writes with the values to store, or raises if any is refused."""
        checked = []
        for table, address, values in writes:
            table._slice(address, len(values))  # This raises exception 02 unless all the addresses exist.
            checked.append((table, address, table._checked(address, values)))
        for table, address, values in checked:
            if not (change and change.has_approved(table, address, values)):
                self._vet_write(table._name, address, values)
        return checked

    def _is_indivisible(self, write: Write) -> bool:
        """Whether the write must be checked as a whole, before an override may store it in pieces."""
        return False

    def _vet_write(self, table: str, address: int, values: list[Any]) -> None:
        """Asks the user's `check_write`, which raises to refuse."""
        check_write: Watcher = self.check_write
        refuse_awaitable("check_write", check_write(table, address, values))

    def _announce(self, table: SparseTable[Any], address: int, values: Sequence[Any]) -> None:
        """Tells the watchers of a write. One may stop watching meanwhile, so the list is copied."""
        for watcher in list(self._watchers):
            try:
                watcher(table._name, address, list(values))
            except Exception:
                logger.exception("a watcher of the data store failed")


# DataStore's own versions of the methods that the override dispatch or the fast path depends on.
_OWN_METHODS = {
    name: getattr(DataStore, name) for name in (*RELATED, "read_holding_registers", "read_input_registers")
}
