"""A simulator's bytes: where they are kept, and which of them a master may read."""

from collections.abc import Callable
from typing import Any

from ..._stack.errors import IllegalDataAddress, IllegalDataValue
from ..._stack.pdu.fields import pack_registers, unpack_registers
from ..._stack.pdu.function import BIT_TABLES, Table
from ..._stack.slave.store.table import SparseTable
from ..profiles.layout import Span
from ..profiles.model import ProfileModel
from .simulated_writes import by_address


class SimulatedMemory:
    """Creates the profile's addresses in a data store's tables, and loads and stores them as bytes.

    Fixed blocks may overlap each other and ordinary points, so their bytes are kept here, not in the tables.
    """

    def __init__(
        self, profile: ProfileModel, table_of: Callable[[str], SparseTable[Any]], read_gaps: bool
    ) -> None:
        layout = profile.layout
        self._layout = layout
        self._table_of = table_of
        self._read_gaps = read_gaps
        self._blocks = {span: bytes(span.size) for span in layout.blocks}
        # The range from the first address to the last that the profile has in each table.
        self._extents: dict[Table, range] = {}
        writable = [each.storage.span for each in profile.points.values() if each.storage and each.writable]
        readable = [area.span for area in (*layout.islands.items, *layout.ranges.items)]
        for span in sorted(writable + readable):
            self.store(span, bytes(span.size))
            extent = self._extents.get(span.table, range(span.address, span.stop))
            self._extents[span.table] = range(extent.start, max(extent.stop, span.stop))

    def load(self, span: Span) -> bytes:
        if span.fixed:
            return self._blocks[span]
        return pack_registers(self._table_of(span.table)[span.address : span.stop], span.width)

    def store(self, span: Span, data: bytes) -> None:
        if span.fixed:
            self._blocks[span] = data
        else:
            self._table_of(span.table)[span.address : span.stop] = by_address(span, data).values()

    def read(self, table: Table, address: int, count: int) -> list[Any]:
        """Answers a master's read, or raises the exception with which the device would."""
        layout = self._layout
        values = self._table_of(table)
        span = Span(table, address, address + count, layout.width_of(table, address))
        if block := self._blocks.get(span._replace(fixed=True)):
            return unpack_registers(block, span.width)
        if count > layout.most_at(span):
            raise IllegalDataValue(f"{count} is more than the profile's limit")
        readable = {at: layout.is_readable(table, at) for at in range(address, span.stop)}
        if all(readable.values()):
            return values[address : span.stop]
        if not (self._read_gaps and self._may_fill_gaps_in(span)):
            raise IllegalDataAddress(f"the profile does not let {span} be read")
        zero = False if table in BIT_TABLES else 0
        return [values[at] if is_readable else zero for at, is_readable in readable.items()]

    def _may_fill_gaps_in(self, span: Span) -> bool:
        """Whether `read_gaps` applies to a read.

        The read must reach into the addresses that the profile has. It must not touch a fixed block, since
        a master would take the zeros for that block's values.
        """

        def overlaps(start: int, stop: int) -> bool:
            return start < span.stop and span.address < stop

        extent = self._extents.get(span.table, range(0))
        if not overlaps(extent.start, extent.stop):
            return False
        blocks_in_table = (block for block in self._blocks if block.table == span.table)
        return not any(overlaps(block.address, block.stop) for block in blocks_in_table)
