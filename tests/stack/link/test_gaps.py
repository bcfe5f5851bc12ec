"""The gap that a link reports is the silence on the line, even if the event loop is held up."""

import asyncio

import pytest

import modbus_aio as mb
from modbus_aio.testing import VirtualLine
from modbus_aio.testing._ports import MemoryPort

from ...support.bench import filled_store, join
from ...support.clock import about, on_virtual_clock
from ...support.wire import rtu

CHARACTER = 11 / 19200
T35 = 3.5 * CHARACTER
READ, ANSWER = rtu(17, "03 006B 0003"), rtu(17, "03 06 022B 0000 0064")


def stall(seconds):
    asyncio.get_running_loop().stall(seconds)


@pytest.mark.parametrize("batch", [1, 256])
@pytest.mark.parametrize("slow_role", ["slave", "master"])
@on_virtual_clock
async def test_a_sniffer_that_hears_a_frame_after_a_slow_neighbour_reports_t35(slow_role, batch):
    """This is the demo's line. A neighbour handles each frame first, so the sniffer gets it late."""

    def hook_of(role):
        def take_time(event):
            if role == slow_role and event.direction == "rx":
                stall(0.0004)

        return take_time

    url, units = "rtu://virtual", {17: filled_store()}
    async with (
        VirtualLine(paced=True, batch=batch) as line,
        mb.open_slave(url, units, connect=line.node().connect, on_frame=hook_of("slave")),
        mb.open_master(url, connect=line.node().connect, on_frame=hook_of("master")) as master,
        mb.open_sniffer(url, connect=line.node().connect) as sniffer,
    ):
        for _ in range(2):
            await master.unit(17).read_holding_registers(107, 3)
    gaps = [heard.gap async for heard in sniffer]
    assert gaps[1:] == about([T35, T35, T35], within=1e-6)


@pytest.mark.parametrize(("silence", "is_violation"), [(0.001, True), (0.003, False)])
@pytest.mark.parametrize("stall_at", [0.004, 0.005, 0.008])
@on_virtual_clock
async def test_a_stall_neither_invents_a_short_silence_nor_hides_one(silence, is_violation, stall_at):
    async with (
        VirtualLine(paced=True) as line,
        mb.open_sniffer("rtu://virtual", connect=line.node().connect) as sniffer,
    ):
        others = line.node()
        others.send(READ)
        others.inject(delay=silence)
        others.send(ANSWER)
        asyncio.get_running_loop().call_later(stall_at, stall, 0.02)
        await asyncio.sleep(1)
    _, reply = [heard async for heard in sniffer]
    assert reply.gap == about(silence, within=1e-6)
    assert reply.gap_violation is is_violation


@on_virtual_clock
async def test_a_stall_just_after_our_write_does_not_shorten_the_gap_before_the_reply(monkeypatch):
    write = MemoryPort.write

    def write_and_stall(port, data):
        write(port, data)
        stall(0.001)

    def answer(device, request):
        device.node.inject(delay=T35)
        device.node.send(ANSWER)

    monkeypatch.setattr(MemoryPort, "write", write_and_stall)
    events = []
    async with VirtualLine(paced=True, batch=256) as line:
        await join(line, answer)
        async with mb.open_master(
            "rtu://virtual", connect=line.node().connect, on_frame=events.append
        ) as master:
            await master.unit(17).read_holding_registers(107, 3)
    assert events[-1].gap == about(T35, within=1e-6)
