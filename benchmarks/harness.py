"""Rounds, child processes and checks."""

import importlib
import multiprocessing
import statistics
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

OURS, UVLOOP, FLOOR = "modbus_aio", "modbus_aio+uvloop", "floor"
# Our master with resync="loopback".
RESYNC = "modbus_aio+resync"
_PATIENCE = 120
_NEED_3_12 = ("tmodbus", "modbus_connection")

Figures = dict[str, float]


class WrongResult(Exception):
    """A wrong value or a broken rule, which fails the run. A time never does."""


class Unavailable(Exception):
    """Something that the suite needs is not installed."""


@dataclass(frozen=True)
class Effort:
    rounds: int
    # How long each rate is measured for.
    seconds: float


@dataclass(frozen=True)
class Suite:
    name: str
    title: str
    # (stack, seconds) -> one round's figures
    run: Callable[[str, float], Figures]
    stacks: Sequence[str] = (OURS, UVLOOP)
    # The stack that ratios are to.
    baseline: str | None = None
    # Whether it runs for so long that one round will do.
    is_long: bool = False


def check(condition: object, problem: str) -> None:
    if not condition:
        raise WrongResult(problem)


def measure(suite: Suite, effort: Effort) -> dict[str, Any]:
    not_run = {stack: reason for stack in suite.stacks if (reason := _why_missing(stack))}
    rounds: dict[str, list[Figures]] = {stack: [] for stack in suite.stacks if stack not in not_run}
    count = 1 if suite.is_long else effort.rounds
    for _ in range(count):
        for stack in (stack for stack in rounds if stack not in not_run):
            try:
                rounds[stack].append(suite.run(stack, effort.seconds))
            except Exception as error:
                if stack.startswith(OURS):
                    raise
                not_run[stack] = f"it failed: {error!r}"
    rounds = {stack: figures for stack, figures in rounds.items() if stack not in not_run}
    baseline = rounds.get(suite.baseline or "")
    figures = [
        _summary(name, stack, own, baseline) for name in rounds[OURS][0] for stack, own in rounds.items()
    ]
    return {
        "suite": suite.name,
        "title": suite.title,
        "baseline": suite.baseline,
        "rounds": count,
        "figures": [each for each in figures if each],
        "not_run": not_run,
    }


def _summary(name: str, stack: str, own: list[Figures], baseline: list[Figures] | None) -> dict[str, Any]:
    if name not in own[0]:
        return {}
    values = [figures[name] for figures in own]
    # Round by round, since the machine's speed drifts.
    ratios = [
        value / base[name] for value, base in zip(values, baseline or (), strict=False) if base.get(name)
    ]
    return {
        "figure": name,
        "stack": stack,
        "median": statistics.median(values),
        "lowest": min(values),
        "highest": max(values),
        "ratio": statistics.median(ratios) if ratios else None,
    }


def _why_missing(stack: str) -> str | None:
    library = OURS if stack == RESYNC else stack.rpartition("+")[2]
    try:
        if library not in (FLOOR, "python"):
            importlib.import_module(library)
    except ImportError:
        return f"{library} is not installed" + " (it needs Python 3.12)" * (library in _NEED_3_12)
    return None


class Child:
    """The parent's end of a pipe to a child process."""

    def __init__(self, pipe: Connection, pid: int) -> None:
        self._pipe, self.pid = pipe, pid

    def receive(self) -> Any:
        if not self._pipe.poll(_PATIENCE):
            raise TimeoutError("a child process does not answer")
        if isinstance(message := self._pipe.recv(), Exception):
            raise message
        return message

    def ask(self) -> Any:
        self._pipe.send(None)
        return self.receive()


@contextmanager
def child(work: Callable[[Connection], object]) -> Iterator[Child]:
    """Runs `work(pipe)` in a forked process, which ends with the block."""

    def run() -> None:
        try:
            work(theirs)
        except WrongResult as error:
            theirs.send(error)
        except Exception:
            theirs.send(RuntimeError(traceback.format_exc()))

    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=run, daemon=True)
    process.start()
    theirs.close()
    try:
        yield Child(ours, process.pid or 0)
    finally:
        process.kill()
        process.join()
        ours.close()


def status_of(pid: int | str, field: str, file: str = "status") -> int:
    """A number from a file in /proc/PID, such as VmRSS in KiB."""
    with open(f"/proc/{pid}/{file}") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(f"{field}:"))


def cpu_ticks(pid: int) -> int:
    with open(f"/proc/{pid}/stat") as stat:
        return sum(map(int, stat.read().rpartition(")")[2].split()[11:13]))
