"""`modbus-aio run` without a broker."""

import json
import os
import signal
import sys

import pytest

import modbus_aio as mb

from ...support.clock import until
from ...support.peers import running
from ..site.rig import Tank, site_file, tanks
from .command import finished, next_line, on_terminal, run, started


async def test_check_opens_nothing_and_warns(tmp_path):
    text = '[log]\npath = "a.csv"\n[lines.a]\nurl = "rtu:///dev/ttyNONE?baud=1200"\n' + tanks(1, 2)
    result = await run(f"run --check {(file := site_file(tmp_path, text))}")
    assert (result.code, result.out) == (0, f"{file} has no errors\n")
    assert result.err.startswith(f"warning: {file}: lines.a: the intervals ask for ")
    assert not (tmp_path / "a.csv").exists()


async def test_a_wrong_file_is_a_usage_error(tmp_path):
    result = await run(f"run {(file := site_file(tmp_path, '[line.a]'))}")
    assert (result.code, result.err) == (
        2,
        f"error: {file}: line: there is no such key (did you mean 'lines'?)\n",
    )


async def test_samples_go_to_standard_output_and_an_outage_is_told_once(tmp_path):
    async def next_level():
        return json.loads(await next_line(process.stdout))["values"]["level"]

    async with mb.open_slave("tcp://:0", {1: Tank()}) as slave:
        text = f'[lines.a]\nurl = "{slave.url}"\ntimeout = 30\n' + tanks(1, keys="interval = 0.05")
        async with started(f"run {site_file(tmp_path, text)}") as process:
            assert await next_level() == 1.5
            await slave.close()
            while await next_level():
                pass
            async with mb.open_slave(slave.url, {1: Tank(level=20)}):
                while await next_level() != 2:
                    pass
                result = await finished(process, signal.SIGTERM)
    begun, down, back = result.err.splitlines()
    assert (result.code, begun) == (0, "polling 1 device to standard output")
    assert down.startswith("device tank1 is down since 2") and back.startswith("device tank1 is back at 2")


async def test_a_closed_pipe_ends_it():
    reading, writing = os.pipe()
    async with started("run --demo", stdout=writing) as process:
        os.close(reading), os.close(writing)
        assert (await finished(process)).code == 141


async def test_the_demo_shows_each_devices_health_on_a_terminal():
    async with on_terminal("run --demo") as (process, terminal):
        await until(lambda: terminal.shows("up 2, down 1") and terminal.shows('"voltage"'), timeout=60)
        assert (await finished(process, signal.SIGTERM)).code == 0
    rows = [line.split()[:4] for line in terminal.lines]
    assert ["mains", "meters", "1", "up"] in rows and ["unplugged", "meters", "3", "down"] in rows


async def test_with_more_devices_than_rows_those_in_trouble_come_first(tmp_path):
    async with mb.open_slave("tcp://:0", dict.fromkeys(range(1, 40), Tank())) as slave:
        text = f'[log]\npath = "a.jsonl"\n[lines.a]\nurl = "{slave.url}"\ntimeout = 30\nmax_in_flight = 40\n'
        async with on_terminal(f"run {site_file(tmp_path, text + tanks(*range(1, 41)))}") as (
            process,
            terminal,
        ):
            await until(lambda: terminal.shows("up 39, down 1; 20 more do not fit the window"), timeout=60)
            title, header, first, *_ = terminal.lines[-23:]
            assert (await finished(process, signal.SIGTERM)).code == 0
    assert "polling 40 devices" in title and header.split()[-1] == "error"
    assert first.split()[:4] == ["tank40", "a", "40", "down"]
    assert "exception 0" in first and "function" not in first


@pytest.mark.parametrize(("number", "code"), [(signal.SIGTERM, 0), (signal.SIGINT, 130)])
async def test_a_signal_during_the_imports_ends_it_as_usual(number, code):
    program = f"""
import os, sys
from modbus_aio.__main__ import main
def hook(event, about):
    if event == "import" and about[0] == "typer":
        os.kill(os.getpid(), {number:d})
sys.addaudithook(hook)
main()
"""
    async with running(sys.executable, "-c", program, "run", "--demo") as process:
        result = await finished(process)
    assert (result.code, result.out) == (code, "")
