"""Echoes that are overtaken, and frames that only look like echoes."""

import asyncio

import pytest

import modbus_aio as mb

from ..support.bench import good_reply, healthy, in_turn, master_facing, saying, slave_facing
from ..support.clock import on_virtual_clock
from ..support.wire import rtu

STATUS = rtu(1, "07 41")
assert rtu(1, "07") + b"\0" == STATUS


@pytest.mark.parametrize(("url", "warm_up"), [("rtu://virtual", True), ("rtu://virtual?echo=false", False)])
@on_virtual_clock
async def test_a_reply_that_is_the_request_plus_00_on_a_line_without_echo(url, warm_up):
    async with master_facing(in_turn(*[healthy] * warm_up, saying(STATUS)), url) as (master, _):
        if warm_up:
            await master.unit(1).read_holding_registers(0, 1)
        assert await master.unit(1).read_exception_status() == 0x41


@on_virtual_clock
async def test_while_that_is_in_doubt_it_is_neither_believed_nor_remembered():
    async with master_facing(in_turn(saying(STATUS))) as (master, device):
        with pytest.raises(mb.ResponseTimeout, match="echo"):
            await master.unit(1).read_exception_status()
        await master.unit(1).write_register(0, 1)
        assert len(device.heard) == 2


@on_virtual_clock
async def test_a_longer_reply_that_begins_with_the_whole_request():
    request = rtu(1, "03 0600 0003")
    reply = rtu(1, request[1:] + b"\x07")
    async with master_facing(saying(reply)) as (master, _):
        values = await master.unit(1).read_holding_registers(0x600, 3)
    assert b"".join(value.to_bytes(2) for value in values) == reply[3:-2]


@on_virtual_clock
async def test_a_request_that_begins_with_the_slaves_last_reply():
    store, confirmation = mb.DataStore(holding_registers={80: [0]}), rtu(25, "10 0050 0001")
    async with slave_facing({25: store}) as (_, party):
        for value in (10, 20, 30):
            request = rtu(25, f"10 0050 0001 02 {value:04X}")
            assert request.startswith(confirmation)
            assert (await party.ask(request), store.holding_registers[80]) == (confirmation, value)


@on_virtual_clock
async def test_an_echo_that_a_late_reply_overtakes_confirms_nothing():
    def script(device, request):
        if request[1] == 6:
            device.say(good_reply(device.heard[0]), 0.005)
        device.say(request, 0.016)

    async with master_facing(script, "rtu://virtual?echo=true") as (master, _):
        for call in (master.unit(9).read_holding_registers, master.unit(9).write_register):
            with pytest.raises(mb.ResponseTimeout):
                await call(0, 1)


@on_virtual_clock
async def test_a_slave_never_carries_out_an_echo_that_a_request_overtook():
    store, writes = mb.DataStore(holding_registers={0: [0]}), []
    store.watch(lambda table, address, values: writes.extend(values))
    async with slave_facing({5: store}, "rtu://virtual?echo=true") as (_, party):
        party.script = lambda adapter, frame: adapter.say(frame, 0.03)
        party.say(rtu(5, "06 0000 0001"), 0)
        party.say(rtu(5, "06 0000 0002"), 0.012)
        await asyncio.sleep(2)
    assert writes == [1, 2]
