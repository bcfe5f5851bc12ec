"""A profile served as a slave."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import MethodType
from typing import Any

from ..._stack.arguments import check_plain_callable
from ..._stack.pdu.catalogue import values_written
from ..._stack.pdu.registers import (
    MaskWriteRegister,
    ReadFifoQueue,
)
from ..._stack.pdu.request import Request
from ..._stack.slave.access import refuse_awaitable, serving
from ..._stack.slave.store.data_store import DataStore
from ..._stack.slave.store.overrides import RELATED, Detour, Write, masked
from ..._version import VERSION
from ..profiles.profile import Profile, model_of
from .point_mapping import PointMapping
from .simulated_memory import SimulatedMemory
from .simulated_values import SimulatedValues
from .simulated_writes import ALL_BITS, PointMap, PointWrite

PointHook = Callable[[dict[str, Any]], object]


class Simulator(PointMapping, DataStore):
    """A handler that behaves as its profile describes, and a mapping from its points' names to their values.

    Everything is 0 until it is set, and None stands for not available. Masters get exception 02 for an
    address that the profile lacks, a fixed block not asked for exactly, or a write to a read-only point.
    They get 03 for a read of more than the profile's limit, and for a write beyond a point's `min` or `max`.
    No override lifts these rules for the addresses that the profile has.

    Args:
        values: The first values, as for `update`.
        whole_writes: A write that covers only a part of a value gets exception 02.
        read_gaps: A read may cover addresses that have no readable point, and gets 0 for them. One that lies
            wholly before a table's first point or after its last still gets exception 02.
    """

    def __init__(
        self,
        profile: Profile,
        values: Mapping[str, Any] | None = None,
        *,
        whole_writes: bool = False,
        read_gaps: bool = False,
    ) -> None:
        self._profile = model = model_of(profile)
        super().__init__(
            register_width=model.layout.width_of if model.settings.one_address_per_value else None,
            identification={0: "modbus_aio", 1: model.name.encode()[:200], 2: VERSION},
        )
        check_plain_callable("check_points", self.check_points)
        self._wants_whole_writes = whole_writes
        self._point_memory = memory = SimulatedMemory(model, self._table, read_gaps)
        self._point_map = PointMap(model, memory.load)
        self._point_values = SimulatedValues(model, memory.load, memory.store)
        self._set_all(values or {})

    def watch_points(self, watcher: PointHook) -> Callable[[], None]:
        """Calls `watcher({name: value, ...})` after each write by a master. Returns how to stop.

        It gets every writable point that the write reached, changed or not. An error in the watcher is
        logged, and the write stands.
        """
        check_plain_callable("a watcher", watcher)
        return DataStore.watch(self, _PointWatcher(watcher, self._point_write))

    def check_points(self, values: dict[str, Any]) -> None:
        """Override this to refuse a write, by raising. It gets what a watcher would, before any is stored.

        It is asked only about writes that the profile and `check_write` allow. It cannot be `async`.
        """

    def check_write(self, table: str, address: int, values: Sequence[Any]) -> None:
        """As for DataStore. The profile's rules hold whether or not an override calls this."""
        write = self._point_write(table, address, values)
        write.check_mapped()
        write.check_allowed()

    def read_coils(self, address: int, count: int) -> list[bool]:
        return self._point_memory.read("coils", address, count)

    def read_discrete_inputs(self, address: int, count: int) -> list[bool]:
        return self._point_memory.read("discrete_inputs", address, count)

    def read_holding_registers(self, address: int, count: int) -> list[int]:
        return self._point_memory.read("holding_registers", address, count)

    def read_input_registers(self, address: int, count: int) -> list[int]:
        return self._point_memory.read("input_registers", address, count)

    def _read_unaided(self, address: int, count: int) -> list[int]:
        return Simulator.read_holding_registers(self, address, count)

    def _overrides(self, names: Iterable[str]) -> dict[str, Callable[..., Any]]:
        methods = {name: getattr(self, name) for name in names}
        return {
            name: each for name, each in methods.items() if each != MethodType(getattr(Simulator, name), self)
        }

    def _carry_out(self, request: Request[Any]) -> Any:
        table, reads, writes = request.reach()
        # How far function 24 reads is not known beforehand.
        if table and request.method and not isinstance(request, ReadFifoQueue):
            # An override need not come by the store's own reads and writes, where the rules are applied.
            is_overridden = self._overrides([request.method, *RELATED.get(request.method, ())])
            if is_overridden and reads and all(self._point_map.has(table, at) for at in reads):
                self._point_memory.read(table, reads.start, len(reads))
            if writes and (is_overridden or self._wants_whole_writes):
                values = self._values_in(request)
                write = PointWrite(self._point_map, table, writes.start, values, _bits_set_by(request))
                if self._wants_whole_writes:
                    write.check_whole()
                if is_overridden:
                    write.check_allowed()
                if (
                    request.method in ("write_coils", "write_registers")
                    and (own := self._overrides([request.method]))
                    and self._is_indivisible((self._table(table), writes.start, values))
                ):
                    detour = Detour(self._parts, own)
                    return detour.run(request.execute(detour))
        return super()._carry_out(request)

    def _values_in(self, request: Request[Any]) -> Sequence[int]:
        if isinstance(request, MaskWriteRegister) and request.address in self.holding_registers:
            return [masked(self.holding_registers[request.address], *request.masks)]
        return values_written(request)

    def _vet_write(self, table: str, address: int, values: list[Any]) -> None:
        super()._vet_write(table, address, values)
        if self._overrides(["check_write"]):
            write = self._point_write(table, address, values)
            write.check_mapped(allow_foreign=True)
            write.check_allowed()
        # Bytes that are no value are refused only if they would keep a hook from hearing of the write.
        if self._has_point_hooks():
            check_points: PointHook = self.check_points
            if points := self._point_write(table, address, values).values():
                refuse_awaitable("check_points", check_points(points))

    def _is_indivisible(self, write: Write) -> bool:
        """Hooks and limits are for whole values, and must not see one that is half stored."""
        table, address, values = write
        points = [self._point_map.at(table._name, at) for at in range(address, address + len(values))]
        has_limits = any(each.storage and each.storage.codec.limits for some in points for each in some)
        return all(points) and (has_limits or self._has_point_hooks())

    def _has_point_hooks(self) -> bool:
        is_watched = any(isinstance(each, _PointWatcher) for each in self._watchers)
        return is_watched or bool(self._overrides(["check_points"]))

    def _point_write(self, table: str, address: int, values: Sequence[Any]) -> PointWrite:
        served, bits = serving.get(None), ALL_BITS
        if served and served[2].reach() == (table, range(0), range(address, address + len(values))):
            bits = _bits_set_by(served[2])
        return PointWrite(self._point_map, table, address, values, bits)


def _bits_set_by(request: Request[Any]) -> int:
    """Function 22 writes only to the bits that its AND mask does not keep."""
    return ~request.masks[0] if isinstance(request, MaskWriteRegister) else ALL_BITS


@dataclass(frozen=True, slots=True, eq=False)
class _PointWatcher:
    """A store's watcher that tells another of the points."""

    watcher: PointHook
    write_of: Callable[[str, int, Sequence[Any]], PointWrite]

    def __call__(self, table: str, address: int, values: Sequence[Any]) -> None:
        if points := self.write_of(table, address, values).values():
            self.watcher(points)
