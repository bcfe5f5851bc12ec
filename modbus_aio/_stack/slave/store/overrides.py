"""Serves a function through the methods that a DataStore's subclass has overridden for other functions.

A subclass that refuses a write in `write_registers` means that for functions 6, 22 and 23 too. So a function
whose own method is still DataStore's goes through the nearest ones that are not.

DataStore's single and multiple writes never call each other. An override may therefore call either, or
`super()`, and is not called again.
"""

import asyncio
import inspect
from collections.abc import Awaitable, Callable, Generator, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

from ...errors import ExceptionResponse, IllegalDataAddress
from ...pdu.fields import ADDRESSES
from ...pdu.registers import check_fifo_length
from ..access import refuse_awaitable
from .change import Announce, Change
from .table import SparseTable

Result = TypeVar("Result")
# It yields what an override returned, and is sent the same once that has been awaited if need be.
Steps = Generator[Any, Any, Result]

Write = tuple[SparseTable[Any], int, Sequence[Any]]

_READ = "read_holding_registers"
# For each method, the others whose overrides it must not bypass.
RELATED = {
    "write_coil": ("write_coils",),
    "write_coils": ("write_coil",),
    "write_register": ("write_registers",),
    "write_registers": ("write_register",),
    "mask_write_register": (_READ, "write_register", "write_registers"),
    "read_write_registers": (_READ, "write_register", "write_registers"),
    "read_fifo_queue": (_READ,),
}


@dataclass(frozen=True, slots=True, eq=False)
class StoreParts:
    """What a detour needs of its store."""

    table: Callable[[str], SparseTable[Any]]
    read: Callable[[int, int], list[int]]
    check: Callable[[list[Write]], object]
    write: Callable[[Write], None]
    announce: Announce
    # Whether a write makes sense only as a whole, though an override may store it in pieces.
    is_indivisible: Callable[[Write], bool]
    one_at_a_time: asyncio.Lock = field(default_factory=asyncio.Lock)


_under_way: ContextVar["Detour | None"] = ContextVar("modbus_aio.detour", default=None)


def change_under_way(store: StoreParts) -> Change | None:
    """The change that the caller is a part of, if a detour has called it."""
    detour = _under_way.get()
    return detour.change if detour and detour.store is store else None


class Detour:
    """One request's way through `overrides`. It has a handler's methods, which give steps for `run`."""

    def __init__(self, store: StoreParts, overrides: Mapping[str, Callable[..., Any]]) -> None:
        self.store, self._overrides = store, overrides
        self._registers = store.table("holding_registers")
        self._change = Change(store.announce)
        # None once it is over, for watchers and for tasks that an override has started.
        self.change: Change | None = self._change

    def write_coil(self, address: int, value: bool) -> Steps[None]:
        return self._write(self.store.table("coils"), address, [value], "write_coil", "write_coils")

    def write_coils(self, address: int, values: Sequence[bool]) -> Steps[None]:
        return self._write(self.store.table("coils"), address, values, "write_coil", "write_coils")

    def write_register(self, address: int, value: int) -> Steps[None]:
        if single := self._overrides.get("write_register"):
            with self._change.touching(self._registers, address, 1):
                yield single(address, value)
        else:
            yield from self.write_registers(address, [value])

    def write_registers(self, address: int, values: Sequence[int]) -> Steps[None]:
        return self._write(self._registers, address, values, "write_register", "write_registers")

    def mask_write_register(self, address: int, and_mask: int, or_mask: int) -> Steps[None]:
        # The old value does not leave the store, so the register need not be one that masters may read.
        is_own = _READ not in self._overrides
        (old,) = self._registers._read(address, 1) if is_own else (yield from self._read(address, 1))
        yield from self.write_register(address, masked(old, and_mask, or_mask))

    def read_write_registers(
        self, read_address: int, count: int, write_address: int, values: Sequence[int]
    ) -> Steps[list[int]]:
        is_readable = self._check_read(read_address, count, write_address)
        yield from self.write_registers(write_address, values)
        if is_readable:
            # A watcher may put its answer into the registers that are read.
            self._change.announce()
        return (yield from self._read(read_address, count))

    def read_fifo_queue(self, address: int) -> Steps[list[int]]:
        (length,) = yield from self._read(address, 1)
        check_fifo_length(length)
        if address + length >= ADDRESSES:
            raise IllegalDataAddress("the queue runs past the last address")
        return (yield from self._read(address + 1, length)) if length else []

    def run(self, steps: Steps[Result]) -> Result | Awaitable[Result]:
        """Takes the steps at once, unless an override has to be awaited."""
        steps, result = self._all_or_nothing(steps), None
        if any(map(inspect.iscoroutinefunction, self._overrides.values())):
            return self._run_later(steps, None)
        token = _under_way.set(self)
        try:
            while not inspect.isawaitable(result):
                result = steps.send(result)
        except StopIteration as end:
            outcome: Result = end.value
            return outcome
        finally:
            _under_way.reset(token)
        return self._run_later(steps, result)

    def run_now(self, steps: Steps[Result]) -> Result:
        """For a caller that does not await, and would take a write that is still to come for done."""
        outcome = self.run(steps)
        refuse_awaitable("a method that super() or the application reaches", outcome)
        return cast(Result, outcome)

    async def _run_later(self, steps: Steps[Result], result: Any) -> Result:
        # Two functions 22 that both read before either wrote would lose one's bits.
        async with self.store.one_at_a_time:
            _under_way.set(self)
            try:
                while True:
                    try:
                        result = await result if inspect.isawaitable(result) else result
                    except (Exception, asyncio.CancelledError) as error:
                        result = steps.throw(error)
                    else:
                        result = steps.send(result)
            except StopIteration as end:
                outcome: Result = end.value
                return outcome

    def _all_or_nothing(self, steps: Steps[Result]) -> Steps[Result]:
        try:
            result = yield from steps
        except BaseException:
            self.change = None
            self._change.take_back()
            raise
        self.change = None
        self._change.announce()
        return result

    def _read(self, address: int, count: int) -> Steps[list[int]]:
        read: Callable[[int, int], Any] = self._overrides.get(_READ) or self.store.read
        values = yield read(address, count)
        if len(values) != count:
            raise ValueError(f"{_READ} returned {len(values)} values, not {count}")
        return list(values)

    def _check_read(self, address: int, count: int, write_address: int) -> bool:
        """Refuses a read before its write is made. Returns False if only the read itself can tell.

        A user's read is never tried out, since it may clear what it returns. It may also serve addresses that
        the table lacks. But an override's write to the table cannot be taken back whole, and is not risked.
        """
        try:
            self.store.read(address, count)
        except ExceptionResponse:
            write_is_overridden = self._overrides.keys() - {_READ}
            if _READ not in self._overrides or (write_is_overridden and write_address in self._registers):
                raise
            return False
        return True

    def _write(
        self, table: SparseTable[Any], address: int, values: Sequence[Any], single: str, multiple: str
    ) -> Steps[None]:
        if write_all := self._overrides.get(multiple):
            if self.store.is_indivisible((table, address, values)):
                self._approve(table, address, values)
            with self._change.touching(table, address, len(values)):
                yield write_all(address, values)
        elif write_one := self._overrides.get(single):
            # Addresses that the table knows nothing of are the override's own.
            if any(at in table for at in range(address, address + len(values))):
                self._approve(table, address, values)
            for at, value in enumerate(values, address):
                with self._change.touching(table, at, 1):
                    yield write_one(at, value)
        else:
            with self._change.touching(table, address, len(values)):
                self.store.write((table, address, values))

    def _approve(self, table: SparseTable[Any], address: int, values: Sequence[Any]) -> None:
        self.store.check([(table, address, values)])
        self._change.approve(table, address, values)


def masked(old: int, and_mask: int, or_mask: int) -> int:
    return old & and_mask | or_mask & ~and_mask
