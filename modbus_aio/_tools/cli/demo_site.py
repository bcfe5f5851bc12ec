"""The simulated meters of `modbus-aio run --demo`, and their site file."""

import asyncio
import math
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from itertools import count
from pathlib import Path

import modbus_aio as mb

from .output import Output

_SITE = """\
format = 1

[lines.meters]
url = "{url}"
timeout = 0.3

[devices.mains]
unit = 1
profile = "sdm120"
points = ["voltage", "power"]

[devices.water]
unit = 2
profile = "ldg"
points = ["flow_rate"]
interval = 2

[devices.unplugged]
unit = 3
profile = "sdm120"
points = ["power"]
"""


@asynccontextmanager
async def demo_site(out: Output) -> AsyncIterator[Path]:
    """Serves the meters, and gives the path of a temporary site file that polls them."""
    mains = mb.Simulator(await asyncio.to_thread(mb.load_profile, "sdm120"))
    water = mb.Simulator(await asyncio.to_thread(mb.load_profile, "ldg"), {"flow_units": "m³/h"})
    async with mb.open_slave("rtu+tcp://127.0.0.1:0", {1: mains, 2: water}) as meters:
        text = _SITE.format(url=meters.url)
        out.say("This site file polls two simulated meters, and one that is not there. Ctrl-C stops.", "bold")
        for line in ("", *text.splitlines(), ""):
            out.say(line, "dim")
        varying = asyncio.create_task(_vary(mains, water))
        try:
            with tempfile.TemporaryDirectory() as folder:
                file = Path(folder, "demo.toml")
                file.write_text(text, "utf-8")
                yield file
        finally:
            varying.cancel()


async def _vary(mains: mb.Simulator, water: mb.Simulator) -> None:
    for second in count():
        mains["voltage"] = round(230 + 2 * math.sin(second / 3), 1)
        mains["power"] = round(1500 + 400 * math.sin(second / 7))
        water["flow_rate"] = round(12 + 3 * math.cos(second / 5), 2)
        await asyncio.sleep(1)
