"""The blocking forms of `open_master`, the master and its units."""

from collections.abc import Callable
from functools import partial
from typing import Self

from .._stack.link.observer import Counters
from .._stack.master import master as async_master
from .._stack.master import unit as async_unit
from .._stack.opening import Opening
from ._bridge import Bridge
from ._handle import Arguments, Handle, Inner, converting, described_as, waiting


class _Writer(Handle[Inner]):
    """The methods that a unit and the broadcast handle both have."""

    write_coil = waiting(async_unit.Unit.write_coil)
    write_coils = waiting(async_unit.Unit.write_coils)
    write_register = waiting(async_unit.Unit.write_register)
    write_registers = waiting(async_unit.Unit.write_registers)
    write_file_records = waiting(async_unit.Unit.write_file_records)
    mask_write_register = waiting(async_unit.Unit.mask_write_register)
    diagnostics = waiting(async_unit.Unit.diagnostics)


class Broadcast(_Writer[async_unit.Broadcast]):
    __doc__ = async_unit.Broadcast.__doc__

    request = waiting(async_unit.Broadcast.request)
    call = waiting(async_unit.Broadcast.call)

    def __repr__(self) -> str:
        return "<blocking Broadcast>"


class Unit(_Writer[async_unit.Unit], like=async_unit.Unit):
    """A handle for one device, whose methods wait for their replies. `Master.unit` makes it.

    Ctrl-C cancels a call. A request that is still in the queue is then never sent, and one in flight may
    still be carried out.
    """

    @property
    def id(self) -> int:
        return self._inner.id

    @property
    def counters(self) -> Counters:
        return self._bridge.call(lambda: self._inner.counters)

    read_coils = waiting(async_unit.Unit.read_coils)
    read_discrete_inputs = waiting(async_unit.Unit.read_discrete_inputs)
    read_holding_registers = waiting(async_unit.Unit.read_holding_registers)
    read_input_registers = waiting(async_unit.Unit.read_input_registers)
    read_exception_status = waiting(async_unit.Unit.read_exception_status)
    loop_back = waiting(async_unit.Unit.loop_back)
    get_comm_event_counter = waiting(async_unit.Unit.get_comm_event_counter)
    get_comm_event_log = waiting(async_unit.Unit.get_comm_event_log)
    report_server_id = waiting(async_unit.Unit.report_server_id)
    read_file_records = waiting(async_unit.Unit.read_file_records)
    read_write_registers = waiting(async_unit.Unit.read_write_registers)
    read_fifo_queue = waiting(async_unit.Unit.read_fifo_queue)
    read_device_identification = waiting(async_unit.Unit.read_device_identification)
    read_identification_object = waiting(async_unit.Unit.read_identification_object)
    request = waiting(async_unit.Unit.request)
    call = waiting(async_unit.Unit.call)


def _for_any_thread(function: Callable[[], None], bridge: Bridge) -> Callable[[], None]:
    """Wraps a function so that any thread may call it. It is for the one that `watch` returns."""
    return partial(bridge.call, function)


class Master(Handle[async_master.Master], like=async_master.Master):
    """One link, shared by any number of threads. `open_master` makes it.

    It has a thread of its own, on which its callbacks run.
    """

    @property
    def broadcast(self) -> Broadcast:
        return Broadcast(self._inner.broadcast, self._bridge)

    @property
    def counters(self) -> Counters:
        return self._bridge.call(lambda: self._inner.counters)

    @property
    def connected(self) -> bool:
        return self._bridge.call(lambda: self._inner.connected)

    unit = converting(async_master.Master.unit, Unit)
    watch = converting(async_master.Master.watch, _for_any_thread)
    reconnect = waiting(async_master.Master.reconnect)

    def close(self) -> None:
        """Fails the calls in progress with LinkError, and ends the thread. It may be called again."""
        self._bridge.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _blocking_opener(
    original: Callable[Arguments, Opening[async_master.Master]],
) -> Callable[Arguments, Master]:
    """The blocking form of `open_master`. Only the first line of its docstring differs."""

    def open_master(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Master:
        bridge = Bridge(partial(original, *args, **kwargs))
        return Master(bridge.open(), bridge)

    described_as(original, open_master, {"return": Master})
    summary = "Opens a master. Use it in a `with` block, or call its `close`. Times are in seconds."
    open_master.__doc__ = "\n".join([summary, *(original.__doc__ or "").splitlines()[1:]])
    return open_master


open_master = _blocking_opener(async_master.open_master)
