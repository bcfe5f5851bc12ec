"""Tries every placing of a few faults in short scripts of calls, against the real master on a virtual clock.

A script is a string with one letter for each call. `|` separates tasks, which run at the same time.

    a, b   a read of one of two live values        z   a read of zeros, with the same shape
    w      a write of a new value                  x   the same write, which the unit refuses
    c      a read that is cancelled after half a timeout

Small letters go to unit 1, and capitals to unit 2. A fault is placed on the n-th exchange that the units
begin, so retries and resync requests meet faults too.
"""

import argparse
import asyncio
import itertools
import logging
import sys
from collections import Counter
from dataclasses import dataclass

import modbus_aio as mb

from ..support.clock import VirtualLoop
from .judge import SINS, Judge
from .world import ALL_PATHS, LOOPBACK, SETTINGS, TIMEOUT, Fault

LATENCY = 0.005
ADDRESSES = {"a": 10, "b": 11, "c": 12, "z": 0}
VERY_LATE = Fault("late", 9 * TIMEOUT)
LOSSES_AND_DELAYS = [
    Fault("unheard"),
    Fault("lost"),
    Fault("damaged"),
    *(Fault("late", timeouts * TIMEOUT) for timeouts in (0.7, 1.2, 2.5)),
    VERY_LATE,
]
REPEATS = [Fault("repeated"), Fault("repeated", 0.3 * TIMEOUT)]
# A late reply is also aimed at the very moment when the reply to each of the next few requests is due.
AIMS = 3
# What each setting promises: the faults that it withstands, and how many of them. None is any number.
PROMISES = {
    "default": (LOSSES_AND_DELAYS, 1),
    "resync": (LOSSES_AND_DELAYS, None),
    "resync_always": (LOSSES_AND_DELAYS + REPEATS, None),
}
SEVERAL_TASKS = ["ab|ba", "aw|wb", "ww|x", "ab|AB", "wA|Wa", "cb|cw"]


class PlannedFaults:
    """Gives each exchange the fault that `plan` has for its number."""

    def __init__(self):
        self.plan = {}
        # When each exchange began.
        self.beginnings = []

    def next_fault(self, begin):
        self.beginnings.append(begin)
        return self.plan.get(len(self.beginnings) - 1)

    def latency(self):
        return LATENCY

    def damage(self, frame):
        return frame[:-3] + bytes([frame[-3] ^ 0x10]) + frame[-2:]


@dataclass
class Run:
    sins: list[str]
    # When each exchange began, and when each request was sent.
    beginnings: list[float]
    request_times: list[float]


@dataclass
class Search:
    path: str
    settings: dict
    faults: list[Fault]
    depth: int
    # Whether the master has had a few good exchanges before the script begins.
    is_warm: bool = True

    def failures(self, scripts):
        """Returns how many runs were made, and a line for each that went wrong."""
        with asyncio.Runner(loop_factory=VirtualLoop) as runner:
            runs = [each for script in scripts for each in self._explore(runner, script, {})]
        return len(runs), [f"{script} {plan}: {', '.join(sins)}" for script, plan, sins in runs if sins]

    def _explore(self, runner, script, plan):
        """Yields the outcome of `plan`, and of each plan that adds later faults to it."""
        run = runner.run(self._play(script, plan))
        yield script, plan, run.sins
        if len(plan) == self.depth:
            return
        for number in range(max(plan, default=-1) + 1, len(run.beginnings)):
            for fault in self.faults + self._aimed_faults(runner, script, plan, number):
                yield from self._explore(runner, script, plan | {number: fault})

    def _aimed_faults(self, runner, script, plan, number):
        """Until a late reply comes, the master acts alike however late it is. So one run shows each aim."""
        run = runner.run(self._play(script, plan | {number: VERY_LATE}))
        began = run.beginnings[number]
        delays = [time - began for time in run.request_times if 0 < time - began < VERY_LATE.seconds]
        return [Fault("late", delay) for delay in delays[:AIMS]]

    async def _play(self, script, plan):
        judge, faults = Judge(), PlannedFaults()
        path = ALL_PATHS[self.path](judge.plant, faults)
        write_numbers = itertools.count(1)
        async with mb.open_master(path.url, connect=path.connect, timeout=TIMEOUT, **self.settings) as master:
            # An echo that the URL does not announce has to be learnt from a read before the first write.
            if self.is_warm or self.path == "echoing line":
                await _perform("abAB", master, judge, write_numbers)
                await asyncio.sleep(TIMEOUT)
            faults.plan, faults.beginnings, path.requests = plan, [], []
            await asyncio.gather(
                *(_perform(task, master, judge, write_numbers) for task in script.split("|"))
            )
            beginnings, requests = list(faults.beginnings), list(path.requests)
            await asyncio.sleep(len(beginnings) * VERY_LATE.seconds + TIMEOUT)
            faults.plan = {}
            errors_before = judge.tally["errors"]
            await _perform("ab", master, judge, write_numbers)
        judge.check_writes()
        sins = [each for each in SINS if judge.tally[each]]
        if judge.tally["errors"] > errors_before and self.settings.get("retries") != 0:
            sins.append("errors after the faults were over")
        is_at_most_once = self.settings.get("resync") and self.settings.get("retries") == 0
        sent = sum(function != LOOPBACK for _, function in requests)
        if is_at_most_once and sent > len(script.replace("|", "")):
            sins.append("a request was sent twice")
        return Run(sins, beginnings, [time for time, _ in requests])


async def _perform(letters, master, judge, write_numbers):
    for letter in letters:
        unit, action = master.unit(1 if letter.islower() else 2), letter.lower()
        try:
            if action in "wx":
                # The units refuse each number that is a multiple of 16.
                await judge.write(unit, 100, 16 * next(write_numbers) + (action == "w"))
            else:
                async with asyncio.timeout(TIMEOUT / 2 if action == "c" else None):
                    await judge.read(unit, ADDRESSES[action], 3)
        except mb.ModbusError:
            judge.tally["errors"] += 1
        except TimeoutError:
            judge.tally["cancellations"] += 1


def all_scripts(length):
    """Every script of this length for unit 1, which hears nothing while it is busy, and for unit 2."""
    singles = ["".join(letters) for letters in itertools.product("azwx", repeat=length)]
    return [*singles, *(script.upper() for script in singles), *SEVERAL_TASKS]


def main():
    parser = argparse.ArgumentParser(
        prog="python -m tests.simulation.search", description=__doc__.split("\n")[0]
    )
    parser.add_argument(
        "settings", nargs="*", metavar="SETTING", help=f"default: all of {', '.join(SETTINGS)}"
    )
    parser.add_argument(
        "--depth", type=int, default=2, help="the most faults in a run, where any are allowed"
    )
    parser.add_argument("--length", type=int, default=2, help="the calls in each script of one task")
    options = parser.parse_args()
    logging.disable()
    totals = Counter()
    for name, path in itertools.product(options.settings or SETTINGS, ALL_PATHS):
        faults, most = PROMISES[name]
        for retries, is_warm in ((2, True), (0, False)):
            search = Search(
                path, SETTINGS[name] | {"retries": retries}, faults, most or options.depth, is_warm
            )
            runs, failures = search.failures(all_scripts(options.length))
            totals.update(runs=runs, failures=len(failures))
            print(
                f"{name}, {path}, retries={retries}: {len(failures)} of {runs:,} runs went wrong", flush=True
            )
            for line in failures[:3]:
                print(f"    {line}")
    print(f"{totals['failures']} of {totals['runs']:,} runs went wrong")
    sys.exit(1 if totals["failures"] else 0)


if __name__ == "__main__":
    main()
