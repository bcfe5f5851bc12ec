"""A frame that may be a confirmation never teaches an echo."""

import asyncio
from contextlib import suppress

import pytest

import modbus_aio as mb

from ...support.bench import healthy, in_turn, master_facing, slave_facing
from ...support.clock import on_virtual_clock
from ...support.wire import hx, rtu

WRITES = [
    "05 0001 0100", "05 0001 5500", "06 0001 00000001", "08 0001 1234", "08 0063 0000", "0F 0001 0008",
    "10 0001 0002", "15 09 07 0001 0000 0001 0001", "16 0001 00FF 0000", "41 0102",
]  # fmt: skip


class Switch(mb.Function):
    code = 0x41

    def encode(self):
        return hx("41 0102")

    @classmethod
    def decode(cls, pdu):
        return cls()

    def decode_reply(self, pdu):
        return pdu[1:]


class SizedSwitch(Switch):
    request_size = reply_size = 3


class Query(Switch):
    modifies = False


def mirror(device, request):
    device.say(request)


def mirror_twice(device, request):
    device.say(request)
    device.say(request, 0.1)


async def still_confirms_writes(master, caplog):
    await asyncio.sleep(5)
    await master.unit(1).write_register(7, 1)
    assert "echo=true" not in caplog.text


@pytest.mark.parametrize("pdu", WRITES)
@pytest.mark.parametrize("script", [mirror, mirror_twice])
@on_virtual_clock
async def test_a_raw_write_is_confirmed(pdu, script, caplog):
    async with master_facing(in_turn(script)) as (master, _):
        assert await master.unit(1).request(hx(pdu)) == hx(pdu)
        await still_confirms_writes(master, caplog)


@pytest.mark.parametrize("pdu", WRITES)
@on_virtual_clock
async def test_a_forwarded_write_is_confirmed(pdu, caplog):
    async with (
        master_facing(in_turn(mirror)) as (line, _),
        slave_facing({1: line.unit(1)}) as (_, plc),
    ):
        assert await plc.ask(rtu(1, pdu), wait=1) == rtu(1, pdu)
        await still_confirms_writes(line, caplog)


@pytest.mark.parametrize("function", [Switch, SizedSwitch])
@on_virtual_clock
async def test_a_vendors_write_is_confirmed(function, caplog):
    async with master_facing(mirror, functions=[function]) as (master, _):
        assert await master.unit(1).call(function()) == hx("0102")
        assert await master.unit(1).request(hx("41 0102")) == hx("41 0102")
        await still_confirms_writes(master, caplog)


@pytest.mark.parametrize(
    "ask",
    [
        lambda master: master.broadcast.write_register(1, 1),
        lambda master: master.broadcast.request(hx("05 0001 0100")),
        lambda master: master.broadcast.call(Switch()),
        lambda master: master.unit(1).diagnostics(mb.Diagnostic.LISTEN_ONLY),
        lambda master: master.unit(1).diagnostics(mb.Diagnostic.RESTART, reply=False),
        lambda master: master.unit(1).diagnostics(mb.Diagnostic.BUS_ERRORS),
        lambda master: master.unit(1).read_coils(0x310, 24),
        lambda master: master.unit(1).call(Query()),
    ],
)
@pytest.mark.parametrize("script", [mirror, mirror_twice])
@on_virtual_clock
async def test_a_copy_that_is_not_believed_is_not_remembered_either(ask, script, caplog):
    async with master_facing(in_turn(script)) as (master, _):
        with suppress(mb.ResponseTimeout):
            await ask(master)
        await still_confirms_writes(master, caplog)


@on_virtual_clock
async def test_a_vendors_read_may_equal_its_request_on_a_line_without_echo():
    async with master_facing(in_turn(healthy, mirror)) as (master, _):
        await master.unit(1).read_holding_registers(0, 1)
        assert await master.unit(1).call(Query()) == hx("0102")


class Counted(Switch):
    reply_size = 4


class Checked(Switch):
    def decode_reply(self, pdu):
        if pdu[1] != 9:
            raise ValueError("not a reply")
        return pdu[1:]


@pytest.mark.parametrize("function", [Query, Counted, Checked])
@on_virtual_clock
async def test_a_true_echo_of_a_vendors_request_is_still_learnt(function, caplog):
    def answer(device, request):
        device.say(rtu(1, "41 090807"), 0.1)

    async with master_facing(in_turn(answer, None), echo=True) as (master, _):
        assert await master.unit(1).call(function()) == hx("090807")
        with pytest.raises(mb.ResponseTimeout):
            await master.unit(1).write_register(7, 1)
    assert caplog.text.count("add echo=true") == 1
