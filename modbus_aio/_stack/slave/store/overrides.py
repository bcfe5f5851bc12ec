"""The override dispatch: it serves a function through the methods that were overridden for other functions.

A DataStore's subclass that refuses a write in `write_registers` means that for functions 6, 22 and 23 too.
If those went straight to the table, a master could get round the rule. So the store serves a request in one
of three ways:

1. If the request's own method is overridden, the store calls that override.
2. Otherwise, if a method that `RELATED` lists for it is overridden, an `OverrideDispatch` breaks the request
   up into calls of those overrides. Function 22 becomes a read and a write, for example, and function 16
   becomes one `write_register` for each value.
3. Otherwise the store uses its tables directly, and nothing in this module runs.

Two things make the second way more than a few calls:

- An override may be plain or `async`. So each function is written once, as a generator that yields what each
  override returns. `OverrideDispatch.run` drives the generator, and awaits only if an override needs that.
- A later call may refuse when an earlier one has already written. A `Change` therefore records the writes,
  so that they can be rolled back.

DataStore's own single and multiple writes never call each other. An override may therefore call either, or
`super()`, without being called again.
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
# The steps of one function. The generator yields what an override has returned, and is sent that value back,
# awaited if it was an awaitable. It returns the function's result.
Steps = Generator[Any, Any, Result]

# A table, the first address, and the values to write from there.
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
    """The private methods of a store that a dispatch needs. This module cannot import DataStore itself."""

    # Gives the table that has this name.
    table: Callable[[str], SparseTable[Any]]
    # Reads holding registers as if nothing were overridden.
    read: Callable[[int, int], list[int]]
    # Raises if the store or its `check_write` refuses the writes. It stores nothing.
    check: Callable[[list[Write]], object]
    # Checks and stores a write as if no write method were overridden.
    write: Callable[[Write], None]
    announce: Announce
    # Whether a write makes sense only as a whole, though an override may store it in pieces.
    is_indivisible: Callable[[Write], bool]
    # A dispatch that awaits holds this lock. Two of function 22 that both read before either wrote would
    # otherwise lose the bits of one.
    one_at_a_time: asyncio.Lock = field(default_factory=asyncio.Lock)


# The dispatch that has called the running code. It is how the store's own methods, when an override calls
# them, find the change that their writes belong to.
_current_dispatch: ContextVar["OverrideDispatch | None"] = ContextVar("modbus_aio.dispatch", default=None)


def change_under_way(store: StoreParts) -> Change | None:
    """The change that the caller's writes belong to, if a dispatch on this store has called it."""
    dispatch = _current_dispatch.get()
    if dispatch and dispatch.store is store:
        return dispatch.change
    return None


class OverrideDispatch:
    """The override dispatch for one request. `overrides` has the user's methods by name.

    It has the methods of a handler, so that `request.execute` can call it like one. But those only return
    steps, which `run` or `run_now` then carries out.
    """

    def __init__(self, store: StoreParts, overrides: Mapping[str, Callable[..., Any]]) -> None:
        self.store = store
        self._overrides = overrides
        self._registers = store.table("holding_registers")
        self._change = Change(store.announce)
        # The same change, but None once the request is over. What a watcher writes after that, or a task that
        # an override has started, is no part of it.
        self.change: Change | None = self._change

    def write_coil(self, address: int, value: bool) -> Steps[None]:
        return self._write(self.store.table("coils"), address, [value], "write_coil", "write_coils")

    def write_coils(self, address: int, values: Sequence[bool]) -> Steps[None]:
        return self._write(self.store.table("coils"), address, values, "write_coil", "write_coils")

    def write_register(self, address: int, value: int) -> Steps[None]:
        if write_one := self._overrides.get("write_register"):
            with self._change.recording(self._registers, address, 1):
                yield write_one(address, value)
        else:
            yield from self.write_registers(address, [value])

    def write_registers(self, address: int, values: Sequence[int]) -> Steps[None]:
        return self._write(self._registers, address, values, "write_register", "write_registers")

    def mask_write_register(self, address: int, and_mask: int, or_mask: int) -> Steps[None]:
        if _READ in self._overrides:
            (old,) = yield from self._read(address, 1)
        else:
            # The old value does not leave the store, so the register need not be one that masters may read.
            (old,) = self._registers._read(address, 1)
        yield from self.write_register(address, masked(old, and_mask, or_mask))

    def read_write_registers(
        self, read_address: int, count: int, write_address: int, values: Sequence[int]
    ) -> Steps[list[int]]:
        # The write happens before the read (Application Protocol, section 6.17).
        is_known_readable = self._check_read(read_address, count, write_address)
        yield from self.write_registers(write_address, values)
        if is_known_readable:
            # The watchers are told now, because one may put its answer into the registers that are read.
            self._change.announce()
        return (yield from self._read(read_address, count))

    def read_fifo_queue(self, address: int) -> Steps[list[int]]:
        (length,) = yield from self._read(address, 1)
        check_fifo_length(length)
        if address + length >= ADDRESSES:
            raise IllegalDataAddress("the queue runs past the last address")
        if not length:
            return []
        return (yield from self._read(address + 1, length))

    def run(self, steps: Steps[Result]) -> Result | Awaitable[Result]:
        """Carries out the steps, and returns their result. If an override is `async`, it is an awaitable."""
        steps = self._all_or_nothing(steps)
        if any(map(inspect.iscoroutinefunction, self._overrides.values())):
            return self._run_async(steps, None)
        result = None
        token = _current_dispatch.set(self)
        try:
            while not inspect.isawaitable(result):
                result = steps.send(result)
        except StopIteration as end:
            outcome: Result = end.value
            return outcome
        finally:
            _current_dispatch.reset(token)
        # A plain override has returned an awaitable after all.
        return self._run_async(steps, result)

    def run_now(self, steps: Steps[Result]) -> Result:
        """As `run`, but raises if there is anything to await. The caller would take the write for done."""
        outcome = self.run(steps)
        refuse_awaitable("a method that super() or the application reaches", outcome)
        return cast(Result, outcome)

    async def _run_async(self, steps: Steps[Result], result: Any) -> Result:
        """Carries out the remaining steps. `result` is what the last one yielded, or None at the start."""
        async with self.store.one_at_a_time:
            _current_dispatch.set(self)
            try:
                while True:
                    try:
                        if inspect.isawaitable(result):
                            result = await result
                    except (Exception, asyncio.CancelledError) as error:
                        result = steps.throw(error)
                    else:
                        result = steps.send(result)
            except StopIteration as end:
                outcome: Result = end.value
                return outcome

    def _all_or_nothing(self, steps: Steps[Result]) -> Steps[Result]:
        """The same steps, followed by telling the watchers or, after a failure, by rolling back."""
        try:
            result = yield from steps
        except BaseException:
            self.change = None
            self._change.roll_back()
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
        """Checks function 23's read range before its write is made, and raises if the read is refused.

        Returns True if the store has the range, and False if only the overridden read can tell. That read is
        never tried out beforehand, since it may clear what it returns.
        """
        try:
            self.store.read(address, count)
        except ExceptionResponse:
            if _READ not in self._overrides:
                raise
            # The overridden read may serve addresses that the table lacks, so the request can go ahead. But
            # if it then refuses, we could not undo all that an overridden write has done beside the table.
            is_write_overridden = any(name != _READ for name in self._overrides)
            if is_write_overridden and write_address in self._registers:
                raise
            return False
        return True

    def _write(
        self, table: SparseTable[Any], address: int, values: Sequence[Any], single: str, multiple: str
    ) -> Steps[None]:
        """Writes through the override named `multiple`, or else the one named `single`, or else directly."""
        if write_all := self._overrides.get(multiple):
            if self.store.is_indivisible((table, address, values)):
                self._approve(table, address, values)
            with self._change.recording(table, address, len(values)):
                yield write_all(address, values)
        elif write_one := self._overrides.get(single):
            # The store checks the whole write before its first part is made. But if the table has none of
            # the addresses, the override serves them by itself, and the store must not refuse them.
            if any(at in table for at in range(address, address + len(values))):
                self._approve(table, address, values)
            for at, value in enumerate(values, address):
                with self._change.recording(table, at, 1):
                    yield write_one(at, value)
        else:
            with self._change.recording(table, address, len(values)):
                self.store.write((table, address, values))

    def _approve(self, table: SparseTable[Any], address: int, values: Sequence[Any]) -> None:
        """Has the store check a write as a whole, so that it does not check the pieces again."""
        self.store.check([(table, address, values)])
        self._change.approve(table, address, values)


def masked(old: int, and_mask: int, or_mask: int) -> int:
    """A register's value after function 22 (Application Protocol, section 6.16)."""
    return (old & and_mask) | (or_mask & ~and_mask)
