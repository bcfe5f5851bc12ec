"""Each role on Windows against the other on Linux, and the command. `python -m tests.windows` runs this."""

import asyncio
import json
import os
import signal
import socket
import subprocess
from contextlib import asynccontextmanager
from pathlib import Path

import pytest

import modbus_aio as mb
from modbus_aio.testing import VirtualLine

from ..support.background import Gated
from ..support.broker import mosquitto
from ..support.certificates import Authority, utf8_string
from ..support.clock import until
from ..support.peers import running
from ..tools.cli.command import finished, next_line
from ..tools.site.rig import Tank, site_file, tanks
from .installation import WINE, WINESERVER
from .programs import exchange, units

WORK = Path(os.environ["WINDOWS_WORK"])
ENVIRONMENT = {
    "PATH": os.defpath,
    "HOME": str(WORK),
    "TMPDIR": "/run",
    "LANG": "C.UTF-8",
    "WINEPREFIX": str(WORK / "prefix"),
    "WINEDEBUG": "-all",
    # Or Wine would offer to fetch its .NET and its browser.
    "WINEDLLOVERRIDES": "mscoree,mshtml=",
}
PROGRAM = ("-W", "error", "-m", "tests.windows.programs")
COMMAND = ("-m", "modbus_aio")
SCHEMES = ["tcp", "udp", "tls", "rtu+tcp", "rtu+udp"]
# Wine passes a link on to whatever it points at when the port is opened.
COM1 = WORK / "com1"
RTU = "?baud=19200&parity=N"


def quietly(*command):
    subprocess.run(command, env=ENVIRONMENT, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


@pytest.fixture(scope="session", autouse=True)
def wine():
    assert os.readlink("/proc/self/ns/net") != os.environ["HOST_NETWORK"]
    for key, name, value in (("", "Version", "win10"), (r"\Ports", "COM1", str(COM1))):
        hive = "HKLM" if key else "HKCU"
        quietly(WINE, "reg", "add", rf"{hive}\Software\Wine{key}", "/v", name, "/d", value, "/f")
    # The ports are read on starting. Wine's services start now too, or they would hold a check's pipes open.
    quietly(WINESERVER, "--wait")
    quietly(WINESERVER, "--persistent")
    quietly(WINE, "cmd", "/c", "exit")
    yield
    quietly(WINESERVER, "--kill")


def started(*arguments):
    python = WORK / "python/python.exe"
    return running(WINE, str(python), *arguments, env=ENVIRONMENT, stdin=subprocess.PIPE)


async def run(*arguments):
    async with started(*arguments) as process:
        return await finished(process)


async def interrupted_at_rest(process):
    """Wine turns the signal into the console's Ctrl-C.

    If the loop is awake just then, two of CPython's threads send on its wake-up socket at once. Wine may
    refuse one of them, and CPython then prints a traceback.
    """
    await asyncio.sleep(0.5)
    return await finished(process, signal.SIGINT)


async def passes(*arguments):
    result = await run(*PROGRAM, *arguments)
    assert (result.code, result.err) == (0, "")
    return result.out.split()


@asynccontextmanager
async def windows_slave(url, role=None):
    async with started(*PROGRAM, "slave", url) as process:
        yield (await next_line(process.stdout)).strip()
        process.stdin.close()
        result = await finished(process)
        assert (result.code, result.err, result.out.strip()) == (0, "", str(role))


@pytest.fixture
async def far_end():
    """The URL of a port that is wired to COM1."""
    async with VirtualLine(19200) as line:
        COM1.symlink_to(line.node().path)
        yield f"rtu://{line.node().path}{RTU}"
        COM1.unlink()


def tls_options(scheme, folder):
    """For the slave and for the master. Wine finds a path without a drive on Z:, the root."""
    authority = Authority(folder)
    pair = authority.options("slave"), authority.options("master", utf8_string("operator"))
    return pair if scheme == "tls" else ("", "")


async def test_wine_sees_no_device_and_no_network_of_the_host(far_end):
    assert set(os.listdir("/dev")) == {"null", "zero", "random", "urandom", "ptmx", "pts", "shm"}
    assert not os.listdir("/sys")
    assert socket.if_nameindex() == [(1, "lo")]
    *ports, _only_interface = await passes("surroundings")
    assert ports == ["COM1"]


@pytest.mark.parametrize("scheme", SCHEMES)
async def test_master(scheme, tmp_path):
    for_slave, for_master = tls_options(scheme, tmp_path)
    served = units()
    async with mb.open_slave(f"{scheme}://:0{for_slave}", served) as slave:
        await passes("master", slave.url + for_master)
    assert served[17].holding_registers[199] == 103


@pytest.mark.parametrize("scheme", SCHEMES)
async def test_slave(scheme, tmp_path):
    for_slave, for_master = tls_options(scheme, tmp_path)
    async with windows_slave(f"{scheme}://:0{for_slave}", "operator" if for_slave else None) as url:
        await exchange(url + for_master, 5)
        await exchange(url + for_master, 5)


async def test_master_on_a_com_port(far_end):
    served = units()
    async with mb.open_slave(far_end, served):
        await passes("master", f"rtu://COM1{RTU}")
    assert served[17].holding_registers[199] == 103


async def test_slave_on_a_com_port(far_end):
    async with windows_slave(f"rtu://COM1{RTU}"):
        await exchange(far_end, 5)


async def test_blocking_master():
    served = units()
    async with mb.open_slave("tcp://:0", served) as slave:
        await passes("blocking_master", slave.url)
    assert served[17].holding_registers[119] == 119


async def test_ctrl_c_interrupts_a_blocking_call():
    slow = Gated()
    async with (
        mb.open_slave("tcp://:0", units() | {1: slow}) as slave,
        started(*PROGRAM, "interrupted_call", slave.url, str(slow.SLOW)) as process,
    ):
        await until(slow.reached.is_set, timeout=60)
        process.send_signal(signal.SIGINT)
        assert (await next_line(process.stdout)).strip() == "interrupted"
        slow.gate.set()
        result = await finished(process)
    assert (result.code, result.err, result.out.strip()) == (0, "", "7")


async def test_a_site_spools_logs_and_takes_commands(tmp_path):
    tank, log = Tank(), tmp_path / "samples.jsonl"

    async def interrupted_in_a_read(process):
        usual, tank.latency = tank.latency, 2
        result = await interrupted_at_rest(process)
        tank.latency = usual
        return result

    async with mosquitto(tmp_path) as broker, mb.open_slave("tcp://:0", {1: tank}) as slave:
        async with broker.watch("plant/#", session="watcher"):
            pass
        await broker.stop()
        file = site_file(
            tmp_path,
            f'[mqtt]\nurl = "{broker.url}"\ntopic = "plant"\n'
            f'[log]\npath = "{log.name}"\nmax_size = 1000\nkeep = 1000\n'
            f'[lines.a]\nurl = "{slave.url}"\ntimeout = 5\n'
            + tanks(1, keys='points = ["setpoint"]\nwritable = ["setpoint"]\ninterval = 0.1'),
        )
        async with started(*COMMAND, "run", str(file)) as process:
            rotated = log.with_suffix(".2.jsonl")
            await until(lambda: rotated.exists() or process.returncode is not None, timeout=60)
            result = await (interrupted_in_a_read if rotated.exists() else finished)(process)
            assert result.code == 130, result.err
        spooled = logged_times(tmp_path)
        await broker.start()
        async with (
            broker.watch("plant/#", session="watcher") as watcher,
            started(*COMMAND, "run", str(file)) as process,
        ):
            await watcher.wait_for("plant/tank1/samples", len(spooled) + 1)
            await until(lambda: "online" in watcher.texts("plant/tank1/availability"), timeout=60)
            await watcher.publish("plant/tank1/setpoint/set", "42")
            await watcher.wait_for("plant/tank1/setpoint/result")
            assert (await interrupted_in_a_read(process)).code == 130
            await until(lambda: watcher.texts("plant/status")[-1] == "offline", timeout=60)
    assert watcher.records("plant/tank1/setpoint/result") == [{"done": True, "value": 42, "command": "42"}]
    sent = [each["time"] for each in watcher.records("plant/tank1/samples")]
    assert sent == logged_times(tmp_path)[: len(sent)]


def logged_times(folder):
    lines = (line for each in folder.glob("*.jsonl") for line in each.read_text().splitlines())
    return sorted(json.loads(line)["time"] for line in lines)


@pytest.mark.parametrize(
    "program", ["udp_slave_after_a_reset", "slave_after_failed_accepts", "closing_with_clients"]
)
async def test_mishaps(program):
    assert await passes(program) == []


async def test_the_demo_comes_through_a_pipe_as_utf_8():
    result = await run(*COMMAND, "demo")
    assert (result.code, result.err) == (0, "")
    assert "values: [555, 42, 100]" in result.out
    assert ["flow_rate", "-625.5", "m³/h"] in result.rows


async def test_piped_csv_is_utf_8():
    meter = mb.Simulator(mb.load_profile("ldg"), {"flow_units": "m³/h", "flow_rate": -625.5})
    async with mb.open_slave("tcp://:0", {1: meter}) as slave:
        result = await run(
            *COMMAND, "read", slave.url, "-u", "1", "-p", "ldg", "flow_rate", "--format", "csv"
        )
    assert result.code == 0, result.err
    assert "-625.5,m³/h" in result.out


async def test_a_refused_connection_is_named():
    result = await run(*COMMAND, "read", "tcp://127.0.0.1:1", "-u", "1", "-p", "ldg")
    assert result.code == 5
    assert "connection refused" in result.err


@pytest.mark.parametrize("scheme", ["tcp", "udp"])
async def test_a_port_in_use_is_named(scheme):
    async with windows_slave(f"{scheme}://:0") as url:
        await exchange(url, 5)
        result = await run(*COMMAND, "simulate", url)
    assert result.code == 5
    assert "address already in use" in result.err


async def test_simulate_asks_for_a_url():
    result = await run(*COMMAND, "simulate")
    assert result.code == 2
    assert "give a URL" in result.err


@pytest.mark.parametrize("scheme", ["tcp", "udp"])
async def test_ctrl_c_stops_a_service_that_has_a_client(scheme):
    async with started(*COMMAND, "simulate", f"{scheme}://:0", "--set", "holding:0=42") as process:
        url = (await next_line(process.stdout)).strip()
        async with mb.open_master(url, timeout=5) as master:
            assert await master.unit(1).read_holding_registers(0, 1) == [42]
            result = await interrupted_at_rest(process)
    assert result.code == 130
    assert [line.split()[0] for line in result.err.splitlines()] == ["serving"]
