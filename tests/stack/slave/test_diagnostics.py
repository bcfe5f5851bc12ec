"""Functions 8, 11 and 12."""

import asyncio

import pytest

import modbus_aio as mb
from modbus_aio import Diagnostic

from ...support.bench import filled_store, pair, slave_facing
from ...support.clock import on_virtual_clock
from ...support.wire import ascii_frame, flip, rtu

READ = rtu(17, "03 0000 0001")


async def counter(master, sub_function):
    return int.from_bytes((await master.ask(rtu(17, f"08 {sub_function:04X} 0000")))[4:6])


class Refusing(mb.DataStore):
    def read_coils(self, address, count):
        raise mb.ExceptionResponse(address)


@pytest.mark.parametrize(
    ("sub_function", "expected"),
    [
        (Diagnostic.BUS_MESSAGES, 9),
        (Diagnostic.BUS_ERRORS, 3),
        (Diagnostic.EXCEPTIONS, 4),
        (Diagnostic.SERVER_MESSAGES, 7),
        (Diagnostic.NO_RESPONSES, 2),
        (Diagnostic.NAKS, 1),
        (Diagnostic.BUSY_REPLIES, 2),
        (Diagnostic.OVERRUNS, 1),
    ],
)
@on_virtual_clock
async def test_each_counter_and_its_clearing(sub_function, expected):
    traffic = [
        READ,
        rtu(9, "03 0000 0001"),
        rtu(9, "03 02 0001"),
        flip(READ, 3),
        flip(rtu(9, "07"), 3),
        b"\x11" + b"\x55" * 300,
        rtu(0, "06 0000 0001"),
        rtu(0, "06 0100 0001"),
        rtu(17, "01 0006 0001"),
        rtu(17, "01 0006 0001"),
        rtu(17, "01 0007 0001"),
    ]
    async with slave_facing({17: Refusing(holding_registers={0: [0]})}) as (_, master):
        for frame in traffic:
            await master.ask(frame)
        assert await counter(master, sub_function) == expected
        assert await master.ask(rtu(17, "08 000A 0000")) == rtu(17, "08 000A 0000")
        counts_itself = sub_function in (Diagnostic.BUS_MESSAGES, Diagnostic.SERVER_MESSAGES)
        assert await counter(master, sub_function) == counts_itself


@on_virtual_clock
async def test_clearing_overruns_leaves_the_other_counters():
    async with slave_facing() as (_, master):
        await master.ask(b"\x11" + b"\x55" * 300)
        assert await master.ask(rtu(17, "08 0014 0000")) == rtu(17, "08 0014 0000")
        assert [await counter(master, each) for each in (Diagnostic.OVERRUNS, Diagnostic.BUS_ERRORS)] == [
            0,
            1,
        ]


@on_virtual_clock
async def test_the_diagnostic_register():
    store = filled_store()
    store.diagnostic_register = 0x8001
    async with pair(store) as unit:
        assert await unit.diagnostics(Diagnostic.REGISTER) == 0x8001
        await unit.diagnostics(Diagnostic.CLEAR_COUNTERS)
        assert await unit.diagnostics(Diagnostic.REGISTER) == 0


@on_virtual_clock
async def test_listen_only_executes_nothing_until_a_restart_which_is_not_answered():
    store = filled_store()
    async with slave_facing({17: store, 18: filled_store(18)}) as (_, master):
        for unit, pdu in [
            (17, "08 0004 0000"),
            (17, "06 0000 0001"),
            (0, "06 0001 0001"),
            (17, "08 0001 1234"),
        ]:
            assert await master.ask(rtu(unit, pdu)) == b""
        assert await master.ask(rtu(18, "03 0001 0001")) == rtu(18, "03 02 0001")
        assert await master.ask(READ) == b""
        assert await master.ask(rtu(17, "08 0001 0000")) == b""
        assert await counter(master, Diagnostic.SERVER_MESSAGES) == 1
        assert await master.ask(rtu(17, "08 0001 0000")) == rtu(17, "08 0001 0000")
    assert store.holding_registers[0:2] == [17000, 17001]


@on_virtual_clock
async def test_the_event_counter_and_log():
    async with pair(filled_store()) as unit:
        await unit.read_holding_registers(0, 1)
        with pytest.raises(mb.IllegalDataAddress):
            await unit.read_coils(0, 1)
        assert await unit.get_comm_event_counter() == (False, 1)
        assert await unit.get_comm_event_log() == (False, 1, 4, bytes.fromhex("80 40 80 41 80 40 80"))
        await unit.diagnostics(Diagnostic.RESTART, 0xFF00)
        assert await unit.diagnostics(Diagnostic.LISTEN_ONLY) is None
        assert await unit.diagnostics(Diagnostic.RESTART, reply=False) is None
        assert await unit.get_comm_event_log() == (False, 0, 1, bytes.fromhex("80 00 60 A0 60 04 80 00"))
        for _ in range(40):
            await unit.read_holding_registers(0, 1)
        assert (await unit.get_comm_event_log()).events == b"\x80\x40" * 32


@on_virtual_clock
async def test_the_status_is_busy_while_a_handler_works():
    class Slow(mb.Handler):
        async def write_coil(self, address, value):
            await asyncio.sleep(1)

    async with slave_facing({17: Slow()}) as (_, master):
        await master.ask(rtu(0, "05 0000 FF00"))
        assert await master.ask(rtu(17, "0B"), wait=1) == rtu(17, "0B FFFF 0000")
        assert await master.ask(rtu(17, "0B")) == rtu(17, "0B 0000 0001")


@on_virtual_clock
async def test_the_delimiter_changes_after_its_own_reply():
    async with slave_facing({17: filled_store(), 18: filled_store(18)}, "ascii://virtual") as (_, master):
        assert await master.ask(ascii_frame(17, "08 0003 2100")) == ascii_frame(17, "08 0003 2100")
        assert await master.ask(ascii_frame(17, "07")) == b""
        assert await master.ask(ascii_frame(17, "07", b"\r!")) == ascii_frame(17, "07 00", b"\r!")
        assert await master.ask(ascii_frame(18, "07")) == ascii_frame(18, "07 00")


@on_virtual_clock
async def test_our_master_follows_a_change_of_delimiter():
    async with pair(filled_store(), "ascii://virtual") as unit:
        await unit.diagnostics(Diagnostic.CHANGE_DELIMITER, ord("!") << 8)
        assert await unit.read_holding_registers(0, 1) == [17000]
