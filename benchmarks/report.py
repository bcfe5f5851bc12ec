"""Results as text."""

import os
import platform
import re
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import modbus_aio as mb


def machine() -> dict[str, Any]:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    facts = {
        "cpu": model[1] if model else platform.machine(),
        "cores": len(os.sched_getaffinity(0)),
        "python": platform.python_version(),
        "checksums": mb.CHECKSUM_BACKEND,
    }
    for package in (
        "modbus-aio",
        "pymodbus",
        "tmodbus",
        "modbus-connection",
        "modbus-proxy",
        "uvloop",
        "fastcrc",
    ):
        with suppress(metadata.PackageNotFoundError):
            facts[package] = metadata.version(package)
    return facts


def table(result: dict[str, Any]) -> str:
    ratio = f"x {result['baseline']}" if result["baseline"] else ""
    lines = ["", f"{result['suite']}: {result['title']}", _row("", "", "median", "lowest - highest", ratio)]
    above = None
    for each in result["figures"]:
        spread = f"{_number(each['lowest'])} - {_number(each['highest'])}"
        name, above = "" if each["figure"] == above else each["figure"], each["figure"]
        ratio = f"{each['ratio']:.3g}" if each["ratio"] else ""
        lines.append(_row(name, each["stack"], _number(each["median"]), spread, ratio))
    return "\n".join([*lines, *(f"  NOT RUN: {stack}: {why}" for stack, why in result["not_run"].items())])


def _row(name: str, stack: str, median: str, spread: str, ratio: str) -> str:
    return f"  {name:40}{stack:28}{median:>9}{spread:>20}  {ratio:>10}".rstrip()


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
