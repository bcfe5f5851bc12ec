"""`Simulator`, a data store that behaves as a profile describes.

`simulated_memory.py` keeps its bytes and answers reads, `simulated_writes.py` checks a master's writes, and
`simulated_values.py` sets the values that the program gives it.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import MethodType
from typing import Any

from ..._stack.arguments import check_plain_callable
from ..._stack.pdu.catalogue import values_written
from ..._stack.pdu.function import Table
from ..._stack.pdu.registers import MaskWriteRegister, ReadFifoQueue
from ..._stack.pdu.request import Request
from ..._stack.slave.access import refuse_awaitable, serving
from ..._stack.slave.store.data_store import DataStore
from ..._stack.slave.store.overrides import RELATED, OverrideDispatch, Write, masked
from ..._version import VERSION
from ..profiles.profile import Profile, model_of
from .point_mapping import PointMapping
from .simulated_memory import SimulatedMemory
from .simulated_values import SimulatedValues
from .simulated_writes import ALL_BITS, PointMap, PointWrite

# A watcher of points, or `check_points`. It is given the written values by their points' names.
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
        memory = SimulatedMemory(model, self._table, read_gaps)
        self._point_memory = memory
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

        It is called only for writes that the profile and `check_write` allow. It cannot be `async`.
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
        """Those of the named methods that the user has replaced. Simulator's own do not count."""
        methods = {name: getattr(self, name) for name in names}
        return {
            name: each for name, each in methods.items() if each != MethodType(getattr(Simulator, name), self)
        }

    def _carry_out(self, request: Request[Any]) -> Any:
        """Applies the profile's rules that an override could bypass, and then serves the request."""
        table, reads, writes = request.reach()
        # How far function 24 reads is not known beforehand.
        if not table or not request.method or isinstance(request, ReadFifoQueue):
            return super()._carry_out(request)

        # The rules are applied in the store's own reads and writes, which an override may never call.
        is_overridden = bool(self._overrides([request.method, *RELATED.get(request.method, ())]))
        if is_overridden and reads:
            self._check_profile_allows_read(table, reads)
        needs_write_checks = is_overridden or self._wants_whole_writes
        if not writes or not needs_write_checks:
            return super()._carry_out(request)

        values = self._values_in(request)
        write = PointWrite(self._point_map, table, writes.start, values, _bits_set_by(request))
        if self._wants_whole_writes:
            write.check_whole()
        if is_overridden:
            write.check_allowed()
        if request.method in ("write_coils", "write_registers"):
            # An override may store the values one by one, but hooks and limits must see them all at once.
            own_override = self._overrides([request.method])
            if own_override and self._is_indivisible((self._table(table), writes.start, values)):
                dispatch = OverrideDispatch(self._parts, own_override)
                return dispatch.run(request.execute(dispatch))
        return super()._carry_out(request)

    def _check_profile_allows_read(self, table: Table, addresses: range) -> None:
        """Raises if the profile forbids the read. One that goes outside the profile is up to the override."""
        if all(self._point_map.has(table, address) for address in addresses):
            self._point_memory.read(table, addresses.start, len(addresses))

    def _values_in(self, request: Request[Any]) -> Sequence[int]:
        """The values that a write would store. For function 22, that is the result of applying its masks."""
        if isinstance(request, MaskWriteRegister) and request.address in self.holding_registers:
            return [masked(self.holding_registers[request.address], *request.masks)]
        return values_written(request)

    def _vet_write(self, table: str, address: int, values: list[Any]) -> None:
        super()._vet_write(table, address, values)
        if self._overrides(["check_write"]):
            # The override may not have called Simulator's `check_write`, which has the profile's rules.
            write = self._point_write(table, address, values)
            write.check_no_gaps()
            write.check_allowed()
        # `values` refuses bytes that cannot be decoded. Without a hook to tell, such bytes are just stored.
        if self._has_point_hooks():
            check_points: PointHook = self.check_points
            if points := self._point_write(table, address, values).values():
                refuse_awaitable("check_points", check_points(points))

    def _is_indivisible(self, write: Write) -> bool:
        """Whether a write must be handled as a whole, because a hook or a limit must not see half a value."""
        table, address, values = write
        points_at_each = [self._point_map.at(table._name, at) for at in range(address, address + len(values))]
        if not all(points_at_each):
            return False
        storages = (point.storage for points in points_at_each for point in points if point.storage)
        return any(storage.codec.limits for storage in storages) or self._has_point_hooks()

    def _has_point_hooks(self) -> bool:
        is_watched = any(isinstance(each, _PointWatcher) for each in self._watchers)
        return is_watched or bool(self._overrides(["check_points"]))

    def _point_write(self, table: str, address: int, values: Sequence[Any]) -> PointWrite:
        bits = ALL_BITS
        if served := serving.get(None):
            # If this is the very write that a master has asked for, its request says which bits it sets.
            _client, _unit, request = served
            if request.reach() == (table, range(0), range(address, address + len(values))):
                bits = _bits_set_by(request)
        return PointWrite(self._point_map, table, address, values, bits)


def _bits_set_by(request: Request[Any]) -> int:
    """The mask of the bits that a write sets. Function 22 leaves out those that its AND mask keeps."""
    if isinstance(request, MaskWriteRegister):
        and_mask, _or_mask = request.masks
        return ~and_mask
    return ALL_BITS


@dataclass(frozen=True, slots=True, eq=False)
class _PointWatcher:
    """A data store's watcher that decodes each write, and passes the points' values to `watcher`."""

    watcher: PointHook
    write_of: Callable[[str, int, Sequence[Any]], PointWrite]

    def __call__(self, table: str, address: int, values: Sequence[Any]) -> None:
        if points := self.write_of(table, address, values).values():
            self.watcher(points)
