"""The sharing, the timeout and the live view of `gateway`."""

import asyncio
import os
import signal

import pytest

import modbus_aio as mb
from modbus_aio._tools.cli.traffic import Clients, LineLoad
from modbus_aio._tools.gateway import GatewayRoute
from modbus_aio.testing import VirtualLine

from ...support.bench import filled_store
from ...support.clock import until
from .command import Terminal, finished, on_terminal, run_here, serving, started


def frame(direction, peer=None, unit=1, pdu=b"\x03", fault=None):
    return mb.FrameEvent(
        time=0, direction=direction, data=b"", unit=unit, pdu=pdu, gap=None, fault=fault, peer=peer
    )


@pytest.mark.parametrize(("option", "requests"), [("", 3), ("--max-age 60", 1)])
async def test_reads_are_shared_only_if_asked(option, requests):
    async with (
        mb.open_slave("tcp://:0", {1: filled_store()}) as device,
        serving(f"gateway tcp://:0 {device.url} --timeout 30 {option}") as url,
        mb.open_master(url, timeout=30) as client,
    ):
        for _ in range(3):
            assert await client.unit(1).read_holding_registers(5, 1) == [17005]
        assert device.counters.frames_received == requests


async def test_a_slow_device_is_reached_with_no_option():
    async with (
        mb.open_slave("rtu+tcp://:0", {1: filled_store()}, reply_delay=0.7) as device,
        serving(f"gateway tcp://:0 {device.url}") as url,
        mb.open_master(url, timeout=30, retries=0) as client,
    ):
        assert await client.unit(1).read_holding_registers(5, 1) == [17005]


@pytest.mark.parametrize(
    ("option", "kind"), [("", GatewayRoute), ("--timeout 1", mb.Unit), ("--retries 1", mb.Unit)]
)
def test_clients_are_answered_early_only_with_the_default_timing(monkeypatch, tmp_path, option, kind):
    served = {}

    def open_slave(url, units, **_):
        served.update(units)
        raise ValueError("the test has seen enough")

    monkeypatch.setattr(mb, "open_slave", open_slave)
    run_here(f"gateway tcp://:0 rtu://{tmp_path}/missing --wait {option}")
    assert type(served[1]) is kind


async def test_the_live_view_fits_the_terminal_however_many_ask():
    async def ask(unit):
        async with mb.open_master(url, timeout=30, retries=0, guard=0) as client:
            return await asyncio.gather(
                client.unit(unit).read_holding_registers(5, 1), return_exceptions=True
            )

    async with (
        VirtualLine() as line,
        mb.open_slave(line.node().url, {1: filled_store()}),
        on_terminal(f"gateway tcp://:0 {line.node().url} -u 1,9 --max-age 60 --timeout 0.6") as (
            process,
            terminal,
        ),
    ):
        await until(lambda: terminal.shows("line up"))
        url = terminal.lines[0]
        while await ask(1) != [[17005]]:
            pass
        for unit in (1, 1, 9, 9, 9, *range(20, 50)):
            await ask(unit)
        await until(lambda: terminal.shows("and 27 more") and terminal.shows("connections 0"))
        assert (await finished(process, signal.SIGTERM)).code == 0
    rows = [line.split() for line in terminal.lines]
    assert terminal.lines[0] == url and terminal.shows("reads saved 2")
    assert ["9", "silent", "3", "3", "0", "3"] in rows and ["20", "not", "routed", "1"] in rows
    assert [row[1:3] for row in rows if row[0].startswith("127.0.0.1:")] == [["1", "1"]] * 6


def test_only_the_latest_clients_are_kept():
    clients = Clients()
    for port in range(1000):
        clients.take(frame("rx", ("192.0.2.1", port)), 0)
        clients.take(frame("rx", "steady"), 1)
    clients.take(frame("tx", "steady", pdu=b"\x83\x0b"), 1)
    assert len(clients.recent(1)) == 256
    ((peer, steady),) = clients.recent(60.5)
    assert (peer, steady.requests, steady.exceptions) == ("steady", 1000, 1)


def test_the_load_counts_replies_timeouts_and_delays_of_the_last_seconds():
    load = LineLoad(timeout=0.5, delay=0.1, broadcast=0, now=0)
    load.take(frame("tx"), 0)
    load.take(frame("rx"), 0.2)
    load.take(frame("tx", unit=0), 0.5)
    load.take(frame("tx"), 1)
    load.take(frame("rx", fault="noise"), 1.1)
    assert load.measure(2) == pytest.approx((0.5, 1.5))
    assert load.measure(8) == (0, 0)


async def test_it_goes_on_serving_when_its_terminal_has_gone():
    ours, theirs = os.openpty()
    os.set_blocking(ours, False)
    terminal = Terminal()
    async with (
        mb.open_slave("tcp://:0", {1: filled_store()}) as device,
        started(f"gateway tcp://:0 {device.url} --timeout 30", stdout=theirs) as process,
    ):
        await until(lambda: terminal.read(ours) or terminal.shows("line up"))
        os.close(ours)
        os.close(theirs)
        await asyncio.sleep(1)  # It fails to draw meanwhile.
        async with mb.open_master(terminal.lines[0], timeout=30) as client:
            assert await client.unit(1).read_holding_registers(5, 1) == [17005]
        assert (await finished(process, signal.SIGTERM)).code == 0
