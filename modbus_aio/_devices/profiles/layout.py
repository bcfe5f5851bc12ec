"""Which addresses a device has, how wide they are, and which may be read together."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

from ..._stack.pdu.fields import STANDARD_WIDTH
from ..._stack.pdu.function import BIT_TABLES, Table
from .settings import Settings


class Span(NamedTuple):
    """The addresses from `address` up to, but not including, `stop`, in one table.

    A coil or a discrete input is treated like a register that holds 0 or 1.
    """

    table: Table
    address: int
    stop: int
    # The number of bytes at each address.
    width: int = STANDARD_WIDTH
    # Whether it is a fixed block: the device answers only a request for exactly these addresses.
    fixed: bool = False

    @property
    def count(self) -> int:  # type: ignore[override]
        return self.stop - self.address

    @property
    def size(self) -> int:
        """The number of bytes at all its addresses."""
        return (self.stop - self.address) * self.width

    def __str__(self) -> str:
        return f"{self.table} {self.address}" + (f" to {self.stop - 1}" if self.count > 1 else "")


@dataclass(frozen=True, slots=True)
class Area:
    """A span whose edges no request may cross."""

    span: Span
    # The most addresses that one request may read in it.
    most: int


class _Placed(Protocol):
    @property
    def span(self) -> Span: ...


Item = TypeVar("Item", bound=_Placed)


class Index(Generic[Item]):
    """Finds the item at an address. The items do not overlap."""

    def __init__(self, items: Iterable[Item]) -> None:
        self.items = sorted(items, key=lambda item: item.span)
        self._starts = [(item.span.table, item.span.address) for item in self.items]

    def at(self, table: Table, address: int) -> Item | None:
        position = bisect_right(self._starts, (table, address)) - 1
        if position < 0:
            return None
        item = self.items[position]
        return item if item.span.table == table and address < item.span.stop else None


def most_per_request(span: Span, max_registers: int, max_bits: int) -> int:
    """How many addresses of the span's kind one request may read. A wide address counts as several."""
    return max_bits if span.table in BIT_TABLES else max_registers * STANDARD_WIDTH // span.width


class Layout:
    """The map of a device's addresses, from which reads are planned and a simulator answers.

    Attributes:
        ranges: The ranges that the profile declares. The device answers for unmapped addresses in them too.
        blocks: The fixed blocks.
        islands: The runs of readable points. An island has only such gaps as a request may cross.
    """

    def __init__(
        self, readable: set[Span], write_only: set[Span], ranges: Index[Area], settings: Settings
    ) -> None:
        self.ranges = ranges
        self._settings = settings
        self.blocks = sorted(span for span in readable if span.fixed)
        # The width in bytes of each address of a point, where it is not the standard one.
        self._widths = {
            (span.table, address): span.width
            for span in readable | write_only
            if span.width != STANDARD_WIDTH
            for address in range(span.address, span.stop)
        }
        # The addresses that a request must not cross on its way from one point to the next.
        self._barred = {
            (span.table, address)
            for span in (*write_only, *self.blocks)
            for address in range(span.address, span.stop)
        }
        runs: list[Span] = []
        for span in sorted(span for span in readable if not span.fixed):
            if runs and self._can_extend(runs[-1], span):
                runs[-1] = runs[-1]._replace(stop=max(runs[-1].stop, span.stop))
            else:
                runs.append(span)
        self.islands = Index(Area(run, self.most_at(run)) for run in runs)

    def width_of(self, table: Table, address: int) -> int:
        if area := self.ranges.at(table, address):
            return area.span.width
        return self._widths.get((table, address), STANDARD_WIDTH)

    def is_readable(self, table: Table, address: int) -> bool:
        """Whether a request that is not for a fixed block may cover the address."""
        if self.islands.at(table, address):
            return True
        return self.ranges.at(table, address) is not None and (table, address) not in self._barred

    def most_at(self, span: Span) -> int:
        """The most addresses that a request may read, if it begins where the span does."""
        if area := self.ranges.at(span.table, span.address):
            return area.most
        return most_per_request(span, self._settings.max_registers, self._settings.max_bits)

    def _can_extend(self, run: Span, span: Span) -> bool:
        """Whether the next span belongs to the same island as the run before it."""
        if run.table != span.table or run.width != span.width:
            return False
        gap = range(run.stop, span.address)
        if len(gap) > self._settings.max_gap:
            return False
        area = self.ranges.at(span.table, span.address)
        if area is not self.ranges.at(run.table, run.address):
            return False
        widths_vary = self._settings.one_address_per_value and span.table not in BIT_TABLES
        if gap and widths_vary and area is None:
            # Only a range says how wide an unmapped address is, so the reply could not be split up.
            return False
        return not any(
            (span.table, address) in self._barred or self.ranges.at(span.table, address) is not area
            for address in gap
        )
