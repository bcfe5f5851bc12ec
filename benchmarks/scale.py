"""What must not grow faster than the work: memory, idle CPU, start-up, and large profiles."""

import asyncio
import os
import socket
import struct
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from multiprocessing.connection import Connection
from pathlib import Path

import modbus_aio as mb

from . import stacks
from .device import paced_devices
from .harness import OURS, Figures, Suite, check, child, cpu_ticks, status_of
from .wire import HOST, PACKED, UNIT, check_values

_CONNECTIONS = 2000
# In a new interpreter, since a forked one would reuse the memory that earlier suites have freed.
_SLAVE = (
    "import sys; from benchmarks import stacks;"
    "stacks.run(sys.argv[1], stacks.serve_tcp(sys.argv[1], lambda port: print(port, flush=True)))"
)


def connections(stack: str, seconds: float) -> Figures:
    def read_through(client: socket.socket) -> None:
        client.sendall(struct.pack(">H2xHBBHH", 1, 6, UNIT, 3, 0, 10))
        check(client.recv(256)[9:] == PACKED[:20], "a reply is wrong")

    with ExitStack() as opened:
        slave = opened.enter_context(
            subprocess.Popen([sys.executable, "-c", _SLAVE, stack], stdout=subprocess.PIPE)
        )
        opened.callback(slave.kill)
        port, clients = int(slave.stdout.readline() if slave.stdout else ""), []
        before = status_of(slave.pid, "VmRSS")
        for _ in range(_CONNECTIONS):
            clients.append(opened.enter_context(socket.create_connection((HOST, port), stacks.TIMEOUT)))
            read_through(clients[-1])
        for client in clients:
            read_through(client)
        return {"KiB per connection": (status_of(slave.pid, "VmRSS") - before) / _CONNECTIONS}


def idle(stack: str, seconds: float) -> Figures:
    async def rest(path: str, pipe: Connection) -> None:
        async with (
            mb.open_master(f"rtu://{path}") as line,
            mb.open_slave("tcp://:0", {UNIT: line.unit(UNIT)}) as gateway,
            mb.open_master(gateway.url) as client,
        ):
            check_values(await client.unit(UNIT).read_holding_registers(0, 10), 0, 10)
            pipe.send("idle")
            await gateway.serve_forever()

    with (
        paced_devices(19200, spin=False) as (paths, _),
        child(lambda pipe: stacks.run(stack, rest(paths[0], pipe))) as process,
    ):
        process.receive()
        # The last request's timers run out.
        time.sleep(1.2)
        before = status_of(process.pid, "voluntary_ctxt_switches"), cpu_ticks(process.pid)
        time.sleep(2 * seconds)
        return {
            "wake-ups": status_of(process.pid, "voluntary_ctxt_switches") - before[0],
            "CPU ticks": cpu_ticks(process.pid) - before[1],
        }


def import_time(stack: str, seconds: float) -> Figures:
    module = "pymodbus.client" if stack == "pymodbus" else stack
    program = (
        f"import asyncio, time; t = time.perf_counter(); import {module}; print(time.perf_counter() - t)"
    )
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    # The first run may have to compile.
    runs = [
        float(subprocess.check_output([sys.executable, "-c", program], env=environment)) for _ in range(2)
    ]
    return {"ms": 1000 * runs[-1]}


def profiles(stack: str, seconds: float) -> Figures:
    figures = {}
    for suffix in ("csv", "toml"):
        small, large = (asyncio.run(_load_and_plan(points, suffix)) for points in (1000, 10_000))
        figures |= {
            f"{suffix}, 1,000 points, ms": small,
            f"{suffix}, 10,000 points, ms": large,
            f"{suffix}, ratio": large / small,
        }
    return figures


async def _load_and_plan(points: int, suffix: str) -> float:
    addresses = [2 * number + number // 50 for number in range(points)]
    if suffix == "csv":
        rows = ["name,address,type", *(f"p{at},{at},uint32" for at in addresses)]
    else:
        rows = [
            "format = 1",
            "[points]",
            *(f'p{at} = {{ address = {at}, type = "uint32" }}' for at in addresses),
        ]
    store = mb.DataStore(holding_registers={at: [0, at] for at in addresses})
    async with mb.open_slave("tcp://:0", {UNIT: store}) as slave, mb.open_master(slave.url) as master:
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder, f"map.{suffix}")).write_text("\n".join(rows))
            began = time.perf_counter()
            instrument = mb.Instrument(master.unit(UNIT, timeout=stacks.TIMEOUT), mb.load_profile(file))
            instrument._planner.plan(())
            taken = time.perf_counter() - began
        readings = await instrument.read()
        check([reading.value for reading in readings.values()] == addresses, "a point's value is wrong")
        check(master.counters.frames_sent == points // 50, "the plan is not the shortest")
    return 1000 * taken


SUITES = [
    Suite("connections", f"a slave that holds {_CONNECTIONS:,}", connections),
    Suite("idle", "a gateway with a client and a line, at rest", idle),
    Suite("import", "beyond asyncio's own", import_time, (OURS, "pymodbus", "tmodbus")),
    Suite("profiles", "loading a register map and planning its read", profiles, (OURS,)),
]
