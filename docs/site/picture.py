"""Draws the README's picture: what the real `modbus-aio poll` leaves on a terminal. Run `make picture`."""

import asyncio
import math
import sys
from html import escape
from itertools import count, groupby
from pathlib import Path

import pyte
from tests.cli.command import on_terminal

import modbus_aio as mb

POINTS = "flow_rate velocity percentage forward_total high_alarm"
SAMPLES, INTERVAL = 20, 0.1
COLUMNS, CELL_WIDTH, CELL_HEIGHT, MARGIN = 80, 9, 22, 16
COLOURS = {"default": "#e6edf3", "cyan": "#56d4dd", "green": "#56d364", "brown": "#e3b341", "red": "#ff7b72"}
BARS = "▁▂▃▄▅▆▇█"


async def polled_screen():
    meter = mb.Simulator(mb.load_profile("ldg"), {"flow_units": "m³/h", "total_units": "m³"})
    steps = count()

    def let_water_flow(event):
        if event.direction == "rx":
            step = next(steps)
            flow = 42 + 9 * math.sin(step / 2.5)
            meter["flow_rate"], meter["percentage"] = round(flow, 1), round(flow / 0.6, 1)
            meter["velocity"], meter["forward_total"] = round(flow / 28.27, 2), 18250 + step / 4

    async with mb.open_slave("tcp://:0", {1: meter}, on_frame=let_water_flow) as slave:
        command = f"poll {slave.url} --profile ldg --interval {INTERVAL} --count {SAMPLES} {POINTS}"
        async with on_terminal(command) as (process, terminal):
            if await process.wait():
                sys.exit("modbus-aio poll failed")
    screen = pyte.Screen(COLUMNS, 24)
    pyte.ByteStream(screen).feed(terminal.raw)
    return screen


def shapes(screen, row):
    """Each word is placed by its column, and bars are drawn, so that the reader's fonts do not matter."""
    base = MARGIN + CELL_HEIGHT * row + 16
    cells = [(MARGIN + CELL_WIDTH * column, screen.buffer[row][column]) for column in range(COLUMNS)]
    for x, cell in cells:
        if cell.data in BARS:
            height = 2 * (BARS.index(cell.data) + 1)
            place = f'x="{x}" y="{base + 1 - height}" width="{CELL_WIDTH - 1}" height="{height}"'
            yield f'<rect {place} fill="{COLOURS[cell.fg]}"/>'
    for is_word, run in groupby(cells, lambda each: each[1].data not in f" {BARS}"):
        if is_word:
            xs, word = zip(*run, strict=True)
            style = f'fill="{COLOURS[word[0].fg]}"' + ' font-weight="bold"' * word[0].bold
            text = escape("".join(cell.data for cell in word))
            yield f'<text x="{" ".join(map(str, xs))}" y="{base}" {style}>{text}</text>'


def as_svg(screen):
    rows = [text.rstrip() for text in screen.display if text.strip()]
    width, height = 2 * MARGIN + CELL_WIDTH * max(map(len, rows)), 2 * MARGIN + CELL_HEIGHT * len(rows)
    size = f'width="{width}" height="{height}"'
    font = 'font-family="ui-monospace, Menlo, Consolas, DejaVu Sans Mono, monospace" font-size="15"'
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" {size} viewBox="0 0 {width} {height}" {font}>',
            f'<rect {size} rx="8" fill="#161b22"/>',
            *(shape for row in range(len(rows)) for shape in shapes(screen, row)),
            "</svg>\n",
        ]
    )


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(as_svg(asyncio.run(polled_screen())), "utf-8")
