"""Draws the manual's chart from a run's results: python -m benchmarks.chart RESULTS.json CHART.svg

It needs the extra `chart`.
"""

import json
import sys
from pathlib import Path

from matplotlib import pyplot

from .harness import FLOOR, OURS, UVLOOP

PANELS = [
    ("rtu-master", "115200 baud, % of the wire's limit", "RTU master at 115200 baud, % of the wire's limit"),
    ("rtu-master", "115200 baud, CPU us per read", "The same, CPU µs per read (less is better)"),
    ("tcp-master", "16 tasks, reads/s", "TCP master with 16 tasks, reads/s"),
    ("tcp-slave", "50 x 125 registers, replies/s", "TCP slave with 50 connections, 125 registers, replies/s"),
]
COLOURS = {OURS: "#1f6fb2", FLOOR: "#d9d9d9"}


def main(results: str, chart: str) -> None:
    suites = {suite["suite"]: suite["figures"] for suite in json.loads(Path(results).read_text())["suites"]}
    pyplot.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "0", "font.size": 9})
    figure, grid = pyplot.subplots(2, 2, figsize=(10, 4), layout="constrained")
    for axes, (suite, name, title) in zip(grid.flat, PANELS, strict=True):
        rows = [row for row in suites[suite] if row["figure"] == name and row["stack"] != UVLOOP]
        for row in reversed(rows):
            spread = [[row["median"] - row["lowest"]], [row["highest"] - row["median"]]]
            axes.barh(row["stack"], row["median"], xerr=spread, color=COLOURS.get(row["stack"], "#9a9a9a"))
        if "limit" in name:
            axes.axvline(100, color="#c0392b", linewidth=1)
            axes.text(101, 0, "over 100:\nbreaks t3.5", color="#c0392b", verticalalignment="center")
        axes.set_title(title, loc="left", fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(chart, metadata={"Date": None})


if __name__ == "__main__":
    main(*sys.argv[1:])
