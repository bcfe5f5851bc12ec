"""A profile served as a slave."""

from collections.abc import Mapping, Sequence
from typing import Any

from .._errors import IllegalDataAddress, IllegalDataValue
from .._pdu.fields import pack_registers, unpack_registers
from .._pdu.function import Table
from .._profiles.layout import Span
from .._profiles.profile import Profile, model_of
from .._slave.store.data_store import DataStore
from .._slave.store.table import SparseTable
from .._version import VERSION
from .simulated_values import SimulatedValues


class Simulator(DataStore):
    """A handler that behaves as its profile describes. `simulator[name]` gets and sets a point's value.

    Everything is 0 until it is set. Masters get exception 02 for an address that the profile lacks, a fixed
    block not asked for exactly, or a write to a read-only point, and 03 for more than the profile's limit.
    """

    def __init__(self, profile: Profile, values: Mapping[str, Any] | None = None) -> None:
        self._profile = model = model_of(profile)
        layout = model.layout
        super().__init__(
            register_width=layout.width_of if model.settings.one_address_per_value else None,
            identification={0: "modbus_aio", 1: model.name.encode()[:200], 2: VERSION},
        )
        self._blocks = {span: bytes(span.size) for span in layout.blocks}
        writable = {each.storage.span for each in model.points.values() if each.storage and each.writable}
        self._writable = {(span.table, at) for span in writable for at in range(span.address, span.stop)}
        for span in sorted(
            [*writable, *(area.span for area in (*layout.islands.items, *layout.ranges.items))]
        ):
            self._store(span, bytes(span.size))
        self._point_values = SimulatedValues(model, self._load, self._store)
        for name, value in (values or {}).items():
            self[name] = value
        for name, value in (values or {}).items():
            if (sign := model.points[name].sign_from) and self[name] * float(value) < 0:
                raise ValueError(f"{name} and another of the values differ in sign, but share {sign}")

    def __getitem__(self, name: str) -> Any:
        return self._point_values.get(self._profile.point(name))

    def __setitem__(self, name: str, value: Any) -> None:
        """Rounds as a meter would. A value that does not fit raises ValueError, and changes nothing."""
        self._point_values.set(self._profile.point(name), value)

    def check_write(self, table: str, address: int, values: Sequence[Any]) -> None:
        if any((table, at) not in self._writable for at in range(address, address + len(values))):
            raise IllegalDataAddress(f"{table} {address} is not writable")

    def read_coils(self, address: int, count: int) -> list[bool]:
        return self._serve("coils", address, count)

    def read_discrete_inputs(self, address: int, count: int) -> list[bool]:
        return self._serve("discrete_inputs", address, count)

    def read_holding_registers(self, address: int, count: int) -> list[int]:
        return self._serve("holding_registers", address, count)

    def read_input_registers(self, address: int, count: int) -> list[int]:
        return self._serve("input_registers", address, count)

    def _serve(self, table: Table, address: int, count: int) -> list[Any]:
        layout = self._profile.layout
        span = Span(table, address, address + count, layout.width_of(table, address))
        if block := self._blocks.get(span._replace(fixed=True)):
            return unpack_registers(block, span.width)
        if count > layout.most_at(span):
            raise IllegalDataValue(f"{count} is more than the profile's limit")
        if not all(layout.is_readable(table, at) for at in range(address, address + count)):
            raise IllegalDataAddress(f"the profile does not let {span} be read")
        return self._table(table)._read(address, count)

    def _table(self, name: Table) -> SparseTable[Any]:
        table: SparseTable[Any] = getattr(self, name)
        return table

    def _load(self, span: Span) -> bytes:
        if span.fixed:
            return self._blocks[span]
        return pack_registers(self._table(span.table)[span.address : span.stop], span.width)

    def _store(self, span: Span, data: bytes) -> None:
        if span.fixed:
            self._blocks[span] = data
        else:
            size = span.width
            values = [int.from_bytes(data[at : at + size]) for at in range(0, len(data), size)]
            self._table(span.table)[span.address : span.stop] = values
