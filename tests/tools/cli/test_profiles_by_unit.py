"""`poll` and `sniff` with a profile for each unit."""

import csv
import json
import os

import pytest

import modbus_aio as mb

from ...support.clock import until
from ...support.terminal import Adapter
from ...support.wire import rtu
from .command import finished, next_line, on_terminal, run, started


@pytest.fixture
def both(tmp_path):
    (tmp_path / "a.csv").write_text("name,address,type,scale,units\nlevel,0,u16,0.1,m\ntotal,1,u32,,L\n")
    (tmp_path / "b.csv").write_text("name,address,type,units\nspeed,0,i16,rpm\ntotal,3,u32,kg\n")
    return f"-p {tmp_path}/a.csv -p {tmp_path}/b.csv"


@pytest.fixture
async def url(clean_loop):
    stores = {unit: mb.DataStore(holding_registers={0: [10 * unit, 0, 1, 0, 2]}) for unit in (1, 2)}
    async with mb.open_slave("tcp://:0", stores) as slave:
        yield slave.url


@pytest.mark.parametrize(
    ("arguments", "values"),
    [
        ("", {1: {"level": 1.0, "total": 1}, 2: {"speed": 20, "total": 2}}),
        ("-u 2,1 level speed", {2: {"level": 2.0}, 1: {"speed": 10}}),
        ("total --order CDAB", {1: {"total": 0x10000}, 2: {"total": 0x20000}}),
        ("speed", {2: {"speed": 20}}),
    ],
)
async def test_each_unit_is_polled_with_its_own_profile(url, both, arguments, values):
    result = await run(f"poll {url} {both} -n 1 {arguments}")
    assert {each["unit"]: each["values"] for each in map(json.loads, result.out.splitlines())} == values
    assert ("unit 1 is left out" in result.err) == (1 not in values)


async def test_a_point_that_no_profile_has_is_refused(url, both):
    result = await run(f"poll {url} {both} -n 1 level sped")
    assert (result.code, result.out) == (2, "") and "no point 'sped'" in result.err


async def test_the_last_profile_counts_if_there_is_not_one_for_each_unit(url, both):
    result = await run(f"poll {url} {both} -n 1 -u 1")
    assert json.loads(result.out)["values"] == {"speed": 10, "total": 2}
    assert "b.csv, counts for all" in result.err


async def test_the_same_profile_twice_is_for_unit_1_alone(url, both):
    result = await run(f"poll {url} {both.replace('b.csv', 'a.csv')} -n 1")
    assert [json.loads(line)["unit"] for line in result.out.splitlines()] == [1]


async def test_csv_has_the_columns_of_all_profiles(url, both):
    rows = csv.DictReader((await run(f"poll {url} {both} -n 1 -f csv")).out.splitlines())
    cells = {row["unit"]: [row[name] for name in ("level", "speed", "total", "total units")] for row in rows}
    assert cells == {"1": ["1.0", "", "1", "L"], "2": ["", "20", "2", "kg"]}


async def test_the_live_table_has_both(url, both):
    async with on_terminal(f"poll {url} {both} -n 1") as (process, terminal):
        await finished(process)
    assert "a, b on" in terminal.lines[0]
    assert [" ".join(line.split()[:4]) for line in terminal.lines[2:6]] == [
        "1 level 1.0 m",
        "1 total 1 L",
        "2 speed 20 rpm",
        "2 total 2 kg",
    ]


async def test_sniff_names_what_is_read_and_written(tmp_path, both):
    frames = [
        (rtu(1, "03 0000 0002"), {}),
        (rtu(1, "03 04 000A 0000"), {"level": 1.0}),
        (rtu(2, "10 0003 0002 04 0000 0007"), {"total": 7}),
        (rtu(2, "10 0003 0002"), {}),
        (rtu(3, "06 0000 0001"), {}),
        (rtu(3, "06 0000 0001"), {}),
        # The second reply may be the late one to the read of address 9.
        (rtu(2, "03 0009 0001"), {}),
        (rtu(2, "03 0000 0001"), {}),
        (rtu(2, "03 02 0005"), {}),
        (rtu(2, "03 0000 0001"), {}),
        (rtu(2, "03 02 FFFF"), {"speed": -1}),
    ]
    with Adapter(tmp_path / "port", answers=False) as adapter:
        async with started(f"sniff {adapter.url} {both} -f json -n {len(frames)} --timeout 30") as process:
            await next_line(process.stderr)
            for frame, values in frames:
                os.write(adapter.fd, frame)
                while (record := json.loads(await next_line(process.stdout)))["kind"] == "silence":
                    pass
                assert record["values"] == values
            assert (await finished(process)).code == 0


async def test_sniff_shows_them_under_the_frame(tmp_path, both):
    with Adapter(tmp_path / "port", answers=False) as adapter:
        async with on_terminal(f"sniff {adapter.url} {both} -u 7,8 -n 1") as (process, terminal):
            await until(lambda: terminal.shows("listening"))
            os.write(adapter.fd, rtu(7, "06 0000 00D7"))
            await finished(process)
    assert "level = 21.5 m" in map(str.strip, terminal.lines)


async def test_poll_says_that_the_same_profile_twice_is_one_unit(tmp_path, both, url):
    result = await run(f"poll {url} -p {tmp_path}/a.csv -p {tmp_path}/a.csv -n 1")
    assert json.loads(result.out)["unit"] == 1 and "polling only unit 1" in result.err
