"""Echoes that are overtaken, and frames that only look like echoes."""

import asyncio
from contextlib import nullcontext, suppress

import pytest

import modbus_aio as mb

from ...support.bench import good_reply, healthy, in_turn, master_facing, replying, saying, slave_facing
from ...support.clock import on_virtual_clock
from ...support.wire import ascii_frame, flip, rtu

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


@pytest.mark.parametrize(("url", "frame"), [("rtu://virtual", rtu), ("ascii://virtual", ascii_frame)])
@pytest.mark.parametrize("read", ["03 0000 0001", "03 0000 0002", "01 0000 0010"])
@on_virtual_clock
async def test_a_slave_learns_the_echo_from_a_read_of_any_length(url, frame, read, caplog):
    store, writes = mb.DataStore(holding_registers={0: [0, 0]}, coils={0: [False] * 16}), []
    store.watch(lambda table, address, values: writes.extend(values))
    async with slave_facing({5: store}, url, echo=True) as (_, party):
        await party.ask(frame(5, read))
        await party.ask(frame(5, "06 0000 0007"))
    assert writes == [7] and caplog.text.count("echo=true") == 1


@on_virtual_clock
async def test_a_damaged_echo_does_not_make_a_slave_miss_the_same_write():
    write = rtu(17, "06 0001 0005")
    async with slave_facing(url="rtu://virtual?echo=true") as (_, party):
        party.script = lambda adapter, frame: adapter.say(flip(frame, 4), 0)
        assert [await party.ask(write), await party.ask(write)] == [write, write]


@pytest.mark.parametrize("confirmed", [True, False])
@on_virtual_clock
async def test_after_a_damaged_echo_the_next_copy_is_the_confirmation(confirmed):
    def script(device, request):
        device.say(flip(request, 4), 0)
        if confirmed:
            device.say(request, 0.1)

    async with master_facing(script, "rtu://virtual?echo=true") as (master, _):
        with nullcontext() if confirmed else pytest.raises(mb.ResponseTimeout):
            await master.unit(1).write_register(1, 5)


@on_virtual_clock
async def test_a_damaged_first_echo_does_not_show_that_there_is_none():
    def script(device, request):
        first = len(device.heard) == 1
        device.say(flip(request, 5) if first else request, 0)
        device.say(good_reply(request) if first else rtu(1, "01 03 000000"), 0.02)

    async with master_facing(script) as (master, _):
        await master.unit(1).read_holding_registers(0, 1)
        assert await master.unit(1).read_coils(0x310, 24) == [False] * 24


@pytest.mark.parametrize(("reads_before", "reads_after"), [(1, 0), (0, 3)])
@on_virtual_clock
async def test_a_confirmed_broadcast_does_not_pass_for_an_echo_for_long(reads_before, reads_after):
    async with master_facing(replying(bytes)) as (master, _):
        for _ in range(reads_before):
            await master.unit(1).read_holding_registers(0, 1)
        await master.broadcast.write_register(1, 1)
        for _ in range(reads_after):
            with suppress(mb.ResponseTimeout):
                await master.unit(1).write_register(1, 2)
            await master.unit(1).read_holding_registers(0, 1)
        await master.unit(1).write_register(1, 2)


@on_virtual_clock
async def test_an_announced_echo_is_never_unlearnt():
    async with master_facing(in_turn(*[healthy] * 5), "rtu://virtual?echo=true") as (master, _):
        for _ in range(5):
            await master.unit(1).read_holding_registers(0, 1)
        with pytest.raises(mb.ResponseTimeout, match="echo"):
            await master.unit(1).write_register(1, 2)
