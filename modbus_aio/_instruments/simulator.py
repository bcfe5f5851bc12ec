"""A profile served as a slave."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from .._errors import IllegalDataAddress, IllegalDataValue, InvalidResponse, NotAvailable
from .._pdu.fields import pack_registers, unpack_registers
from .._pdu.function import Table
from .._profiles.layout import Span
from .._profiles.model import PointModel
from .._profiles.profile import Profile, model_of
from .._slave.store.data_store import DataStore
from .._version import VERSION
from .point_decoder import Decoder
from .simulated_values import SimulatedValues


class Simulator(DataStore):
    """A handler that behaves as its profile describes. `simulator[name]` gets and sets a point's value.

    Everything is 0 until it is set, and None stands for not available. Masters get exception 02 for an
    address that the profile lacks, a fixed block not asked for exactly, or a write to a read-only point.
    They get 03 for a read of more than the profile's limit, and for a write beyond a point's `min` or `max`.
    """

    def __init__(self, profile: Profile, values: Mapping[str, Any] | None = None) -> None:
        self._profile = model = model_of(profile)
        layout = model.layout
        super().__init__(
            register_width=layout.width_of if model.settings.one_address_per_value else None,
            identification={0: "modbus_aio", 1: model.name.encode()[:200], 2: VERSION},
        )
        self._blocks = {span: bytes(span.size) for span in layout.blocks}
        writable = {
            each: each.storage.span for each in model.points.values() if each.storage and each.writable
        }
        self._writable: defaultdict[tuple[str, int], list[PointModel]] = defaultdict(list)
        for point, span in writable.items():
            for address in range(span.address, span.stop):
                self._writable[span.table, address].append(point)
        for span in sorted(
            [*writable.values(), *(area.span for area in (*layout.islands.items, *layout.ranges.items))]
        ):
            self._store(span, bytes(span.size))
        self._point_values = SimulatedValues(model, self._load, self._store)
        self._set_all(values or {})

    def __getitem__(self, name: str) -> Any:
        return self._point_values.get(self._profile.point(name))

    def __setitem__(self, name: str, value: Any) -> None:
        """Rounds as a meter would. A value that does not fit raises ValueError, and changes nothing."""
        self._point_values.set(self._profile.point(name), value)

    def check_write(self, table: str, address: int, values: Sequence[Any]) -> None:
        if any((table, at) not in self._writable for at in range(address, address + len(values))):
            raise IllegalDataAddress(f"{table} {address} is not writable")
        written = dict(enumerate(values, address))

        def as_written(span: Span) -> bytes:
            if span.table != table or span.fixed:
                return self._load(span)
            old = enumerate(self._table(span.table)[span.address : span.stop], span.address)
            return pack_registers([written.get(at, value) for at, value in old], span.width)

        for point in dict.fromkeys(point for at in written for point in self._writable[table, at]):
            self._check_limits(point, as_written)

    def read_coils(self, address: int, count: int) -> list[bool]:
        return self._serve("coils", address, count)

    def read_discrete_inputs(self, address: int, count: int) -> list[bool]:
        return self._serve("discrete_inputs", address, count)

    def read_holding_registers(self, address: int, count: int) -> list[int]:
        return self._serve("holding_registers", address, count)

    def read_input_registers(self, address: int, count: int) -> list[int]:
        return self._serve("input_registers", address, count)

    def _set_all(self, values: Mapping[str, Any]) -> None:
        points = self._profile.points
        exponents = {point.exponent_from for point in points.values()}
        for name in sorted(values, key=lambda name: name not in exponents):
            self[name] = values[name]
        for name, value in values.items():
            if (sign := points[name].sign_from) and (self[name] or 0) * float(value or 0) < 0:
                raise ValueError(f"{name} and another of the values differ in sign, but share {sign}")

    def _check_limits(self, point: PointModel, as_written: Callable[[Span], bytes]) -> None:
        """Bits that stay as they are pass, since a write to their neighbour has to repeat them."""
        storage, decoder = self._profile.storage_of(point.name), Decoder(self._profile, as_written)
        if not (codec := storage.codec).limits:
            return
        try:
            raw = decoder.raw(point.name)
            with suppress(NotAvailable, ValueError):
                if not storage.fills_span and raw == storage.raw_in(self._load(storage.span)):
                    return
            if point.exponent_from:
                codec = codec.times_ten_to(decoder.power_of_ten(point.exponent_from))
            codec.check_stored_limits(raw)
        except (NotAvailable, InvalidResponse, ValueError) as error:
            raise IllegalDataValue(f"{point.name}: {error}") from None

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
