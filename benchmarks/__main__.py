"""Runs the suites with the stacks interleaved, and reports medians, ratios and spread."""

import argparse
import json
import logging
import resource
import sys
from pathlib import Path

from . import blocking, checksums, line, points, report, scale, sharing, site, tcp, workloads
from .harness import Effort, Suite, Unavailable, WrongResult, measure

SUITES: dict[str, Suite] = {
    suite.name: suite
    for each in (checksums, line, workloads, tcp, blocking, points, scale, sharing, site)
    for suite in each.SUITES
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"default: all of {', '.join(SUITES)}")
    parser.add_argument(
        "--short", action="store_true", help="one brief round: checks everything, times badly"
    )
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument(
        "--json", type=Path, default=Path("build/benchmarks.json"), help="default: %(default)s"
    )
    options = parser.parse_args()
    if unknown := set(options.suites) - SUITES.keys():
        parser.error(f"there is no suite {', '.join(unknown)}")
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    logging.disable()
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    effort = Effort(rounds=1, seconds=0.1) if options.short else Effort(options.rounds, seconds=0.5)
    machine, results = report.machine(), []
    print(", ".join(f"{name}: {value}" for name, value in machine.items()))
    for name in options.suites or SUITES:
        try:
            results.append(measure(SUITES[name], effort))
        except (WrongResult, Unavailable) as error:
            sys.exit(f"{name}: {error}")
        print(report.table(results[-1]), flush=True)
    options.json.parent.mkdir(parents=True, exist_ok=True)
    options.json.write_text(json.dumps({"machine": machine, "suites": results}, indent=1))
    print(f"\nsaved as {options.json}")


if __name__ == "__main__":
    main()
