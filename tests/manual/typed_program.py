"""Never run: test_types.py checks it. A strict check fails on an `ignore` that is not needed."""

from collections.abc import Callable
from typing import assert_type

import modbus_aio as mb
from modbus_aio import blocking


def use(url: str, vendors: mb.Function[str], async_unit: mb.Unit) -> None:
    with blocking.open_master(url, timeout=2) as master:
        unit = assert_type(master.unit(1, retries=0), blocking.Unit)
        assert_type(unit.read_holding_registers(0, count=2), list[int])
        assert_type(unit.call(vendors), str)
        assert_type(master.broadcast.write_coil(0, True), None)
        assert_type(master.counters, mb.Counters)
        assert_type(master.watch(print), Callable[[], None])
        meter = blocking.Instrument(unit, blocking.discover_sunspec(unit, max_registers=60))
        assert_type(meter.read("a", "b", partial=True), dict[str, mb.Reading])

        blocking.open_master(url, time_out=2)  # type: ignore[call-arg]
        unit.read_holding_registers(0)  # type: ignore[call-arg]
        unit.write_register(0, "1")  # type: ignore[arg-type]
        master.broadcast.read_coils(0, 1)  # type: ignore[attr-defined]
        blocking.Instrument(async_unit, meter.profile)  # type: ignore[arg-type]
        mb.Instrument(unit, meter.profile)  # type: ignore[arg-type]
        mb.open_slave(url, {1: unit})  # type: ignore[dict-item]
