"""Flags, times, missing values and points' own intervals, in the command's input and output."""

import csv
import json

import pytest

from .command import finished, on_terminal, run, serving

PROFILE = """format = 1
[points]
alarms = { address = 0, type = "uint16", flags = { 0 = "=hot", 1 = "on", 3 = "dry" } }
clock = { address = 1, type = "uint32", epoch = "unix", interval = 3600 }
volts = { address = 3, type = "uint16", scale = 0.1, invalid = [-1], units = "V" }
limit = { address = 4, type = "uint16", exponent_from = "exponent", max = 100 }
exponent = { address = 5, type = "int16", hidden = true }
"""
NOON = "2024-02-29T12:00:00.000+00:00"


@pytest.fixture
async def device(tmp_path):
    """The arguments for a simulated one."""
    (path := tmp_path / "kinds.toml").write_text(PROFILE)
    given = "--set 'alarms==hot|bit 9' --set clock=2024-02-29T12:00Z --set exponent=-2 --not-available volts"
    async with serving(f"simulate tcp://127.0.0.1:0 -p {path} {given}") as url:
        yield f"{url} -u 1 -p {path}"


async def test_read(device):
    result = await run(f"read {device} -f json")
    records = {each["point"]: each for each in map(json.loads, result.out.splitlines())}
    assert result.code == 0
    assert [each["value"] for each in records.values()] == [["=hot", "bit 9"], NOON, None, 0]
    assert records["volts"]["error"] == "volts is not available (FFFF)"
    rows = csv.DictReader((await run(f"read {device} -f csv")).out.splitlines())
    assert [row["value"] for row in rows] == ["'=hot|bit 9", NOON, "", "0.0"]


async def test_write(device):
    assert (await run(f"write {device} alarms=on clock=2000-01-01 limit=50")).code == 0
    rows = (await run(f"read {device} alarms clock limit")).rows
    assert rows[1:] == [["alarms", "on"], ["clock", "2000-01-01T00:00:00.000+00:00"], ["limit", "50.0"]]
    refused = await run(f"write {device} alarms= limit=101")
    assert refused.code == 2 and "at most 100" in refused.err and "wrote" not in refused.err
    await run(f"write {device} alarms=")
    assert (await run(f"read {device} alarms")).rows[1] == ["alarms", "(none)"]


async def test_csv_keeps_its_columns_for_points_that_are_not_due(device):
    first, second = csv.DictReader((await run(f"poll {device} -n 2 -i 0.01 -f csv")).out.splitlines())
    assert (first["clock"], second["clock"], second["volts units"], second["limit"]) == (NOON, "", "V", "0.0")
    assert second["errors"] == "not available: volts"


async def test_a_poll_of_a_point_that_is_not_available_has_not_failed(device):
    result = await run(f"poll {device} -n 1 volts")
    assert (result.code, json.loads(result.out)["values"]) == (0, {"volts": None})


async def test_the_live_table_keeps_the_rows_of_points_that_are_not_due(device):
    async with on_terminal(f"poll {device} -n 3 -i 0.01") as (process, terminal):
        await finished(process)
    assert terminal.shows(NOON) and terminal.shows("n/a") and not terminal.shows("not available")


async def test_bcd_without_a_profile(url):
    assert (await run(f"read {url} holding 6 --type bcd")).rows[1] == ["6", "4869"]
    result = await run(f"read {url} holding 0 --type bcd")
    assert result.code == 6 and "digit over 9" in result.err
