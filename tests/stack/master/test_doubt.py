"""Damaged frames that may be late replies, and requests that must not wait for ever."""

import asyncio
from contextlib import suppress

import pytest

import modbus_aio as mb
from modbus_aio.testing._ports import MemoryPort

from ...support.bench import after, good_reply, healthy, in_turn, master_facing, replying
from ...support.clock import now, on_virtual_clock
from ...support.wire import ascii_frame, contents, flip, registers_pdu, rtu


@pytest.mark.parametrize(
    ("slow_unit", "count", "lateness", "damage"),
    [(65, 1, 0.55, 0), (1, 2, 1.05, 3)],
    ids=["a neighbour's, with a damaged id", "its own, of another shape, after the guard"],
)
@on_virtual_clock
async def test_a_damaged_late_reply_does_not_put_the_master_one_behind(slow_unit, count, lateness, damage):
    def script(device, request):
        reply = good_reply(request)
        device.say(*((flip(reply, damage), lateness) if len(device.heard) == 1 else (reply, 0.2)))

    async with master_facing(script) as (master, _):
        with pytest.raises(mb.ResponseTimeout):
            await master.unit(slow_unit).read_holding_registers(0, count)
        for address in range(1, 5):
            assert await master.unit(1, retries=2).read_holding_registers(address, 1) == contents(
                1, address, 1
            )


@on_virtual_clock
async def test_a_dead_unit_of_higher_priority_does_not_starve_one_that_has_recovered():
    async def keep_polling(unit):
        while True:
            with suppress(mb.ResponseTimeout):
                await unit.read_holding_registers(0, 1)
            await asyncio.sleep(0.02)

    alive = {3}
    async with master_facing(lambda *heard: heard[1][0] in alive and healthy(*heard)) as (master, _):
        with pytest.raises(mb.ResponseTimeout):
            await master.unit(2, retries=2).read_holding_registers(0, 1)
        pollers = [asyncio.create_task(keep_polling(master.unit(n, priority=n == 1))) for n in (1, 3)]
        await asyncio.sleep(10)
        alive.add(2)
        assert await asyncio.wait_for(master.unit(2).read_holding_registers(0, 1), 10) == [2000]
        for poller in pollers:
            poller.cancel()
        await asyncio.wait(pollers)


@on_virtual_clock
async def test_a_peer_that_always_closes_before_the_delay_is_over():
    async def connect(factory):
        asyncio.get_running_loop().call_later(0.1, MemoryPort(pytest.fail, factory()).close)

    async with mb.open_master("rtu+tcp://", connect=connect, delay=0.2) as master:
        began = now()
        with pytest.raises(mb.LinkError):
            await asyncio.wait_for(master.unit(1).read_holding_registers(0, 1), 60)
        assert now() - began < 2


@pytest.mark.parametrize(
    ("url", "frame", "damage"),
    [
        ("rtu://virtual", rtu, flip(rtu(9, "03 02 0000"), 3)),
        ("ascii://virtual", ascii_frame, b":0903020000F0\r\n"),
    ],
)
@pytest.mark.parametrize("warm_up", [0, 1])
@on_virtual_clock
async def test_damage_in_the_shape_of_the_reply_before_the_real_one(url, frame, damage, warm_up):
    def script(device, request):
        address = len(device.heard) - 1
        if address == warm_up:
            device.say(damage)
        device.say(frame(9, registers_pdu([address])), 0.2)

    async with master_facing(script, url) as (master, _):
        for address in range(4):
            assert await master.unit(9).read_holding_registers(address, 1) == [address]
        assert master.counters.crc_errors == 1


@on_virtual_clock
async def test_a_damaged_reply_from_a_quick_unit_costs_no_timeout():
    async with master_facing(in_turn(healthy, replying(lambda reply: flip(reply, 3)))) as (master, _):
        began = now()
        for address in range(3):
            await master.unit(9, retries=1).read_holding_registers(address, 1)
        assert now() - began < 0.2
        assert (master.counters.retries, master.counters.timeouts) == (1, 0)


@on_virtual_clock
async def test_a_reply_that_follows_an_acknowledge_is_not_the_next_requests():
    def acknowledging(device, request):
        device.say(rtu(9, "83 05"))
        device.say(good_reply(request), 0.2)

    async with master_facing(in_turn(acknowledging, after(0.3))) as (master, _):
        with pytest.raises(mb.Acknowledge):
            await master.unit(9).read_holding_registers(0, 1)
        assert await master.unit(9).read_holding_registers(1, 1) == contents(9, 1, 1)
