"""Exit codes, messages and signals."""

import asyncio
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

import modbus_aio as mb
from modbus_aio.testing import VirtualLine

from ...support.bench import filled_store, good_reply, join, saying
from ...support.clock import until
from ...support.peers import running
from ...support.terminal import Adapter
from ...support.wire import flip, rtu
from .command import COMMAND, ENVIRONMENT, finished, next_line, run, started


async def test_version():
    assert (await run("--version")).out == f"modbus-aio {mb.__version__} ({mb.CHECKSUM_BACKEND} checksums)\n"


@pytest.mark.parametrize("line", ["--trace read {} holding 0", "read {} holding 0 --trace"])
async def test_trace_goes_to_standard_error(url, line):
    result = await run(line.format(url))
    assert re.search("tx .. .. 00 00 00 06 01 03 00 00 00 01", result.err) and "01 03 02 c4 1c" in result.err
    assert result.rows == [["address", "value"], ["0", "50204"]]


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("read", 2, "Missing argument"),
        ("read {url} holding", 2, "TABLE ADDRESS"),
        ("read {url} held 0", 2, "the tables are"),
        ("read {url} holding 65535 2", 2, "past the last address"),
        ("read {url} holding 0 --type flaot", 2, "the types are"),
        ("read /dev/ttyUSB0 holding 0", 2, "rtu:///dev/ttyUSB0"),
        ("read rtu://{tmp}/port?buad=1 holding 0", 2, "did you mean baud"),
        ("read {url} -p ldg flow_rat", 2, "flow_rate"),
        ("poll {url} -p {tmp}/none.toml", 2, "none.toml"),
        ("poll {url} -p ldg --setting max_gaps=1", 2, "max_gap"),
        ("poll {url} -p ldg --interval 0", 2, "interval"),
        ("poll {url} -p ldg --setting enums=kg", 2, "given in TOML"),
        ("gateway tcp://:0 {url} --map 1=2 --map 1=3", 2, "both 2 and 3"),
        ("write {url} -u 1 -p optisonic-v6 diameter=1", 4, "while writing 'diameter'"),
        ("scan {url} --units 9-1", 2, "goes upwards"),
        ("simulate -p ldg --set flow=1", 2, "no point 'flow'"),
        ("read {url} holding 50", 4, "try one lower"),
        ("read rtu://{tmp}/port holding 0", 5, "no such port"),
        ("sniff rtu://{tmp} --count 1", 5, "not a usable serial port"),
        ("simulate {url}", 5, "already in use"),
    ],
)
async def test_errors_name_their_cause(url, tmp_path, line, code, message):
    result = await run(line.format(url=url, tmp=tmp_path))
    assert (result.code, result.out) == (code, "")
    assert message in result.err


@pytest.mark.parametrize(
    ("script", "timeout", "code", "message"),
    [
        (None, 0.1, 3, "nothing at all"),
        (lambda device, request: device.say(flip(good_reply(request), 3)), 2, 6, "bad CRC"),
    ],
)
async def test_a_timeout_and_a_bad_reply(script, timeout, code, message):
    async with VirtualLine() as line:
        await join(line, script)
        result = await run(f"read {line.node().url} holding 0 --timeout {timeout} --retries 0")
    assert result.code == code and message in result.err


async def test_a_busy_port(tmp_path):
    with Adapter(tmp_path / "port") as adapter:
        async with mb.open_master(adapter.url):
            result = await run(f"read {adapter.url} holding 0")
    assert result.code == 5 and "stop the other program" in result.err


async def test_a_forbidden_port(tmp_path):
    # Root may open anything, until it gives that right up.
    limited = (
        ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] if os.geteuid() == 0 else []
    )
    with Adapter(tmp_path / "port") as adapter:
        (tmp_path / "port").chmod(0)
        async with running(
            *limited, *COMMAND, "read", adapter.url, "holding", "0", env=ENVIRONMENT
        ) as process:
            result = await finished(process)
    if result.err.startswith("setpriv:"):
        pytest.skip(result.err)
    assert result.code == 5 and "permission denied" in result.err and "dialout" in result.err


async def test_a_capture_that_cannot_be_written(tmp_path):
    with Adapter(tmp_path / "port") as adapter:
        result = await run(f"sniff {adapter.url} --capture {tmp_path}/no/file")
    assert result.code == 1 and "no/file: No such file" in result.err


@pytest.mark.parametrize("command", ["read {} holding 0 --timeout 60", "scan {}", "poll {} -p ldg"])
async def test_ctrl_c(tmp_path, command):
    with Adapter(tmp_path / "port", answers=False) as adapter:
        async with started(command.format(adapter.url)) as process:
            await until(lambda: adapter.heard)
            assert (await finished(process, signal.SIGINT)).code == 130


@pytest.mark.parametrize("command", ["read {} holding 100 100", "poll {} -u 2 -p ldg -i 0.01"])
async def test_a_closed_pipe(url, command):
    reader, writer = os.pipe()
    os.close(reader)
    result = await run(command.format(url), stdout=writer)
    os.close(writer)
    assert (result.code, result.err) == (141, "")


async def test_a_trace_that_nobody_reads_does_not_stop_a_gateway():
    reader, writer = os.pipe()
    async with (
        mb.open_slave("tcp://:0", {1: filled_store(1)}) as device,
        started(f"gateway tcp://:0 {device.url} --trace", stderr=writer) as process,
        mb.open_master(await next_line(process.stdout), timeout=10) as master,
    ):
        replies = await asyncio.gather(*(master.unit(1).read_holding_registers(0, 125) for _ in range(200)))
        assert {reply[124] for reply in replies} == {1124}
        assert (await finished(process, signal.SIGTERM)).code == 0
    os.close(reader)
    os.close(writer)


async def test_sigterm_may_come_more_than_once(url):
    async with started(f"gateway tcp://:0 {url}") as process:
        await next_line(process.stdout)
        for _ in range(5):
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    os.kill(process.pid, signal.SIGTERM)
            await asyncio.sleep(0.01)
        assert (await finished(process)).code == 0


async def test_advice_about_wide_registers_suits_a_profile():
    async with VirtualLine() as line:
        await join(line, saying(rtu(1, "04 08 0000 0000 0000 0000")))
        result = await run(f"read {line.node().url} -p optisonic-v6 velocity --retries 0")
    assert result.code == 6 and "give --setting addressing=value" in result.err


async def test_an_ascii_locale(url):
    environment = ENVIRONMENT | {"PYTHONIOENCODING": "ascii"}
    assert "m\\xb3/h" in (await run(f"read {url} -u 2 -p ldg flow_rate", env=environment)).out


def test_without_the_extra_it_says_how_to_get_it():
    program = "import sys; sys.modules['typer'] = None; from modbus_aio.__main__ import main; main()"
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.returncode == 1 and "pip install '.[cli]'" in result.stderr
