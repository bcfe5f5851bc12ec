"""Work in which one reply looks like the next, on a healthy link and on a lossy one.

An RTU reply does not name its request. These suites show what each stack pays for telling replies apart, and
how often it takes the wrong one.
"""

import random
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial

from . import stacks
from .harness import OURS, RESYNC, Figures, Suite, check
from .recording_device import BAUD, Access, Contents, no_faults, recording_device, seeded_faults

_RETRIES = 2
# The reads go round this many blocks, which begin at the addresses 0, 100, 200 and so on.
_BLOCKS, _BLOCK_SPACING = 8, 100
_REGISTERS_PER_BLOCK, _COILS_PER_BLOCK = 10, 8
# The only blocks that are not all zeros, in the suite of zeros.
_LIVE_ADDRESSES = (0, 400)
# The chance that one coil of a block has toggled since the block was last read.
_TOGGLE_CHANCE = 0.1
_SET_POINT_ADDRESS = 40
# The first calls are checked but not timed, so that the rate is that of a master which has met every block.
_WARM_UP_CALLS = _BLOCKS
# A late reply takes this many timeouts longer than usual.
_LATENESS = 1.5


@dataclass(frozen=True)
class Link:
    is_lossy: bool
    timeout: float
    # How many calls a round makes for each second of the run's effort. All stacks make the same number.
    calls_per_second: int


_HEALTHY = Link(is_lossy=False, timeout=1.0, calls_per_second=200)
_LOSSY = Link(is_lossy=True, timeout=0.05, calls_per_second=400)


@dataclass(frozen=True)
class Result:
    """The values that a master says it has read or written."""

    address: int
    values: list[int]
    is_write: bool = False


# Makes the call with the given number.
MakeCall = Callable[[stacks.Calls, int], Awaitable[Result]]


@dataclass(frozen=True)
class Call:
    """One call, as the program saw it. The clock is the system's, which the device's process shares."""

    began: float
    ended: float
    # None if the call failed.
    result: Result | None

    def is_wrong(self, accesses: list[Access]) -> bool:
        """Whether it confirmed a lost write, or gave values that the device did not give during the call."""
        if self.result is None:
            return False
        reported = (self.result.address, self.result.values)
        times = [each.time for each in accesses if (each.address, each.values) == reported]
        if self.result.is_write:
            # No two writes have the same values, so the time does not matter.
            return not times
        return not any(self.began <= each <= self.ended for each in times)


def _live_values() -> Contents:
    """Every register has a new value at each read."""
    generator = random.Random(0)
    return lambda address, count: [generator.randrange(0x10000) for _ in range(count)]


def _mostly_zeros() -> Contents:
    live = _live_values()
    return lambda address, count: live(address, count) if address in _LIVE_ADDRESSES else [0] * count


def _toggling_coils() -> Contents:
    generator = random.Random(0)
    blocks: dict[int, list[int]] = defaultdict(lambda: [0] * _COILS_PER_BLOCK)

    def read(address: int, count: int) -> list[int]:
        if generator.random() < _TOGGLE_CHANCE:
            blocks[address][generator.randrange(_COILS_PER_BLOCK)] ^= 1
        return blocks[address][:count]

    return read


async def _write_set_point(master: stacks.Calls, number: int) -> Result:
    values = [1, number]
    await master.write_registers(_SET_POINT_ADDRESS, values)
    return Result(_SET_POINT_ADDRESS, values, is_write=True)


async def _read_registers(master: stacks.Calls, number: int) -> Result:
    address = number % _BLOCKS * _BLOCK_SPACING
    return Result(address, list(await master.read_registers(address, _REGISTERS_PER_BLOCK)))


async def _read_coils(master: stacks.Calls, number: int) -> Result:
    address = number % _BLOCKS * _BLOCK_SPACING
    return Result(address, list(await master.read_coils(address, _COILS_PER_BLOCK)))


async def _make_calls(stack: str, path: str, link: Link, make_call: MakeCall, count: int) -> list[Call]:
    calls = []
    async with stacks.retrying_serial_master(stack, path, BAUD, link.timeout, _RETRIES) as master:
        for number in range(count):
            began = time.monotonic()
            try:
                result = await make_call(master, number)
            except master.errors:
                result = None
            calls.append(Call(began, time.monotonic(), result))
    return calls


def _run_round(
    link: Link, make_call: MakeCall, new_contents: Callable[[], Contents], stack: str, seconds: float
) -> Figures:
    count = _WARM_UP_CALLS + round(seconds * link.calls_per_second)
    faults = seeded_faults(spared=_WARM_UP_CALLS) if link.is_lossy else no_faults()
    with recording_device(new_contents(), faults, late_by=_LATENESS * link.timeout) as (path, device):
        calls = stacks.run(stack, _make_calls(stack, path, link, make_call, count))
        accesses = device.ask()

    wrong = [call.result for call in calls if call.is_wrong(accesses)]
    if stack.startswith(OURS):
        check(not wrong, f"{stack} gave wrong results: {wrong}")
    timed = calls[_WARM_UP_CALLS:]
    succeeded = [call for call in timed if call.result is not None]
    check(succeeded, "every call failed")
    return {
        "calls/s": len(succeeded) / (timed[-1].ended - timed[0].began),
        f"failed calls of {len(timed)}": len(timed) - len(succeeded),
        f"wrong values of {len(timed)}": sum(call.is_wrong(accesses) for call in timed),
    }


def _suite(
    name: str, title: str, link: Link, make_call: MakeCall, contents: Callable[[], Contents] = _live_values
) -> Suite:
    # Resynchronising follows a timeout, so it makes no difference on a healthy link.
    ours = (OURS, RESYNC) if link.is_lossy else (OURS,)
    everyone = (*ours, "pymodbus", "tmodbus")
    return Suite(name, title, partial(_run_round, link, make_call, contents), everyone, "pymodbus")


SUITES = [
    _suite("set-point", "function 16 writes of new values to one address", _HEALTHY, _write_set_point),
    _suite(
        "zeros", "8 blocks of 10 registers, of which 6 are zeros", _HEALTHY, _read_registers, _mostly_zeros
    ),
    _suite("coils", "8 blocks of 8 coils that toggle now and then", _HEALTHY, _read_coils, _toggling_coils),
    _suite("lossy-reads", "8 blocks of 10 registers, with 2 % lost and 1 % late", _LOSSY, _read_registers),
    _suite("lossy-writes", "the set-point loop, with 2 % lost and 1 % late", _LOSSY, _write_set_point),
]
