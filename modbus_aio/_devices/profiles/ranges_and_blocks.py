"""A profile's ranges and fixed blocks, and the spans that its points take up."""

from dataclasses import dataclass

from ..._stack.pdu.fields import ADDRESSES, STANDARD_WIDTH
from ..._stack.pdu.function import BIT_TABLES, Table
from ..values.types import parse_type
from .key_reader import KeyReader
from .layout import Area, Index, Span, most_per_request
from .settings import MAX_READ_REGISTERS, Settings

_MAX_RANGES = 1000


@dataclass(frozen=True, slots=True)
class Range(Area):
    """An entry of a profile's [ranges]: addresses that all hold one type, and that the device answers for."""

    type: str
    # The number of addresses that one value takes up.
    stride: int


class Regions:
    """Collects a profile's ranges and fixed blocks, and then gives each point its span.

    The ranges must be added first, since they give the width of the addresses in them.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.ranges: dict[str, Range] = {}
        self.blocks: dict[str, Span] = {}
        # The ranges again, by address.
        self.index: Index[Area] = Index(())
        # The width in bytes of each address that a block or a point has claimed.
        self._widths: dict[tuple[Table, int], int] = {}

    def add_range(self, name: str, keys: KeyReader) -> None:
        settings = self._settings
        given_table = keys.take("table", str, None)
        table, first = settings.locate(keys.take("first", int), given_table)
        table_of_last, last = settings.locate(keys.take("last", int), given_table)
        type_name = keys.take("type", str, "bool" if table in BIT_TABLES else "uint16")
        registers_per_value = max(1, parse_type(type_name).registers)
        max_registers = keys.integer("max_registers", 1, MAX_READ_REGISTERS, settings.max_registers)
        keys.finish()
        if table_of_last != table or last < first:
            raise ValueError("last must come after first, in the same table")
        if len(self.ranges) >= _MAX_RANGES:
            raise ValueError(f"a profile can have {_MAX_RANGES} ranges at most")
        for other_name, other in self.ranges.items():
            if other.span.table == table and other.span.address <= last and first < other.span.stop:
                raise ValueError(f"it overlaps the range {other_name}")
        if table in BIT_TABLES:
            stride, width = 1, STANDARD_WIDTH
        elif settings.one_address_per_value:
            stride, width = 1, STANDARD_WIDTH * registers_per_value
        else:
            stride, width = registers_per_value, STANDARD_WIDTH
        span = Span(table, first, last + 1, width)
        most = most_per_request(span, max_registers, settings.max_bits)
        self.ranges[name] = Range(span, most, type_name, stride)
        self.index = Index(self.ranges.values())

    def add_block(self, name: str, keys: KeyReader) -> None:
        table, address = self._settings.locate(keys.take("address", int), keys.take("table", str, None))
        count = keys.integer("count", 1, MAX_READ_REGISTERS)
        keys.finish()
        if table in BIT_TABLES:
            raise ValueError("a block must be in the holding or input registers")
        area = self.index.at(table, address)
        width = area.span.width if area else STANDARD_WIDTH
        span = Span(table, address, address + count, width, fixed=True)
        # A block cannot be split, so only the protocol's limit applies to it, and not the profile's.
        self._claim(span, most_per_request(span, MAX_READ_REGISTERS, max_bits=0))
        self.blocks[name] = span

    def span_for(self, table: Table, address: int, size: int) -> Span:
        """Claims and returns the addresses that a value of `size` bytes takes up."""
        settings = self._settings
        area = self.index.at(table, address)
        if area:
            width = area.span.width
        elif settings.one_address_per_value:
            # The address is as wide as the value, rounded up to whole registers.
            width = size + size % 2
        else:
            width = STANDARD_WIDTH
        count = (size + width - 1) // width
        span = Span(table, address, address + count, width)
        most = area.most if area else most_per_request(span, settings.max_registers, settings.max_bits)
        self._claim(span, most)
        return span

    def _claim(self, span: Span, most: int) -> None:
        """Checks that a request of up to `most` addresses can read the span, and records its width."""
        if span.stop > ADDRESSES:
            raise ValueError(f"it runs past the last address, {ADDRESSES - 1}")
        if span.count > most:
            raise ValueError(f"its {span.size // 2} registers are more than one request may read")
        area = self.index.at(span.table, span.address)
        for address in range(span.address, span.stop):
            if self.ranges and self.index.at(span.table, address) is not area:
                raise ValueError(f"{span} cross the edge of a range")
            width = self._widths.setdefault((span.table, address), span.width)
            if width != span.width:
                raise ValueError(
                    f"another point makes address {address} {width} bytes wide, not {span.width}"
                )
