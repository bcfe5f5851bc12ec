import modbus_aio as mb

from ...support.clock import on_virtual_clock
from ...support.devices import answering, instrument_facing, shown
from .stored import STORED, check_boiler


def test_a_stored_csv_map_opens():
    check_boiler(mb.load_profile(STORED / "boiler.csv"))


@on_virtual_clock
async def test_a_stored_profile_of_format_1_opens():
    replies = {
        "03 000A 0004": "03 08 0000 0005 B043 0700",
        "03 0072 0002": "03 04 6000 C41C",
        "01 000A 0001": "01 01 01",
        "04 000A 0002": "04 04 82 3039 02",
    }
    async with instrument_facing(mb.load_profile(STORED / "every_key.toml"), answering(replies)) as (
        meter,
        _,
    ):
        assert shown(await meter.read()) == {
            "ranged": (-625.5, ""),
            "plain": (3.5, "V"),
            "text": ("°C", ""),
            "state": ("running", ""),
            "valve": (True, ""),
            "mass": (-123.45, "t"),
            "both": (-622, ""),
        }
