"""Holds the table of what dead units cost a live one, in docs/performance.md. `pytest -s` prints its rows."""

import asyncio
import re
from pathlib import Path
from statistics import median

import pytest

from ...support.clock import on_virtual_clock
from .rig import tanks

PAGE = Path(__file__).parents[3] / "docs" / "performance.md"
AT_FIRST, THEN = 60, 300
# Each with the interval, the number of neighbours, and their fault.
CASES = {
    "1 s, and one that is down from the start": (1, 1, "absent"),
    "1 s, and ten that are down from the start": (1, 10, "absent"),
    "1 s, and one that dies": (1, 1, "dies"),
    "1 s, and ten that die together": (1, 10, "dies"),
    "0.2 s, and one that dies": (0.2, 1, "dies"),
    "1 s, and one that ignores an address": (1, 1, "ignores"),
}


@pytest.mark.parametrize("case", CASES)
@on_virtual_clock
async def test_a_live_unit_loses_no_more_than_the_manual_says(site_of, case):
    interval, count, fault = CASES[case]
    others = range(2, 2 + count)
    text = tanks(1, *others, keys=f"interval = {interval}")
    async with site_of(text, on=(1,) if fault == "absent" else (1, *others)) as rig:
        if fault != "absent":
            await asyncio.sleep(3.65)
        if fault == "dies":
            await rig.switch_off(*others)
        elif fault == "ignores":
            rig.tanks[2].ignored = {200}
        await asyncio.sleep(AT_FIRST)
        at_first = rig.site.health["tank1"].skipped
        rig.samples.clear()
        await asyncio.sleep(THEN)
        skipped = rig.site.health["tank1"].skipped - at_first
    samples = rig.samples["tank1"]
    usual = median(each.wall % interval for each in samples)
    late = sum(each.wall % interval > usual + 0.03 for each in samples)
    print(f"\n| {case} | {at_first} | {skipped} | {late} |")
    assert len(samples) + skipped == pytest.approx(THEN / interval, abs=1)
    stated = re.search(rf"^\| {re.escape(case)} \| (\d+) \| (\d+) \| (\d+) \|", PAGE.read_text("utf-8"), re.M)
    assert at_first <= int(stated[1]) and skipped <= int(stated[2]) and late <= int(stated[3])
