"""`modbus-aio demo`."""

import asyncio
import logging
import os
from typing import Any, NamedTuple

import typer

import modbus_aio as mb
from modbus_aio.testing import Node, VirtualLine

from ..._devices.text import shortest
from . import options
from .output import Output
from .records import show_table
from .run_and_exit import Shell, run_subcommand
from .sniff import show_header, show_heard

_BAUD = 19200
# The seconds after which the master and the sniffer count a request as unanswered.
_TIMEOUT = 0.3
# The line counts as quiet once the sniffer has reported nothing for this many seconds.
_QUIET_AFTER = 0.1


class _Meter(NamedTuple):
    """A simulated meter. Its `setup` points are only set, and its `values` are also read and shown."""

    profile: str
    setup: dict[str, Any]
    values: dict[str, Any]


# The meters by their unit ids.
_METERS = {
    1: _Meter(
        "ldg",
        setup={"flow_units": "m³/h", "total_units": "m³"},
        values={"flow_rate": -625.5, "velocity": -2.5, "forward_total": 19088743.5},
    ),
    2: _Meter(
        "optisonic-v6", setup={}, values={"flow_rate": 1.25, "velocity": 17.5, "speed_of_sound": 412.3}
    ),
}


def demo(context: typer.Context, delay: options.Delay = 0.0, trace: options.Trace = False) -> None:
    """Run a master, a slave and a sniffer on a virtual serial line."""
    run_subcommand(context, lambda shell: _demo(shell, delay))


async def _demo(shell: Shell, delay: float) -> None:
    out = shell.out
    # The sniffer's lines show what the library's warnings would say.
    logging.getLogger("modbus_aio").setLevel(logging.ERROR)
    profiles = {
        unit: await asyncio.to_thread(mb.load_profile, meter.profile) for unit, meter in _METERS.items()
    }
    devices: dict[int, mb.Handler] = {
        unit: mb.Simulator(profiles[unit], meter.setup | meter.values) for unit, meter in _METERS.items()
    }
    devices[17] = mb.DataStore(holding_registers={107: [555, 0, 100]})
    # The line delivers each frame in one piece, or a busy machine would put gaps into it.
    async with VirtualLine(_BAUD, paced=True, batch=256) as line:
        slave_node = line.node()
        async with (
            # In memory, the line tells the sniffer when each frame ended. Through a pseudo-terminal, it would
            # know only when it read the frame, and a late read would make the next gap look too short.
            mb.open_sniffer(**_in_memory(line.node()), timeout=_TIMEOUT) as sniffer,
            mb.open_slave(**_through_port(slave_node), units=devices),
            mb.open_master(
                **_through_port(line.node()), timeout=_TIMEOUT, delay=delay, on_frame=shell.tracer()
            ) as master,
        ):
            out.line(f"A master and three units on a virtual line at {_BAUD} baud.", "bold")
            out.line("The silence before each frame must be at least t3.5, which is 2.01 ms.")
            tour = _Tour(out, sniffer)
            await tour.registers(master.unit(17))
            for unit, meter in _METERS.items():
                await tour.meter(mb.Instrument(master.unit(unit), profiles[unit]), list(meter.values))
            await tour.faults(master, slave_node)


def _through_port(node: Node) -> dict[str, Any]:
    """The arguments that open the node as a pseudo-terminal, or in memory if the system has none."""
    if hasattr(os, "openpty"):
        return {"url": node.url}
    return _in_memory(node)


def _in_memory(node: Node) -> dict[str, Any]:
    return {"url": f"rtu://virtual?baud={_BAUD}", "connect": node.connect}


class _Tour:
    """The steps of the demo. Each makes some requests, and then shows what the sniffer heard."""

    def __init__(self, out: Output, sniffer: mb.Sniffer) -> None:
        self._out = out
        self._sniffer = sniffer

    async def registers(self, unit: mb.Unit) -> None:
        await unit.write_register(108, 42)
        values = await unit.read_holding_registers(107, 3)
        await self._show("Write a register, and read three")
        self._out.line(f"values: {values}", "bold")

    async def meter(self, meter: mb.Instrument, names: list[str]) -> None:
        readings = await meter.read(*names)
        points = meter.profile.points
        await self._show(
            f"Unit {meter.unit.id} by name, with the profile {meter.profile.name}", with_bytes=False
        )
        rows = [
            {"point": name, "value": shortest(reading.value, points[name].type), "units": reading.units}
            for name, reading in readings.items()
        ]
        show_table(self._out, rows)

    async def faults(self, master: mb.Master, slave_node: Node) -> None:
        slave_node.inject(corrupt=True)
        values = await master.unit(17).read_holding_registers(107, 3)
        await self._show("Noise flips a bit of the reply, so the read is repeated")
        self._out.line(f"values: {values}", "bold")
        try:
            await master.unit(9, retries=0).read_holding_registers(0, 1)
        except mb.ResponseTimeout as error:
            await self._show("Nobody has the id 9")
            self._out.line(f"error: {error}", "bold")

    async def _show(self, title: str, *, with_bytes: bool = True) -> None:
        """Shows the frames once the line is quiet, so that drawing them does not stretch the gaps."""
        self._out.line("")
        self._out.line(title, "bold cyan")
        show_header(self._out)
        while True:
            try:
                heard = await asyncio.wait_for(anext(self._sniffer), _QUIET_AFTER)
            except TimeoutError:
                return
            show_heard(self._out, heard, with_bytes=with_bytes)
