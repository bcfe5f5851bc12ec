"""A sparse table of bits or registers.

A table is stored as runs: sequences of values at adjacent addresses. Runs that touch are joined, so a range
of addresses exists only if it lies within one run.

Users get these tables as a store's attributes. The methods with an underscore are for the store's own use.
"""

import sys
from array import array
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any, Generic, TypeVar, overload

from ...arguments import integer
from ...errors import IllegalDataAddress
from ...pdu.fields import ADDRESSES, as_bit, as_register, listed

Value = TypeVar("Value")
# How users give a table's contents: each block of values under its first address.
Blocks = Mapping[int, Iterable[Value]]


class SparseTable(Generic[Value]):
    """Values by wire address: `table[5]`, `table[5] = 1`, `table[0:3]`, `table[0:3] = [1, 2, 3]`.

    Reading an address that does not exist raises KeyError. Assigning to one creates it.
    """

    def __init__(self, name: str, blocks: Blocks[Value] | None, check: Callable[[int, Any], Value]) -> None:
        self._name = name
        # It takes an address and a value, and returns the value to store there, or raises.
        self._check = check
        # The runs in the order of their addresses, and the first address of each.
        self._runs: list[Any] = []
        self._starts: list[int] = []
        if not isinstance(blocks, Mapping | None):
            raise TypeError(f"{name} must map start addresses to values, as in {{0: [1, 2, 3]}}")
        previous_end = 0
        for start, values in sorted((blocks or {}).items()):
            if not isinstance(values, Iterable):
                raise TypeError(
                    f"{name}: address {start} needs a list of values, as in {{{start}: [{values}]}}"
                )
            checked = self._checked(start, values)
            if not checked:
                continue
            if start < previous_end:
                raise ValueError(f"{name}: the block at {start} overlaps the one before it")
            self._assign(start, checked)
            previous_end = start + len(checked)

    def __repr__(self) -> str:
        spans = ", ".join(
            f"{start}..{start + len(run) - 1}" for start, run in zip(self._starts, self._runs, strict=True)
        )
        return f"<{self._name} {spans or 'empty'}>"

    def __len__(self) -> int:
        return sum(map(len, self._runs))

    def __iter__(self) -> Iterator[int]:
        """The addresses that exist, in order."""
        for start, run in zip(self._starts, self._runs, strict=True):
            yield from range(start, start + len(run))

    def __contains__(self, address: int) -> bool:
        index = bisect_right(self._starts, address) - 1
        return index >= 0 and address < self._starts[index] + len(self._runs[index])

    @overload
    def __getitem__(self, where: int) -> Value: ...
    @overload
    def __getitem__(self, where: slice) -> list[Value]: ...
    def __getitem__(self, where: int | slice) -> Value | list[Value]:
        try:
            if isinstance(where, slice):
                return self._read(*_start_and_count(where))
            return self._read(where, 1)[0]
        except IllegalDataAddress as error:
            raise KeyError(error.args[1]) from None

    @overload
    def __setitem__(self, where: int, value: Value) -> None: ...
    @overload
    def __setitem__(self, where: slice, value: Iterable[Value]) -> None: ...
    def __setitem__(self, where: int | slice, value: Any) -> None:
        if isinstance(where, slice):
            start, count = _start_and_count(where)
            values = self._checked(start, value)
        else:
            start, count = where, 1
            values = self._checked(start, [value])
        if len(values) != count:
            raise ValueError(f"{len(values)} values do not fit {count} addresses")
        self._assign(start, values)

    def _read(self, address: int, count: int) -> list[Value]:
        return list(self._slice(address, count))

    def _as_run(self, values: list[Value]) -> Any:
        """The values in the form in which this kind of table stores them."""
        return values

    def _slice(self, address: int, count: int) -> Any:
        """A copy of the values in their stored form. Raises exception 02 unless all the addresses exist."""
        index = bisect_right(self._starts, address) - 1
        if index >= 0:
            offset = address - self._starts[index]
            values = self._runs[index][offset : offset + count]
            if len(values) == count:
                return values
        raise IllegalDataAddress(f"{self._name} {address} to {address + count - 1} do not all exist")

    def _checked(self, start: int, values: Iterable[Any]) -> list[Value]:
        """The values to store from `start` on. Raises if one does not fit, or would pass address 65535."""
        given = listed(values)
        highest = ADDRESSES - len(given)
        # `integer` makes the same test, but formatting its message would slow down every write.
        if type(start) is not int or not 0 <= start <= highest:
            start = integer(f"{self._name}: the first of {len(given)} addresses", start, 0, highest)
        return self._check_quickly(given) or [self._check(at, value) for at, value in enumerate(given, start)]

    def _check_quickly(self, values: list[Any]) -> list[Value] | None:
        """Checks all the values in one step, and returns them. After None, each is checked by itself."""
        return None

    def _assign(self, start: int, values: list[Value]) -> None:
        """Stores checked values, and creates the addresses that do not exist yet."""
        if not values:
            return
        starts, runs = self._starts, self._runs
        index = bisect_right(starts, start) - 1
        if index < 0 or start > starts[index] + len(runs[index]):
            # No run contains `start` or ends just before it, so a new one begins there.
            index += 1
            starts.insert(index, start)
            runs.insert(index, self._as_run([]))
        run = runs[index]
        offset = start - starts[index]
        run[offset : offset + len(values)] = self._as_run(values)
        # The run may have grown into the following ones. It takes over what is left of each.
        while index + 1 < len(starts):
            overlap = starts[index] + len(run) - starts[index + 1]
            if overlap < 0:
                break
            del starts[index + 1]
            run += runs.pop(index + 1)[overlap:]


class BitTable(SparseTable[bool]):
    """Coils or discrete inputs, stored as one byte for each bit."""

    def __init__(self, name: str, blocks: Blocks[bool] | None) -> None:
        super().__init__(name, blocks, lambda _, value: as_bit(value))

    def _read(self, address: int, count: int) -> list[bool]:
        return list(map(bool, self._slice(address, count)))

    def _check_quickly(self, values: list[Any]) -> list[bool] | None:
        with suppress(TypeError, ValueError):
            # Stripping leaves nothing exactly if every value is 0 or 1.
            if not bytes(values).strip(b"\0\1"):
                return list(map(bool, values))
        return None

    def _as_run(self, values: list[bool]) -> bytearray:
        return bytearray(values)


class RegisterTable(SparseTable[int]):
    """16-bit registers. They are stored high byte first, so that a read can send them as they are."""

    def __init__(self, name: str, blocks: Blocks[int] | None) -> None:
        super().__init__(name, blocks, lambda _, value: as_register(value))

    def _read(self, address: int, count: int) -> list[int]:
        return _swap_byte_order(self._slice(address, count)).tolist()

    def _check_quickly(self, values: list[Any]) -> list[int] | None:
        with suppress(TypeError, OverflowError):
            return array("H", values).tolist()
        return None

    def _as_run(self, values: list[int]) -> "array[int]":
        return _swap_byte_order(array("H", values))


def _swap_byte_order(registers: "array[int]") -> "array[int]":
    """Converts between the machine's byte order and the wire's, in place, and returns the same array."""
    if sys.byteorder == "little":
        registers.byteswap()
    return registers


def _start_and_count(where: slice) -> tuple[int, int]:
    start = where.start or 0
    if where.stop is None or where.step not in (None, 1) or not 0 <= start <= where.stop:
        raise ValueError("a slice of a table needs a stop after its start, and no step")
    return start, where.stop - start
