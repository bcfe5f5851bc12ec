"""Bent MBAP lengths, foreign bytes, odd dongles, and the advice that they bring."""

import asyncio
import socket
import struct

import pytest

import modbus_aio as mb

from ...support.bench import good_reply, master_facing, replying, saying, slave_facing
from ...support.clock import now, on_virtual_clock
from ...support.converter import sweep
from ...support.wire import ascii_frame, flip, healthy_reply, hx, mbap, read_pdu, rtu

FOREIGN = [
    hx("02 a1 b2 c3 d4 e5"),
    hx("00 1e 00 00 00 40"),
    hx("00 1b 00 00 00 03"),
    b"860123456789012",
    b"www.example.com\r\n",
    b"\0",
    bytes(9),
    b"ping" * 150,
]


def device(length=None, pdu=None, before=b"", after=b""):
    """`length` changes the right MBAP length into the one that is sent."""

    def script(party, request):
        reply = hx(pdu) if pdu else healthy_reply(request[6], request[7:])
        stated = (length or int)(len(reply) + 1)
        party.say(before + request[:4] + struct.pack(">HB", stated, request[6]) + reply + after)

    return script


@pytest.mark.parametrize(("length", "pad"), [(2, 0), (3, 0), (4, 0), (4, 1), (6, 0), (6, 3), (3, 2)])
@pytest.mark.parametrize("piece", [None, 1])
@on_virtual_clock
async def test_an_exceptions_code_always_reaches_the_caller(length, pad, piece):
    async with master_facing(device(lambda _: length, "83 02", after=bytes(pad)), "tcp://") as (master, far):
        far.node.inject(split=piece, gap=0.001, frames=None)
        for address in range(3):
            with pytest.raises(mb.IllegalDataAddress):
                await master.unit(1).read_holding_registers(address, 1)
        assert now() - far.times[0] < 0.2 and master.counters.link_losses == 0


@pytest.mark.parametrize(
    ("url", "script"), [("tcp://", device(pdu="AB 0E 01")), ("rtu://virtual", saying(rtu(1, "AB 0E 01")))]
)
@on_virtual_clock
async def test_function_43_is_refused_with_its_type(url, script):
    async with master_facing(script, url) as (master, _):
        with pytest.raises(mb.IllegalFunction):
            await master.unit(1).read_device_identification()


BENT = {
    "the request's length": device(lambda _: 6),
    "a pad byte": device(lambda right: right + 1, after=b"\0"),
    "one short": device(lambda right: right - 1),
    "with the header": device(lambda right: right + 6),
    "none": device(lambda _: 0),
    "low byte first": device(lambda right: right << 8),
}


@pytest.mark.parametrize("script", BENT.values(), ids=BENT)
@pytest.mark.parametrize("count", [1, 2, 125])
@on_virtual_clock
async def test_data_under_a_bent_length_needs_the_quirk_that_the_error_names(script, count):
    async with master_facing(script, "tcp://") as (master, _):
        with pytest.raises(mb.InvalidResponse, match="loose_length"):
            await master.unit(1).read_holding_registers(0, count)
        began = now()
        assert await sweep(master, range(3), count=count, quirks=["loose_length"]) == []
        await master.unit(1, quirks=["loose_length"]).write_register(0, 1)
        assert now() - began < 0.1


@on_virtual_clock
async def test_a_bad_header_is_named_under_an_id_that_begins_like_a_heartbeat(monkeypatch):
    monkeypatch.setattr("modbus_aio._stack.master.matching.transaction_ids._random_id", lambda: 0xFF10)
    async with master_facing(BENT["none"], "tcp://") as (master, _):
        with pytest.raises(mb.InvalidResponse, match="loose_length"):
            await master.unit(1).read_holding_registers(0, 1)


@pytest.mark.parametrize("script", BENT.values(), ids=BENT)
@pytest.mark.parametrize("piece", [None, 1, 7])
@on_virtual_clock
async def test_bent_lengths_in_pieces_and_pipelined(script, piece):
    async with master_facing(script, "tcp://", quirks=["loose_length"], max_in_flight=4) as (master, far):
        far.node.inject(split=piece, gap=0.001, frames=None)
        assert not any(await asyncio.gather(*(sweep(master, range(3), count=n) for n in range(1, 5))))


@pytest.mark.parametrize("foreign", FOREIGN, ids=lambda data: data[:6].hex())
@pytest.mark.parametrize("piece", [None, 5])
@on_virtual_clock
async def test_foreign_bytes_before_a_reply_are_skipped_and_counted(foreign, piece):
    async with master_facing(device(before=foreign), "tcp://") as (master, far):
        far.node.inject(split=piece, gap=0.001, frames=None)
        assert await sweep(master, range(3)) == []
        assert (master.counters.skipped_bytes, master.counters.link_losses) == (3 * len(foreign), 0)


@pytest.mark.parametrize("foreign", FOREIGN[:5], ids=lambda data: data[:6].hex())
@pytest.mark.parametrize("apart", [False, True])
@on_virtual_clock
async def test_and_with_rtu_framing_on_a_socket(foreign, apart):
    async with master_facing(replying(lambda reply: foreign + reply), "rtu+tcp://") as (master, far):
        far.node.inject(split=len(foreign) if apart else None, gap=0.01, frames=None)
        assert await sweep(master, range(3)) == []
        assert master.counters.skipped_bytes == 3 * len(foreign) and now() - far.times[0] < 0.3


@on_virtual_clock
async def test_a_reply_inside_a_strangers_payload_is_not_taken():
    def script(party, request):
        party.say(
            mbap(int.from_bytes(request[:2]) ^ 0x4000, 9, b"\x41" + request[:4] + hx("0005 01 0302DEAD"))
        )

    async with master_facing(script, "tcp://") as (master, far):
        far.node.inject(split=1, gap=0.001)
        assert await sweep(master, [0]) == [0]


@on_virtual_clock
async def test_heartbeats_do_not_put_a_timeout_off():
    async with master_facing(lambda far, _: far.say(b"ping" * 40), "tcp://") as (master, far):
        far.node.inject(split=4, gap=0.2)
        assert await sweep(master, [0]) == [0]
        assert now() - far.times[0] < 0.51


@on_virtual_clock
async def test_rtu_framing_is_advised_only_on_a_link_that_has_never_spoken_mbap():
    async with master_facing(saying(rtu(1, "83 01")), "tcp://") as (master, far):
        with pytest.raises(mb.InvalidResponse, match=r"rtu\+tcp"):
            await master.unit(1).read_holding_registers(0, 1)
        await asyncio.sleep(1)
        far.script = saying(b"hello")
        with pytest.raises(mb.ResponseTimeout, match="text, such as a converter's heartbeat"):
            await master.unit(1).read_holding_registers(0, 1)
        far.script = device()
        assert await sweep(master, [0]) == []
        far.script = saying(b"heartbeat")
        with pytest.raises(mb.ResponseTimeout, match="9 bytes") as caught:
            await master.unit(1).read_holding_registers(0, 1)
    assert "rtu" not in str(caught.value).lower()


@on_virtual_clock
async def test_a_dongle_that_answers_only_transaction_id_0():
    async with master_facing(lambda *heard: any(heard[1][:2]) or device()(*heard), "tcp://") as (master, _):
        with pytest.raises(mb.ResponseTimeout, match="zero_transaction_id"):
            await master.unit(1).read_holding_registers(0, 1)
        assert await sweep(master, range(3), quirks=["zero_transaction_id"]) == []


@pytest.mark.parametrize("scheme", ["ascii://virtual", "ascii+tcp://"])
@on_virtual_clock
async def test_an_ascii_reply_with_another_start(scheme):
    script = saying(b">" + ascii_frame(1, "03 02 03E8")[1:])
    async with master_facing(script, scheme) as (master, _):
        with pytest.raises(mb.ResponseTimeout, match="reply_start=0x3e") as caught:
            await master.unit(1).read_holding_registers(0, 1)
    assert "baud" not in str(caught.value)
    async with master_facing(script, f"{scheme}?reply_start=0x3e") as (master, far):
        assert await sweep(master, [0]) == []
    assert far.heard == [ascii_frame(1, read_pdu(0, 1))]


@pytest.mark.parametrize("url", ["rtu://virtual", "rtu+tcp://"])
@pytest.mark.parametrize("vendors", [rtu(1, "64 010203"), rtu(9, "41"), rtu(1, "64 01") + rtu(2, "65 0203")])
@on_virtual_clock
async def test_a_vendors_frame_and_the_reply_in_one_read(url, vendors):
    async with master_facing(replying(lambda reply: vendors + reply), url) as (master, _):
        assert await sweep(master, range(3)) == []
        assert master.counters.crc_errors == 0


@on_virtual_clock
async def test_a_slave_finds_its_request_behind_a_vendors_frame_too():
    request = rtu(17, read_pdu(0, 1))
    async with slave_facing() as (_, party):
        assert await party.ask(rtu(9, "64 010203") + request) == good_reply(request)
        assert await party.ask(flip(rtu(9, "64 010203"), 3) + request) == b""


@pytest.mark.parametrize(
    ("url", "reply", "advice"),
    [
        ("rtu://virtual", b"HEAD" + rtu(1, "03 02 0001"), "4 other bytes before it"),
        ("rtu://virtual", ascii_frame(1, "03 02 0001"), "use ascii://"),
        ("ascii+tcp://", rtu(1, "03 02 0001"), r"use rtu\+tcp://"),
        ("rtu+tcp://", mbap(0x0103, 1, "83 01"), "use tcp://"),
    ],
)
@on_virtual_clock
async def test_frames_that_check_are_not_blamed_on_the_baud_rate(url, reply, advice):
    async with master_facing(saying(reply), url) as (master, _):
        with pytest.raises(mb.ResponseTimeout, match=advice) as caught:
            await master.unit(1).read_holding_registers(0, 1)
    assert "baud" not in str(caught.value)


class Dongle(asyncio.DatagramProtocol):
    def __init__(self, datagrams, port=None):
        self.datagrams, self.port = datagrams, port

    def connection_made(self, transport):
        self.transport = transport

    def datagram_received(self, request, peer):
        for datagram in self.datagrams(good_reply(request)):
            self.transport.sendto(datagram, (peer[0], self.port or peer[1]))

    async def __aenter__(self):
        await asyncio.get_running_loop().create_datagram_endpoint(lambda: self, ("127.0.0.1", 0))
        return f"rtu+udp://127.0.0.1:{self.transport.get_extra_info('sockname')[1]}"

    async def __aexit__(self, *_):
        self.transport.close()
        await asyncio.sleep(0)


@pytest.mark.parametrize(
    "datagrams",
    [
        lambda reply: [hx("AA 55") + reply],
        lambda reply: [b"860123456789012" + reply],
        lambda reply: [b"ping", reply],
        lambda reply: [reply[:3], reply[3:]],
    ],
)
@on_virtual_clock
async def test_a_datagram_is_judged_at_once(datagrams):
    async with Dongle(datagrams) as url, mb.open_master(url, retries=0) as master:
        began = now()
        assert await sweep(master, range(3)) == []
        assert now() - began < 0.01


@on_virtual_clock
async def test_dongles_that_reply_to_a_fixed_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
        with pytest.raises(mb.LinkError, match=f"local_port={port}: address already in use"):
            await mb.open_master(f"udp://:{port}?local_port={port}")
    async with Dongle(lambda reply: [reply], port) as first, Dongle(lambda reply: [reply], port) as second:
        async with mb.open_master(first, retries=0) as master:
            with pytest.raises(mb.ResponseTimeout, match="local_port"):
                await master.unit(1).read_holding_registers(0, 1)
        async with (
            mb.open_master(f"{first}?local_port={port}") as one,
            mb.open_master(f"{second}?local_port={port}") as other,
        ):
            assert await asyncio.gather(sweep(one, range(3)), sweep(other, range(3), unit=2)) == [[], []]


@pytest.mark.parametrize("url", ["udp://:0?local_port=5020", "ascii://port?reply_start=>"])
def test_a_slave_refuses_a_masters_options(url):
    with pytest.raises(ValueError, match="for a master"):
        mb.open_slave(url, {})
