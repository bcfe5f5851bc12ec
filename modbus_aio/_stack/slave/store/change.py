"""A request's writes to a data store, when they take several calls that may each refuse."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from .table import SparseTable

# Where a value is: its table and its address.
_Place = tuple[SparseTable[Any], int]
Announce = Callable[[SparseTable[Any], int, Sequence[Any]], None]


class Change:
    """Each write reaches its table at once, since an override may look there next. But watchers hear of it
    only when it stands, and a failure puts the old values back.
    """

    def __init__(self, announce: Announce) -> None:
        self._announce = announce
        self._approved: dict[_Place, Any] = {}
        self._old_and_new: dict[_Place, tuple[Any, Any]] = {}
        self._unannounced: list[tuple[SparseTable[Any], int, list[Any]]] = []
        self._announced = False

    def approve(self, table: SparseTable[Any], address: int, values: Sequence[Any]) -> None:
        """`check_write` has seen these values together, and need not be asked about each."""
        self._approved.update({(table, at): value for at, value in enumerate(values, address)})

    def has_approved(self, table: SparseTable[Any], address: int, values: Sequence[Any]) -> bool:
        return all(self._approved.get((table, at)) == value for at, value in enumerate(values, address))

    @contextmanager
    def touching(self, table: SparseTable[Any], address: int, count: int) -> Iterator[None]:
        """Notes what becomes of these addresses, however an override writes to them."""
        before = {at: table[at] for at in range(address, address + count) if at in table}
        try:
            yield
        finally:
            for at, old in before.items():
                self._old_and_new[table, at] = old, table[at]

    def announce_later(self, table: SparseTable[Any], address: int, values: Sequence[Any]) -> None:
        """Adjacent writes are told as one, as the master made them."""
        if self._unannounced:
            last_table, start, run = self._unannounced[-1]
            if (last_table, start + len(run)) == (table, address):
                run += values
                return
        self._unannounced.append((table, address, list(values)))

    def announce(self) -> None:
        writes, self._unannounced = self._unannounced, []
        self._announced |= bool(writes)
        for write in writes:
            self._announce(*write)

    def take_back(self) -> None:
        """A value that someone else has changed meanwhile stays. Watchers who were told are told again."""
        self._unannounced.clear()
        for (table, at), (old, new) in self._old_and_new.items():
            if table[at] == new != old:
                table[at] = old
                if self._announced:
                    self.announce_later(table, at, [old])
        self.announce()
