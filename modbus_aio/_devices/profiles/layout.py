"""Which addresses a device has, how wide they are, and which may be read together."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

from ..._stack.pdu.fields import STANDARD_WIDTH
from ..._stack.pdu.function import BIT_TABLES, Table
from .settings import Settings


class Span(NamedTuple):
    """Adjacent addresses of one width in bytes. A bit is kept like a register that holds 0 or 1."""

    table: Table
    address: int
    stop: int
    width: int = STANDARD_WIDTH
    # A fixed block is asked for exactly so, and never as a part of more.
    fixed: bool = False

    @property
    def count(self) -> int:  # type: ignore[override]
        return self.stop - self.address

    @property
    def size(self) -> int:
        """In bytes."""
        return (self.stop - self.address) * self.width

    def __str__(self) -> str:
        return f"{self.table} {self.address}" + (f" to {self.stop - 1}" if self.count > 1 else "")


@dataclass(frozen=True, slots=True)
class Area:
    """Addresses that no request leaves, and the most of them that one may ask for."""

    span: Span
    most: int


class _Placed(Protocol):
    @property
    def span(self) -> Span: ...


Item = TypeVar("Item", bound=_Placed)


class Index(Generic[Item]):
    """Finds the item at an address. The items do not overlap."""

    def __init__(self, items: Iterable[Item]) -> None:
        self.items = sorted(items, key=lambda item: item.span)
        self._starts = [item.span[:2] for item in self.items]

    def at(self, table: Table, address: int) -> Item | None:
        position = bisect_right(self._starts, (table, address)) - 1
        if position < 0:
            return None
        item = self.items[position]
        return item if item.span.table == table and address < item.span.stop else None


def most_per_request(span: Span, max_registers: int, max_bits: int) -> int:
    return max_bits if span.table in BIT_TABLES else max_registers * STANDARD_WIDTH // span.width


class Layout:
    """An island is a run of readable points, with only such gaps as the profile lets a request cross."""

    def __init__(
        self, readable: set[Span], write_only: set[Span], ranges: Index[Area], settings: Settings
    ) -> None:
        self.ranges, self._settings = ranges, settings
        self.blocks = sorted(span for span in readable if span.fixed)
        self._widths = {
            (span.table, address): span.width
            for span in readable | write_only
            if span.width != STANDARD_WIDTH
            for address in range(span.address, span.stop)
        }
        self._barred = {
            (span.table, address)
            for span in (*write_only, *self.blocks)
            for address in range(span.address, span.stop)
        }
        runs: list[Span] = []
        for span in sorted(span for span in readable if not span.fixed):
            if runs and self._joins(runs[-1], span):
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
        if area := self.ranges.at(span.table, span.address):
            return area.most
        return most_per_request(span, self._settings.max_registers, self._settings.max_bits)

    def _joins(self, run: Span, span: Span) -> bool:
        gap = range(run.stop, span.address)
        if (run.table, run.width) != (span.table, span.width) or len(gap) > self._settings.max_gap:
            return False
        area = self.ranges.at(span.table, span.address)
        if area is not self.ranges.at(run.table, run.address):
            return False
        if gap and not area and self._settings.one_address_per_value and span.table not in BIT_TABLES:
            # Only a range says how wide an unmapped address is.
            return False
        return not any(
            (span.table, address) in self._barred or self.ranges.at(span.table, address) is not area
            for address in gap
        )
