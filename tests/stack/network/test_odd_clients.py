"""Clients that shut their sending side, ask for unit 255, or send listen-only."""

import asyncio
import socket
import struct
from contextlib import asynccontextmanager

import pytest

import modbus_aio as mb
from modbus_aio import Diagnostic

from ...support.bench import after, filled_store, healthy, master_facing, slave_facing
from ...support.clock import now, on_virtual_clock, until
from ...support.sockets import client_of, good_mbap, is_closed_by_peer, read_mbap
from ...support.wire import ascii_frame, hx, mbap, read_pdu, rtu

WRITE = "06 0000 002A"


@asynccontextmanager
async def gateway_to(script, scheme="tcp", timeout=10, **options):
    async with (
        master_facing(script, timeout=timeout) as (line, device),
        mb.open_slave(
            f"{scheme}://:0", {1: line.unit(1)}, broadcast_to=[line.broadcast], **options
        ) as gateway,
    ):
        yield gateway, line, device


def occupy(line):
    return asyncio.create_task(line.unit(2).read_holding_registers(0, 1))


class TestHalfClosed:
    @pytest.mark.parametrize(
        ("scheme", "frame"),
        [("tcp", lambda *rest: mbap(9, *rest)), ("rtu+tcp", rtu), ("ascii+tcp", ascii_frame)],
    )
    @pytest.mark.parametrize("pdu", [WRITE, "41 010203"])
    @on_virtual_clock
    async def test_it_is_served_however_late_its_turn_comes(self, scheme, frame, pdu):
        async with gateway_to(after(8), scheme) as (gateway, line, _), client_of(gateway) as (reader, writer):
            busy = occupy(line)
            writer.write(frame(1, pdu))
            writer.write_eof()
            assert await reader.read() == frame(1, pdu)
            await busy

    @on_virtual_clock
    async def test_all_its_pipelined_requests_are_served_and_an_unfinished_one_spoils_nothing(self):
        requests = [(n, 1, read_pdu(n, 1)) for n in range(20)]
        async with gateway_to(after(1)) as (gateway, _, _), client_of(gateway) as (reader, writer):
            writer.write(b"".join(mbap(*each) for each in requests) + hx("0001 0000"))
            writer.write_eof()
            assert await reader.read() == b"".join(map(good_mbap, requests))

    @on_virtual_clock
    async def test_a_reset_drops_its_request_before_any_reply(self):
        async with gateway_to(after(1)) as (gateway, line, device):
            busy = occupy(line)
            async with client_of(gateway) as (_, writer):
                writer.write(mbap(1, 1, WRITE))
                writer.write_eof()
                await asyncio.sleep(0.5)
                linger = struct.pack("ii", 1, 0)
                writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
            await busy
            await asyncio.sleep(5)
            assert (len(device.heard), gateway.connections) == (1, 0)

    @pytest.mark.parametrize(("idle_timeout", "limit"), [(20, 20), (None, 300)])
    @on_virtual_clock
    async def test_it_does_not_wait_for_ever(self, idle_timeout, limit):
        async with (
            gateway_to(after(400), timeout=500, idle_timeout=idle_timeout) as (gateway, line, device),
            client_of(gateway) as (_, writer),
        ):
            busy, began = occupy(line), now()
            writer.write(mbap(1, 1, WRITE))
            writer.write_eof()
            await asyncio.sleep(limit - 1)
            assert gateway.connections == 1
            await until(lambda: not gateway.connections)
            assert now() - began < limit + 1
            await busy
            await asyncio.sleep(1)
            assert len(device.heard) == 1

    @on_virtual_clock
    async def test_it_gives_way_to_a_new_client_and_does_not_hold_up_closing(self):
        async with gateway_to(after(8), max_connections=1) as (gateway, _, _):
            async with client_of(gateway) as (first, writer):
                writer.write(mbap(1, 1, WRITE))
                writer.write_eof()
                await asyncio.sleep(0.1)
                async with client_of(gateway) as (second, writer):
                    assert await is_closed_by_peer(first)
                    writer.write(mbap(1, 1, WRITE) + mbap(2, 9, WRITE))
                    writer.write_eof()
                    assert await read_mbap(second) == (2, 9, hx("86 0A"))
                    began = now()
                    await gateway.close()
            assert now() - began < 2.1


class TestLoneUnit:
    @pytest.mark.parametrize("scheme", ["tcp", "udp"])
    @pytest.mark.parametrize(("own", "asked"), [(17, 255), (17, 0), (0, 255), (255, 0)])
    @on_virtual_clock
    async def test_it_answers_under_the_id_that_was_asked_and_is_known_by_its_own(self, scheme, own, asked):
        class Named(mb.Handler):
            async def read_holding_registers(self, address, count):
                return [mb.current_request().unit]

        frames = []
        async with (
            mb.open_slave(f"{scheme}://:0", {own: Named()}) as slave,
            mb.open_master(slave.url, on_frame=frames.append) as master,
        ):
            assert await master.unit(asked).read_holding_registers(0, 1) == [own]
            with pytest.raises(mb.GatewayPathUnavailable):
                await master.unit(1).read_holding_registers(0, 1)
        assert frames[1].unit == asked

    @on_virtual_clock
    async def test_a_policy_for_its_own_id_holds(self):
        async with (
            mb.open_slave(
                "tcp://:0", {17: filled_store()}, authorize=lambda asked: asked.unit != 17
            ) as slave,
            mb.open_master(slave.url) as master,
        ):
            with pytest.raises(mb.IllegalFunction):
                await master.unit(255).write_register(0, 1)

    @pytest.mark.parametrize("kinds", ["ll", "f", "lf"])
    @on_virtual_clock
    async def test_several_ids_or_a_forwarded_unit_are_no_lone_unit(self, kinds):
        async with master_facing() as (line, _):
            local_or_forwarded = {"l": filled_store(), "f": line.unit(1)}
            units = dict(enumerate(map(local_or_forwarded.get, kinds), 1))
            async with mb.open_slave("tcp://:0", units) as slave, mb.open_master(slave.url) as master:
                with pytest.raises(mb.GatewayPathUnavailable):
                    await master.unit(255).read_holding_registers(0, 1)

    @on_virtual_clock
    async def test_0_stays_the_broadcast_address_where_it_is_one(self):
        async with (
            master_facing() as (line, device),
            mb.open_slave("tcp://:0", {17: filled_store()}, broadcast_to=[line.broadcast]) as slave,
            client_of(slave) as (reader, writer),
        ):
            writer.write(mbap(1, 0, WRITE) + mbap(2, 255, read_pdu(0, 1)))
            assert await read_mbap(reader) == (2, 255, hx("03 02 002A"))
            await until(lambda: device.heard == [rtu(0, WRITE)])


class TestListenOnly:
    @staticmethod
    async def quietens_only_its_sender(slave):
        async with mb.open_master(slave.url, retries=0) as first, mb.open_master(slave.url) as second:
            await first.unit(1).diagnostics(Diagnostic.LISTEN_ONLY)
            with pytest.raises(mb.ResponseTimeout):
                await first.unit(1).write_register(0, 4)
            assert await second.unit(1).read_holding_registers(0, 1) == [1000]
            await first.unit(1).diagnostics(Diagnostic.RESTART, reply=False)
            await asyncio.sleep(2)
            await first.unit(1).write_register(0, 5)

    @pytest.mark.parametrize("scheme", ["tcp", "udp", "rtu+tcp", "ascii+tcp", "rtu+udp"])
    @on_virtual_clock
    async def test_with_a_local_unit(self, scheme):
        async with mb.open_slave(f"{scheme}://:0", {1: filled_store(1)}) as slave:
            await self.quietens_only_its_sender(slave)

    @pytest.mark.parametrize("scheme", ["tcp", "rtu+tcp"])
    @on_virtual_clock
    async def test_through_a_gateway(self, scheme):
        async with gateway_to(healthy, scheme) as (gateway, _, device):
            await self.quietens_only_its_sender(gateway)
        assert device.heard == [rtu(1, pdu) for pdu in (read_pdu(0, 1), "08 0001 0000", "06 0000 0005")]

    @on_virtual_clock
    async def test_neither_a_broadcast_nor_a_malformed_one_reaches_the_line(self):
        async with gateway_to(healthy) as (gateway, _, device), client_of(gateway) as (reader, writer):
            writer.write(mbap(1, 0, "08 0004 0000") + mbap(2, 1, "08 0004 0001"))
            assert await read_mbap(reader) == (2, 1, hx("88 03"))
            await asyncio.sleep(1)
        assert not device.heard

    @on_virtual_clock
    async def test_the_master_of_a_serial_line_reaches_the_unit_itself(self):
        async with master_facing(None) as (line, device), slave_facing({1: line.unit(1)}) as (_, plc):
            assert await plc.ask(rtu(1, "08 0004 0000")) == b""
        assert device.heard == [rtu(1, "08 0004 0000")]
