"""`scan`, `sniff` and `ports`."""

import json
import os
import signal
from types import SimpleNamespace

import pytest

import modbus_aio as mb
from modbus_aio._tools.cli import ports
from modbus_aio.testing import VirtualLine

from ...support.bench import filled_store, join
from ...support.clock import until
from ...support.peers import mbpoll, tshark
from ...support.terminal import Adapter
from ...support.wire import flip, rtu
from .command import finished, next_line, on_terminal, run, started


async def test_scan_shows_progress_and_identification():
    store = filled_store(identification={0: "Acme", 1: "M1", 2: "1.0"})
    async with (
        VirtualLine() as line,
        mb.open_slave(line.node().url, {3: store}),
        on_terminal(f"scan {line.node().url} --units 1-4") as (process, terminal),
    ):
        assert (await finished(process)).code == 0
    assert terminal.lines[0].startswith("unit 3  rtu:///dev/")
    assert [line.split()[-1] for line in terminal.lines[1:]] == ["Acme", "M1", "1.0", "unit"]
    assert b"%" in terminal.raw and not terminal.shows("%")


async def test_scan_reports_the_setting_that_worked():
    async with VirtualLine() as line, mb.open_slave(line.node().url, {1: filled_store()}):
        path = line.node().path
        result = await run(f"scan rtu://{path} --search -u 1 --timeout 5 -f json")
    assert json.loads(result.out)["url"] == f"rtu://{path}?baud=9600&parity=N"


@pytest.mark.parametrize(
    ("answer", "advice"), [(b"\x55\xaa\x13\x37\x99", "noise"), (rtu(9, "83 02"), "frames came from unit 9")]
)
async def test_a_scan_that_finds_nothing_says_what_it_heard(answer, advice):
    async with VirtualLine() as line:
        await join(line, lambda device, _: device.node.send(answer))
        result = await run(f"scan {line.node().url} -u 1-2")
    assert (result.code, result.out) == (3, "")
    assert advice in result.err


async def test_sniffing_mbpoll_for_wireshark(tmp_path):
    capture = tmp_path / "line.pcapng"
    async with (
        VirtualLine() as line,
        mb.open_slave(line.node().url, {17: filled_store()}),
        started(f"sniff {line.node().url} --capture {capture} --format json --timeout 30") as process,
    ):
        assert "listening" in await next_line(process.stderr)
        assert await mbpoll("-m rtu -P none -a 17 -r 5 -c 2", line.node().path) == {5: 17005, 6: 17006}
        request, reply = [json.loads(await next_line(process.stdout)) for _ in range(2)]
        result = await finished(process, signal.SIGINT)
    assert (request["summary"], reply["summary"]) == ("read holding registers 5..6", "17005 17006")
    assert reply["latency_ms"] >= 0 and "good frames 2, damaged 0" in result.err
    assert await tshark(capture, "mbtcp.unit_id", "modbus.regnum16", "modbus.regval_uint16") == [
        ["17", "", ""],
        ["17", "5,6", "17005,17006"],
    ]


async def test_sniff_shows_damage_and_never_transmits(tmp_path):
    damaged = flip(rtu(1, "03 28" + "0001" * 20), 5)
    with Adapter(tmp_path / "port", answers=False) as adapter:
        async with on_terminal(f"sniff {adapter.url} --count 2 --timeout 30") as (process, terminal):
            await until(lambda: terminal.shows("listening"))
            os.write(adapter.fd, rtu(1, "03 0000 0014"))
            await until(lambda: terminal.shows("1 > read holding registers 0..19"))
            os.write(adapter.fd, damaged)
            assert (await finished(process)).code == 0
        assert not adapter.heard
    assert terminal.shows("1 ! bad checksum (after")
    assert bytes.fromhex("".join(line for line in terminal.lines if line.startswith(" " * 20))) == damaged


async def test_ports_runs():
    result = await run("ports --format json")
    assert result.code == 0
    assert result.out or "no serial port" in result.err
    assert all(json.loads(line)["url"].startswith("rtu://") for line in result.out.splitlines())


def test_ports_prefers_the_name_that_survives_replugging(tmp_path, monkeypatch):
    (tmp_path / "usb-FTDI").symlink_to("/dev/ttyUSB0")
    adapter = SimpleNamespace(device="/dev/ttyUSB0", description="FT232R", hwid="n/a")
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: [adapter])
    monkeypatch.setattr(ports, "_STABLE_NAMES", tmp_path)
    assert ports._find_ports() == [
        {
            "port": "/dev/ttyUSB0",
            "description": "FT232R",
            "hardware": None,
            "url": f"rtu://{tmp_path}/usb-FTDI",
        }
    ]
