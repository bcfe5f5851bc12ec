"""What a call without `await` costs, on loopback."""

import asyncio
import time
from collections.abc import Callable, Sequence

from modbus_aio import blocking

from . import far_side, stacks
from .harness import OURS, Figures, Suite
from .tcp import rate
from .wire import ADDRESSES, HOST, UNIT, check_values

_READ = "us per read"


def _timed(read: Callable[[int, int], Sequence[int]], seconds: float) -> float:
    began, done = time.monotonic(), 0
    while not done or time.monotonic() < began + seconds:
        check_values(read(done % ADDRESSES, 10), done % ADDRESSES, 10)
        done += 1
    return 1e6 * (time.monotonic() - began) / done


def calls(stack: str, seconds: float) -> Figures:
    with far_side.server() as port:
        if stack == "pymodbus":
            from pymodbus.client import ModbusTcpClient

            with ModbusTcpClient(HOST, port=port, timeout=stacks.TIMEOUT) as client:

                def read(address: int, count: int) -> Sequence[int]:
                    return client.read_holding_registers(address, count=count, device_id=UNIT).registers

                return {_READ: _timed(read, seconds)}
        with blocking.open_master(f"tcp://{HOST}:{port}", timeout=stacks.TIMEOUT) as master:
            waiting = _timed(master.unit(UNIT).read_holding_registers, seconds)
        awaited = 1e6 / asyncio.run(rate(stack, port, 1, 1, seconds))[0]
        return {_READ: waiting, "us more than with await": waiting - awaited}


SUITES = [Suite("blocking", "reads of 10 registers from one thread", calls, (OURS, "pymodbus"), "pymodbus")]
