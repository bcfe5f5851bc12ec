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
    """Addresses that all hold one type."""

    type: str
    # Addresses per value.
    stride: int


class Regions:
    """The ranges are added first, since they give the width of what lies in them."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.ranges: dict[str, Range] = {}
        self.blocks: dict[str, Span] = {}
        self.index: Index[Area] = Index(())
        self._widths: dict[tuple[Table, int], int] = {}

    def add_range(self, name: str, keys: KeyReader) -> None:
        settings, table = self._settings, keys.take("table", str, None)
        found, first = settings.locate(keys.take("first", int), table)
        also, last = settings.locate(keys.take("last", int), table)
        type_name = keys.take("type", str, "bool" if found in BIT_TABLES else "uint16")
        registers = max(1, parse_type(type_name).registers)
        max_registers = keys.integer("max_registers", 1, MAX_READ_REGISTERS, settings.max_registers)
        keys.finish()
        if also != found or last < first:
            raise ValueError("last must come after first, in the same table")
        if len(self.ranges) >= _MAX_RANGES:
            raise ValueError(f"a profile can have {_MAX_RANGES} ranges at most")
        stride = 1 if settings.one_address_per_value or found in BIT_TABLES else registers
        span = Span(
            found, first, last + 1, STANDARD_WIDTH * (1 if found in BIT_TABLES else registers // stride)
        )
        for other, each in self.ranges.items():
            if each.span.table == found and each.span.address <= last and first < each.span.stop:
                raise ValueError(f"it overlaps the range {other}")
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
        span = Span(table, address, address + count, area.span.width if area else STANDARD_WIDTH, fixed=True)
        self.blocks[name] = self._claim(span, most_per_request(span, MAX_READ_REGISTERS, 0))

    def span_for(self, table: Table, address: int, size: int) -> Span:
        """The addresses that `size` bytes take up."""
        settings, area = self._settings, self.index.at(table, address)
        own_width = size + size % 2 if settings.one_address_per_value else STANDARD_WIDTH
        width = area.span.width if area else own_width
        span = Span(table, address, address - (-size // width), width)
        return self._claim(
            span, area.most if area else most_per_request(span, settings.max_registers, settings.max_bits)
        )

    def _claim(self, span: Span, most: int) -> Span:
        if span.stop > ADDRESSES:
            raise ValueError(f"it runs past the last address, {ADDRESSES - 1}")
        if span.count > most:
            raise ValueError(f"its {span.size // 2} registers are more than one request may read")
        area = self.index.at(span.table, span.address)
        for address in range(span.address, span.stop):
            if self.ranges and self.index.at(span.table, address) is not area:
                raise ValueError(f"{span} cross the edge of a range")
            if (width := self._widths.setdefault((span.table, address), span.width)) != span.width:
                raise ValueError(
                    f"another point makes address {address} {width} bytes wide, not {span.width}"
                )
        return span
