"""Makes one request's writes all or nothing, when they take several calls that may each refuse."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from .table import SparseTable

# Where a value is: its table and its address.
_Place = tuple[SparseTable[Any], int]
# Tells a store's watchers of a write. It takes the table, the first address and the values.
Announce = Callable[[SparseTable[Any], int, Sequence[Any]], None]


class Change:
    """The writes that one request has made through a store's overrides so far.

    Each write reaches its table at once, since an override may look there next. The watchers are told later,
    by `announce`. If the request fails, `roll_back` restores the old values.
    """

    def __init__(self, announce: Announce) -> None:
        self._announce = announce
        # The values that `check_write` has already allowed.
        self._approved: dict[_Place, Any] = {}
        self._old_and_new: dict[_Place, tuple[Any, Any]] = {}
        # The writes of which the watchers have yet to be told, and whether they have been told of any.
        self._unannounced: list[tuple[SparseTable[Any], int, list[Any]]] = []
        self._has_announced = False

    def approve(self, table: SparseTable[Any], address: int, values: Sequence[Any]) -> None:
        """Notes that `check_write` has allowed these values together, and need not be asked about each."""
        self._approved.update({(table, at): value for at, value in enumerate(values, address)})

    def has_approved(self, table: SparseTable[Any], address: int, values: Sequence[Any]) -> bool:
        return all(self._approved.get((table, at)) == value for at, value in enumerate(values, address))

    @contextmanager
    def recording(self, table: SparseTable[Any], address: int, count: int) -> Iterator[None]:
        """Records these addresses' values before and after the block, however an override writes to them."""
        before = {at: table[at] for at in range(address, address + count) if at in table}
        try:
            yield
        finally:
            for at, old in before.items():
                self._old_and_new[table, at] = (old, table[at])

    def announce_later(self, table: SparseTable[Any], address: int, values: Sequence[Any]) -> None:
        """Keeps a write for `announce`. Adjacent writes are joined, since the master made them as one."""
        if self._unannounced:
            last_table, last_address, last_values = self._unannounced[-1]
            if last_table is table and last_address + len(last_values) == address:
                last_values.extend(values)
                return
        self._unannounced.append((table, address, list(values)))

    def announce(self) -> None:
        """Tells the watchers of the writes so far."""
        writes, self._unannounced = self._unannounced, []
        for write in writes:
            self._has_announced = True
            self._announce(*write)

    def roll_back(self) -> None:
        """Restores the old values. If the watchers have been told of the new ones, they are told again."""
        self._unannounced.clear()
        for (table, at), (old, new) in self._old_and_new.items():
            # A value that someone else has changed meanwhile stays.
            if new == old or table[at] != new:
                continue
            table[at] = old
            if self._has_announced:
                self.announce_later(table, at, [old])
        self.announce()
