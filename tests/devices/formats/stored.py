"""Profiles as users stored them with format 1. The files in `format1` never change."""

from pathlib import Path

from ...support.clock import on_virtual_clock
from ...support.devices import answering, instrument_facing, shown

STORED = Path(__file__).with_name("format1")
CLEAN = (STORED / "boiler.csv").read_text("utf-8")


def check_boiler(profile):
    @on_virtual_clock
    async def check():
        replies = {
            "04 0010 0003": "04 06 6000 C41C 0267",
            "03 1010 0003": "03 06 00FA FFFF FFFE",
            "01 0003 0001": "01 01 01",
        }
        async with instrument_facing(profile, answering(replies)) as (meter, _):
            assert shown(await meter.read()) == {
                "flow": (-625.5, "m³/h"),
                "temperature": (21.5, "°C"),
                "setpoint": (2.5, "bar"),
                "energy": (-2000, "Wh"),
                "pump": (True, ""),
            }

    check()
    assert [name for name, point in profile.points.items() if point.writable] == ["setpoint", "pump"]
