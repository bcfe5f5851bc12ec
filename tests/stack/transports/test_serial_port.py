"""The real serial stack, on pseudo-terminals."""

import asyncio
import os
import resource
import subprocess
import sys
import termios
import threading
import time
from contextlib import ExitStack
from itertools import pairwise

import pytest
import serial
import serialx
import uvloop

import modbus_aio as mb
from modbus_aio.testing import VirtualLine

from ...support.bench import filled_store, good_reply
from ...support.clock import until
from ...support.leaks import open_descriptors
from ...support.terminal import Adapter
from ...support.wire import contents, rtu


@pytest.mark.parametrize(
    "settings",
    [
        "rtu://{}",
        "ascii://{}",
        "rtu://{}?baud=250000&parity=O&stopbits=2",
        "rtu://{}?timing=strict&parity=N",
        "ascii://{}?parity=M&bytesize=8&stopbits=1.5",
    ],
)
async def test_any_settings_work_and_work_again(settings):
    async with VirtualLine() as line:
        ours, theirs = line.node(), line.node()
        for _ in range(2):
            async with (
                mb.open_slave(settings.format(theirs.path), {17: filled_store()}),
                mb.open_master(settings.format(ours.path), timeout=5) as master,
            ):
                assert await master.unit(17).read_holding_registers(0, 125) == contents(17, 0, 125)


async def test_the_settings_reach_the_port(tmp_path):
    with Adapter(tmp_path / "port") as adapter:
        async with mb.open_master(f"{adapter.url}?baud=4800&parity=O&stopbits=2"):
            input_flags, _, control, _, speed, *_ = termios.tcgetattr(adapter.port_fd)
    assert speed == termios.B4800
    assert control & termios.PARODD and control & termios.CSTOPB and input_flags & termios.INPCK


async def test_opening_can_be_awaited_or_made_a_task(tmp_path):
    with Adapter(tmp_path / "port") as adapter:
        for opening in (mb.open_master, lambda url: asyncio.create_task(mb.open_master(url))):
            master = await opening(adapter.url)
            assert await master.unit(17).read_holding_registers(0, 1) == [17000]
            await asyncio.gather(master.close(), master.close())
            assert not master.connected


async def test_a_port_that_cannot_be_opened_says_why(tmp_path):
    (tmp_path / "file").touch()
    with Adapter(tmp_path / "port") as adapter:
        for url, words in [
            (f"rtu://{tmp_path}/missing", "no such port"),
            (f"rtu://{tmp_path}/file", "not a usable serial port"),
            ("rtu://dev/missing", "three slashes"),
            (f"{adapter.url}?rs485=true", "no RS-485 direction control"),
        ]:
            with pytest.raises(mb.LinkError, match=words):
                await mb.open_master(url)
        async with mb.open_master(adapter.url):
            with pytest.raises(mb.LinkError, match="busy"):
                await mb.open_slave(adapter.url, {1: mb.Handler()})


async def test_opening_and_closing_happen_off_the_loop_and_survive_cancelling(tmp_path, monkeypatch):
    threads, entered, go_on = [], threading.Event(), threading.Event()
    for name in ("open", "close"):
        real = getattr(serial.Serial, name)

        def spy(port, real=real, name=name):
            if name == "open" or port.is_open:  # The garbage collector closes a closed port again.
                threads.append(threading.current_thread())
            entered.set()
            go_on.wait(10)
            real(port)

        monkeypatch.setattr(serial.Serial, name, spy)
    with Adapter(tmp_path / "port") as adapter:
        opening = asyncio.create_task(mb.open_master(adapter.url))
        await until(entered.is_set)
        opening.cancel()
        go_on.set()
        with pytest.raises(asyncio.CancelledError):
            await opening
        async with mb.open_master(adapter.url):
            pass
    assert len(threads) >= 3
    assert threading.current_thread() not in threads


async def test_a_descriptor_of_1024_or_more(tmp_path):
    if resource.getrlimit(resource.RLIMIT_NOFILE)[0] < 1200:
        pytest.skip("needs a limit of 1200 open files")
    with ExitStack() as stack, Adapter(tmp_path / "port") as adapter:
        for _ in range(1050):
            stack.callback(os.close, os.dup(adapter.fd))
        async with mb.open_master(adapter.url, timeout=5) as master:
            assert await master.unit(17).read_holding_registers(0, 1) == [17000]


async def test_an_unplugged_adapter_fails_the_waiters_and_is_found_again_under_its_link(tmp_path):
    with Adapter(tmp_path / "port", answers=False) as adapter:
        async with mb.open_master(adapter.url, timeout=600) as master:
            unit, descriptors = master.unit(17), len(open_descriptors())
            waiters = asyncio.gather(
                unit.write_register(0, 1), unit.write_register(0, 2), return_exceptions=True
            )
            await until(lambda: adapter.heard)
            adapter.unplug()
            assert [(type(error), error.maybe_executed) for error in await waiters] == [
                (mb.LinkError, True),
                (mb.LinkError, False),
            ]
            with pytest.raises(mb.LinkError, match="no such port"):
                await unit.read_holding_registers(0, 1)
            adapter.answers = True
            adapter.plug_in()
            assert await master.unit(5).read_holding_registers(0, 1) == [5000]
            assert (len(open_descriptors()), master.counters.link_losses) == (descriptors, 1)


async def test_a_slave_waits_for_its_adapter_and_outlives_it(tmp_path):
    request, adapter = rtu(17, "03 0000 0001"), Adapter(tmp_path / "port", answers=False)
    async with mb.open_slave(adapter.url, {17: filled_store()}, lazy=True) as slave:
        for _ in range(2):
            with adapter:
                await until(lambda: slave.connections)
                adapter.heard = b""
                os.write(adapter.fd, request)
                await until(lambda: adapter.heard == good_reply(request))
            await until(lambda: not slave.connections)


async def test_a_port_that_reads_nothing_for_ever_is_a_lost_link(tmp_path, monkeypatch):
    real_read = os.read
    with Adapter(tmp_path / "port") as adapter:
        async with mb.open_master(adapter.url, timeout=600, retries=0) as master:
            with monkeypatch.context() as patch, pytest.raises(mb.LinkError, match="has gone"):
                patch.setattr(os, "read", lambda fd, size: real_read(fd, size) if fd == adapter.fd else b"")
                await master.unit(17).read_holding_registers(0, 1)


@pytest.mark.parametrize("new_loop", [asyncio.new_event_loop, uvloop.new_event_loop])
@pytest.mark.parametrize(("baud", "t35"), [(9600, 3.5 * 11 / 9600), (115200, 0.00175)])
def test_no_silence_is_short_on_a_real_clock(new_loop, baud, t35):
    """A lower bound, which no slowness of the machine can break."""
    events = {"master": [], "slave": []}

    async def exchange():
        async with (
            VirtualLine(baud) as line,
            mb.open_slave(line.node().url, {17: filled_store()}, on_frame=events["slave"].append),
            mb.open_master(line.node().url, timeout=5, on_frame=events["master"].append) as master,
        ):
            await asyncio.gather(*(master.unit(17).read_holding_registers(0, 1) for _ in range(30)))

    with asyncio.Runner(loop_factory=new_loop) as runner:
        runner.run(exchange())
    for role in events.values():
        gaps = [sent.time - heard.time for heard, sent in pairwise(role) if sent.direction == "tx"]
        assert len(gaps) >= 29
        assert min(gaps) >= t35


async def test_a_loop_that_blocks_past_the_timeout_still_takes_the_reply(tmp_path):
    class Blocking(Adapter):
        def _readable(self):
            super()._readable()
            time.sleep(0.1)

    with Blocking(tmp_path / "port") as adapter:
        async with mb.open_master(adapter.url, timeout=0.02, retries=0) as master:
            assert await master.unit(17).read_holding_registers(0, 1) == [17000]


async def test_both_roles_on_serialx():
    def through(node):
        loop = asyncio.get_running_loop()
        return lambda factory: serialx.create_serial_connection(loop, factory, node.path, baudrate=19200)

    async with (
        VirtualLine() as line,
        mb.open_slave("rtu://theirs", {17: filled_store()}, connect=through(line.node())),
        mb.open_master("rtu://ours", timeout=5, connect=through(line.node())) as master,
    ):
        assert await master.unit(17).read_holding_registers(3, 100) == contents(17, 3, 100)


def test_importing_the_package_loads_no_optional_part():
    code = "import sys, modbus_aio; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"serial", "serial_asyncio", "typer", "rich", "cryptography"} & set(loaded)


async def test_a_timeout_too_long_for_the_system_timer(tmp_path):
    with Adapter(tmp_path / "port", answers=False) as adapter:
        async with mb.open_master(adapter.url, timeout=1e300) as master:
            with pytest.raises(TimeoutError) as caught:
                await asyncio.wait_for(master.unit(1).read_coils(0, 1), 0.2)
    assert not isinstance(caught.value, mb.ModbusError)


async def test_a_broadcast_that_the_port_does_not_take_is_an_error(tmp_path):
    with Adapter(tmp_path / "port") as adapter, open(os.open(tmp_path / "port", os.O_NOCTTY), "rb") as port:
        async with mb.open_master(adapter.url) as master:
            termios.tcflow(port, termios.TCOOFF)
            with pytest.raises(mb.LinkError, match="while sending"):
                await master.broadcast.write_register(1, 1)
        assert not adapter.heard
