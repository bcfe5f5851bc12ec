import asyncio
from contextlib import asynccontextmanager

import pytest

import modbus_aio as mb
from modbus_aio.testing import VirtualLine

from ...support.bench import after, filled_store, healthy, in_turn, master_facing, saying, slave_facing
from ...support.clock import now, on_virtual_clock
from ...support.sockets import client_of, read_mbap
from ...support.wire import contents, hx, mbap, read_pdu, rtu


@asynccontextmanager
async def gateway_to(script=healthy, line_options=None, **options):
    async with master_facing(script, **line_options or {}) as (line, device):
        units = {n: line.unit(n) for n in range(1, 10)}
        if options.pop("broadcasts", False):
            options["broadcast_to"] = [line.broadcast]
        async with mb.open_slave("tcp://:0", units, **options) as gateway:
            yield gateway, device


async def ask(gateway, unit, pdu):
    async with client_of(gateway) as (reader, writer):
        writer.write(mbap(77, unit, pdu))
        transaction, replying_unit, reply = await read_mbap(reader)
    assert (transaction, replying_unit) == (77, unit)
    return reply


@pytest.mark.parametrize(
    ("asked", "reply"),
    [
        ("03 0000 0001", "03 02 1234"),
        ("03 0000 0001", "83 02"),
        ("03 0000 0001", "83 55"),
        ("03 1B59 0001", "03 04 44FA0000"),
        ("03 02BD 0FFF", "03 08 44FA0000 00000000"),
        ("06 1B59 44FA0000", "06 1B59 44FA0000"),
        ("08 000B 0000", "08 000B 0009"),
        ("08 0063 0001", "08 0063 01020304"),
        ("41 010203", "41 09"),
    ],
)
@on_virtual_clock
async def test_whole_pdus_go_through(asked, reply):
    async with gateway_to(saying(rtu(3, reply))) as (gateway, device):
        assert await ask(gateway, 3, asked) == hx(reply)
    assert device.heard == [rtu(3, asked)]


@on_virtual_clock
async def test_ids_are_mapped_across_lines_and_local_stores():
    async with master_facing() as (first, _), master_facing() as (second, _):
        units = {10: first.unit(1), 20: second.unit(2), 30: filled_store(3)}
        async with mb.open_slave("tcp://:0", units) as gateway, mb.open_master(gateway.url) as master:
            values = [await master.unit(unit).read_holding_registers(5, 1) for unit in units]
    assert values == [[1005], [2005], [3005]]


@on_virtual_clock
async def test_from_a_serial_line_to_tcp():
    async with (
        mb.open_slave("tcp://:0", {255: filled_store(4)}) as device,
        mb.open_master(device.url) as master,
    ):
        async with slave_facing({7: master.unit(255)}) as (_, plc):
            assert await plc.ask(rtu(7, read_pdu(1, 1))) == rtu(7, "03 02 0FA1")
            assert await plc.ask(rtu(8, read_pdu(1, 1))) == b""
            assert await plc.ask(rtu(0, "06 0001 0000")) == b""
        assert device.counters.frames_received == 1


@on_virtual_clock
async def test_the_gateways_own_exceptions():
    async with gateway_to(in_turn(None, saying(rtu(2, "04 02 0001")))) as (gateway, _):
        assert await ask(gateway, 99, read_pdu(0, 1)) == hx("83 0A")
        assert await ask(gateway, 1, read_pdu(0, 1)) == hx("83 0B")
        assert await ask(gateway, 2, read_pdu(0, 1)) == hx("83 0B")
        assert await ask(gateway, 3, "83 00") == hx("83 01")


@on_virtual_clock
async def test_a_lost_line_is_no_path_unless_a_write_may_have_got_through():
    async with VirtualLine() as line:
        master = await mb.open_master("rtu://v", connect=line.node().connect)
        gateway = await mb.open_slave("tcp://:0", {1: master.unit(1)})
        writing = asyncio.create_task(ask(gateway, 1, "06 0000 0001"))
        await asyncio.sleep(0.1)
    async with master, gateway:
        assert await writing == hx("86 0B")
        assert await ask(gateway, 1, "06 0000 0001") == hx("86 0A")


@on_virtual_clock
async def test_a_full_queue_answers_06():
    async with (
        gateway_to(line_options={"max_queue": 2}) as (gateway, _),
        client_of(gateway) as (reader, writer),
    ):
        writer.write(b"".join(mbap(n, 1, read_pdu(n, 1)) for n in range(3)))
        assert [(await read_mbap(reader))[::2] for _ in range(3)] == [
            (2, hx("83 06")),
            (0, hx("03 02 03E8")),
            (1, hx("03 02 03E9")),
        ]


@on_virtual_clock
async def test_broadcasts_are_forwarded_only_when_told():
    async with gateway_to() as (gateway, device):
        assert await ask(gateway, 0, "06 0001 0002") == hx("86 0A")
    assert not device.heard
    async with gateway_to(broadcasts=True) as (gateway, device), client_of(gateway) as (reader, writer):
        writer.write(mbap(1, 0, "06 0001 0002") + mbap(2, 0, read_pdu(0, 1)) + mbap(3, 1, read_pdu(0, 1)))
        assert (await read_mbap(reader))[0] == 3
    assert device.heard == [rtu(0, "06 0001 0002"), rtu(1, read_pdu(0, 1))]


@on_virtual_clock
async def test_a_greedy_client_gets_no_more_turns_than_a_modest_one():
    async with (
        gateway_to() as (gateway, device),
        client_of(gateway) as (_, greedy),
        mb.open_master(gateway.url) as modest,
    ):
        greedy.write(b"".join(mbap(n, 1 + n % 8, read_pdu(0, 1)) for n in range(60)))
        for _ in range(5):
            await modest.unit(1).read_holding_registers(1, 1)
    assert len(device.heard) <= 11


@on_virtual_clock
async def test_the_queued_requests_of_a_client_that_has_gone_are_dropped():
    async with gateway_to(after(0.1)) as (gateway, device):
        async with client_of(gateway) as (_, writer):
            writer.write(b"".join(mbap(n, 1, "06 0000 0001") for n in range(20)))
            await asyncio.sleep(0.05)
        assert await ask(gateway, 1, read_pdu(7, 1)) == hx("03 02 03EF")
        await asyncio.sleep(5)
    assert len(device.heard) == 2


@on_virtual_clock
async def test_a_dead_unit_neither_starves_the_live_nor_keeps_its_own_clients_waiting():
    async def poll(unit, times):
        async with mb.open_master(gateway.url, timeout=30) as master:
            for _ in range(times):
                await master.unit(unit).read_holding_registers(0, 1)

    async with gateway_to(lambda device, request: request[0] == 1 and healthy(device, request)) as (
        gateway,
        _,
    ):
        began = now()
        results = await asyncio.gather(poll(1, 100), *(poll(2, 1) for _ in range(30)), return_exceptions=True)
        assert [type(result) for result in results] == [type(None)] + [mb.GatewayTargetSilent] * 30
        assert now() - began < 100 * 0.0125 + 2 * 0.51


class TestAuthorisation:
    @pytest.mark.parametrize(
        "pdu",
        ["05 0000 FF00", "06 0000 0001", "0F 0000 0001 01 01", "16 0000 0000 0000",
         "17 0000 0001 0000 0001 02 0001",
         "15 09 06 0001 0000 0001 0001", "08 0004 0000", "08 0063 0000", "2B 0D 00 00", "41 00"],
    )  # fmt: skip
    @on_virtual_clock
    async def test_read_only_lets_nothing_else_reach_the_line(self, pdu):
        async with gateway_to(authorize=mb.read_only, broadcasts=True) as (gateway, device):
            assert await ask(gateway, 1, pdu) == bytes([hx(pdu)[0] | 0x80, 1])
            async with client_of(gateway) as (_, writer):
                writer.write(mbap(1, 0, pdu))
                assert await ask(gateway, 1, read_pdu(0, 1)) == hx("03 02 03E8")
        assert len(device.heard) == 1

    @on_virtual_clock
    async def test_the_hook_sees_both_ranges_and_never_a_request_without_them(self):
        seen = []
        async with gateway_to(authorize=seen.append) as (gateway, device):
            assert await ask(gateway, 2, "17 0003 0006 000E 0001 02 00FF") == hx("97 01")
            assert await ask(gateway, 2, "06 0003 0006 0000") == hx("86 03")
        assert [(each.peer[0], each.unit, each.function, each.reads, each.writes) for each in seen] == [
            ("127.0.0.1", 2, 23, range(3, 9), range(14, 15))
        ]
        assert not device.heard

    @pytest.mark.parametrize("hook", [lambda request: 1 / 0, lambda request: asyncio.sleep(0)])
    @on_virtual_clock
    async def test_a_faulty_hook_allows_nothing(self, hook):
        store = filled_store()
        async with slave_facing({17: store}, authorize=hook) as (_, master):
            assert await master.ask(rtu(17, "06 0000 0001")) == rtu(17, "86 04")
        assert store.holding_registers[0:1] == contents(17, 0, 1)

    @on_virtual_clock
    async def test_on_a_serial_line_too(self):
        store = filled_store()
        async with slave_facing({17: store}, authorize=mb.read_only) as (_, master):
            assert await master.ask(rtu(17, "06 0000 0001")) == rtu(17, "86 01")
            await master.ask(rtu(0, "06 0000 0001"))
            assert await master.ask(rtu(17, read_pdu(0, 1))) == rtu(17, "03 02 4268")


@on_virtual_clock
async def test_a_master_that_closes_takes_its_queued_write_back_from_a_gateway():
    async with gateway_to(after(0.3)) as (gateway, device):
        first = asyncio.create_task(ask(gateway, 1, read_pdu(0, 1)))
        async with mb.open_master(gateway.url) as master:
            await asyncio.sleep(0.1)
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(master.unit(1).write_register(0, 1), 0.1)
        await first
        await asyncio.sleep(1)
    assert device.heard == [rtu(1, read_pdu(0, 1))]
