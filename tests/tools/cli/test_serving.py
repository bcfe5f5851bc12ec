"""`simulate`, `gateway` and `demo`."""

import pytest

import modbus_aio as mb
from modbus_aio.testing import VirtualLine

from ...support.bench import filled_store
from ...support.peers import mbpoll
from .command import run, serving


def port_of(url):
    return f"-p {url.rpartition(':')[2]}"


async def test_mbpoll_reads_floats_from_a_simulated_ldg_on_a_virtual_port():
    async with serving("simulate --profile ldg --set flow_rate=-625.5 --set velocity=2.25") as path:
        values = await mbpoll("-m rtu -P none -a 1 -t 3:float -B -r 4112 -c 2", path)
    assert values == {4112: -625.5, 4114: 2.25}


async def test_a_plain_store_on_a_url():
    async with serving("simulate tcp://:0 --unit 4-5 --set holding:65534=7,8") as url:
        assert await mbpoll(f"{port_of(url)} -a 4 -r 65534", "127.0.0.1", "9") == {}
        assert await mbpoll(f"{port_of(url)} -a 4 -r 65534 -c 2", "127.0.0.1") == {65534: 9, 65535: 8}
        assert await mbpoll(f"{port_of(url)} -a 5 -r 65534", "127.0.0.1") == {65534: 7}


async def test_a_profile_for_each_unit():
    async with serving("simulate tcp://:0 -p ldg -p optisonic-v6 --set velocity=3 --set diameter=0.5") as url:
        assert (await run(f"read {url} -u 1 -p ldg velocity")).rows[1] == ["velocity", "3.0", "m/s"]
        assert (await run(f"read {url} -u 2 -p optisonic-v6 diameter")).rows[1] == ["diameter", "0.5", "m"]


@pytest.mark.parametrize(("option", "value"), [("", 9), ("--read-only", 17005)])
async def test_mbpoll_through_the_gateway(option, value):
    async with (
        VirtualLine() as line,
        mb.open_slave(line.node().url, {17: filled_store()}),
        serving(f"gateway tcp://:0 {line.node().url} --map 255=17 --timeout 0.5 {option}") as url,
    ):
        written = await mbpoll(f"{port_of(url)} -a 17 -r 5", "127.0.0.1", "9")
        assert "Illegal function" in written if option else written == {}
        assert await mbpoll(f"{port_of(url)} -a 17 -r 5", "127.0.0.1") == {5: value}
        assert "failed to respond" in await mbpoll(f"{port_of(url)} -a 18", "127.0.0.1")
        assert (await run(f"read {url} holding 5 -u 255")).rows[1] == ["5", str(value)]


async def test_a_gateway_can_start_before_its_line(tmp_path):
    async with serving(f"gateway tcp://:0 rtu://{tmp_path}/missing --wait") as url:
        assert "exception 0A" in (await run(f"read {url} holding 0")).err


async def test_the_demo_shows_frames_gaps_and_both_meters():
    result = await run("demo")
    assert (result.code, result.err) == (0, "")
    assert "11 03 00 6b 00 03 76 87" in result.out and "bad checksum" in result.out
    assert ["flow_rate", "-625.5", "m³/h"] in result.rows and ["flow_rate", "1.25", "m³/s"] in result.rows
    assert [float(row[1]) for row in result.rows if row[3:4] == ["<"]]
    gaps = [float(row[1]) for row in result.rows if row[3:4] in (["<"], [">"], ["!"])]
    assert "t3.5, which is 2.01 ms" in result.out and min(gaps) >= 2.01
