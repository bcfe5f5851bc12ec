import asyncio
from itertools import pairwise

import pytest

import modbus_aio as mb
from modbus_aio.testing import VirtualLine

from ...support.bench import after, healthy, in_turn, join
from ...support.clock import about, now, on_virtual_clock


class Plug:
    """A `connect=` that can be pulled."""

    def __init__(self, node):
        self.node, self.present, self.attempts = node, True, []

    async def __call__(self, factory):
        self.attempts.append(now())
        if not self.present:
            raise OSError("not there")
        await self.node.connect(factory)

    def drop(self):
        self.node._memory.close()


@on_virtual_clock
async def test_attempts_back_off_to_a_limit(caplog):
    async with (
        VirtualLine() as line,
        mb.open_master("rtu://v", connect=(plug := Plug(line.node()))) as master,
    ):
        plug.present = False
        plug.drop()
        await asyncio.sleep(30)
        pauses = [later - earlier for earlier, later in pairwise(plug.attempts[1:])]
        assert pauses[:9] == about([0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 5, 5])
        plug.present = True
        await asyncio.sleep(5)
        assert master.connected
    assert caplog.text.count("not there") == 1


@on_virtual_clock
async def test_a_waiting_request_hurries_the_next_attempt_but_cannot_make_it_spin():
    async with VirtualLine() as line:
        await join(line, healthy)
        plug = Plug(line.node())
        plug.present = False
        async with mb.open_master("rtu://v", connect=plug, lazy=True) as master:
            await asyncio.sleep(30)
            began = now()
            for _ in range(9):
                with pytest.raises(mb.LinkError, match="not there"):
                    await master.unit(1).write_register(0, 0)
            assert now() - began == about(2, within=0.25)
            plug.present = True
            assert await master.unit(1).read_holding_registers(0, 1) == [1000]


@on_virtual_clock
async def test_without_retries_a_loss_fails_every_waiter_at_once():
    async with (
        VirtualLine() as line,
        mb.open_master("rtu://v", retries=0, connect=(plug := Plug(line.node()))) as master,
    ):
        waiters = asyncio.gather(
            *(master.unit(n).read_coils(0, 1) for n in (1, 2, 3)), return_exceptions=True
        )
        await asyncio.sleep(0.1)
        plug.drop()
        dropped = now()
        assert ([type(error) for error in await waiters], now()) == ([mb.LinkError] * 3, dropped)


@on_virtual_clock
async def test_a_reply_stays_owed_across_a_reconnection():
    async with VirtualLine() as line:
        await join(line, in_turn(after(0.3), after(0.4)))
        async with mb.open_master("rtu+tcp://v", retries=0, connect=(plug := Plug(line.node()))) as master:
            asyncio.get_running_loop().call_later(0.1, plug.drop)
            with pytest.raises(mb.LinkError):
                await master.unit(1).read_holding_registers(0, 1)
            assert await master.unit(1).read_holding_registers(5, 1) == [1005]


@on_virtual_clock
async def test_the_delay_after_connecting_comes_before_the_timeout():
    async with VirtualLine() as line:
        device = await join(line, healthy)
        async with mb.open_master(
            "rtu+tcp://v?connect_delay=5", retries=0, connect=line.node().connect
        ) as master:
            opened = now()
            device.say(b"welcome to the converter", after=1)
            assert await master.unit(1).read_holding_registers(0, 1) == [1000]
    assert device.times[0] - opened == about(5)


@on_virtual_clock
async def test_an_attempt_that_hangs_is_given_up():
    with pytest.raises(mb.LinkError, match="no answer within 2 s"):
        await mb.open_master("tcp://v?connect_timeout=2", connect=lambda factory: asyncio.sleep(99))


@on_virtual_clock
async def test_an_idle_link_sets_no_timer():
    async with VirtualLine() as line:
        await join(line, healthy)
        async with mb.open_master("rtu://v", connect=line.node().connect) as master:
            await master.unit(1).read_holding_registers(0, 1)
            await asyncio.sleep(5)
            assert all(timer.cancelled() for timer in asyncio.get_running_loop()._scheduled)
