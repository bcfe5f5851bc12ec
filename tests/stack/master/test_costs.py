"""The table of costs in docs/late-replies.md, measured on a virtual clock."""

import asyncio
import re
from contextlib import suppress

import pytest

import modbus_aio as mb

from ...simulation.world import SETTINGS
from ...support.clock import about, now, on_virtual_clock
from ...support.converter import CONVERTER, LINE, RELABELLER, behind, sweep
from ...support.manual import ROOT
from ...support.wire import healthy_reply, hx

PAGE = (ROOT / "docs/late-replies.md").read_text("utf-8")
SERIAL_FRAMING = [LINE, CONVERTER]


def stated_seconds(row, setting):
    """The figure at the start of a cell of the table."""
    (cells,) = re.findall(rf"^\| {re.escape(row)} \|(.*)\|$", PAGE, re.MULTILINE)
    return float(cells.split("|")[list(SETTINGS).index(setting)].split()[0])


def without_function_8(unit, pdu):
    return hx("88 01") if pdu[0] == 8 else healthy_reply(unit, pdu)


async def reads(master):
    await sweep(master, range(8))


async def writes(master):
    for value in range(8):
        with suppress(mb.ModbusError):
            await master.unit(1).write_registers(0, [value])


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize(
    ("row", "urls", "work", "retries"),
    [
        ("One lost read, with retries", [*SERIAL_FRAMING, RELABELLER], reads, 2),
        ("One lost read with `retries=0`, RTU or ASCII", SERIAL_FRAMING, reads, 0),
        ("One lost read with `retries=0`, `tcp`, `udp` or `tls`", [RELABELLER], reads, 0),
        ("One lost write, when more of the same follow", [*SERIAL_FRAMING, RELABELLER], writes, 2),
    ],
)
@on_virtual_clock
async def test_a_lost_frame(row, urls, work, retries, setting):
    for url in urls:
        durations = []
        for plan in ({}, {4: ()}):
            settings = SETTINGS[setting] | {"timeout": 1, "retries": retries}
            async with behind(url, plan, without_function_8, **settings) as (master, _):
                began = now()
                await work(master)
                durations.append(now() - began)
        assert durations[1] - durations[0] == about(stated_seconds(row, setting), 0.1)


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("url", [*SERIAL_FRAMING, RELABELLER])
@pytest.mark.parametrize(("row", "calls"), [("ten", 10), ("a thousand", 1000)])
@on_virtual_clock
async def test_the_return_from_an_outage(url, setting, row, calls):
    async with behind(url, answer=without_function_8, timeout=1, **SETTINGS[setting]) as (master, converter):
        await sweep(master, [0])
        converter.answer = lambda *_: None
        assert len(await sweep(master, [0] * calls)) == calls
        await asyncio.sleep(1)
        converter.answer, began = without_function_8, now()
        assert await sweep(master, [0]) == []
    stated = stated_seconds(f"A device is back after {row} failed calls", setting)
    assert now() - began == pytest.approx(stated, rel=0.1, abs=0.1)
