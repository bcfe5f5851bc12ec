import asyncio
import struct
from dataclasses import dataclass

import pytest

import modbus_aio as mb

from ...support.bench import in_turn, master_facing, pair, saying, slave_facing
from ...support.clock import now, on_virtual_clock
from ...support.wire import ending_in_zero, hx, rtu


@dataclass
class ReadLabel(mb.Function[str]):
    code, request_size, modifies = 0x41, 2, False
    channel: int

    @staticmethod
    def reply_size(head):
        return 2 + head[1]

    def encode(self):
        return bytes([self.code, self.channel])

    @classmethod
    def decode(cls, pdu):
        return cls(*struct.unpack("xB", pdu))

    def execute(self, handler):
        return handler.label(self.channel)

    def encode_reply(self, result):
        return bytes([self.code, len(result)]) + result.encode()

    def decode_reply(self, pdu):
        return pdu[2:].decode()


class Labelled(mb.Handler):
    async def label(self, channel):
        if channel > 3:
            raise mb.IllegalDataAddress
        return f"channel {channel}"


@pytest.mark.parametrize("url", ["rtu://virtual", "rtu://virtual?timing=strict", "ascii://virtual"])
@on_virtual_clock
async def test_one_class_serves_both_roles(url):
    async with pair(Labelled(), url, functions=[ReadLabel]) as unit:
        assert await unit.call(ReadLabel(2)) == "channel 2"
        assert await unit.request(b"\x41\x01") == b"\x41\x09channel 1"
        with pytest.raises(mb.IllegalDataAddress):
            await unit.call(ReadLabel(9))
        with pytest.raises(mb.IllegalDataValue):
            await unit.request(b"\x41\x01\x02")


@on_virtual_clock
async def test_registering_on_one_slave_does_not_reach_another():
    async with (
        slave_facing({17: Labelled()}, functions=[ReadLabel]),
        slave_facing({17: Labelled()}) as (_, master),
    ):
        assert await master.ask(rtu(17, "41 01")) == rtu(17, "C1 01")


@on_virtual_clock
async def test_a_known_length_ends_the_frame_at_once_and_leaves_glitches_out():
    async with master_facing(saying(rtu(17, "41 01 78") + b"\0"), functions=[ReadLabel]) as (master, device):
        assert await master.unit(17).request(b"\x41\x01") == hx("41 01 78")
        assert now() - device.times[0] < 0.011


@on_virtual_clock
async def test_a_reply_of_unknown_length_keeps_a_final_zero_that_comes_later():
    reply = ending_in_zero(lambda n: rtu(17, b"\x64" + n.to_bytes(2)))
    async with master_facing(saying(reply)) as (master, device):
        device.node.inject(split=len(reply) - 1, gap=0.016)
        assert await master.unit(17).request(b"\x64") == reply[1:-2]


@pytest.mark.parametrize("after", ["FF", "FE", "FF 00", "80 FF"])
@pytest.mark.parametrize("url", ["rtu://virtual", "rtu+tcp://converter:502"])
@on_virtual_clock
async def test_glitches_after_a_reply_of_unknown_length_are_skipped(after, url):
    async with master_facing(saying(rtu(17, "64 0102") + hx(after)), url) as (master, _):
        assert await master.unit(17).request(b"\x64") == hx("64 0102")
        await asyncio.sleep(2)
        assert (master.counters.skipped_bytes, master.counters.crc_errors) == (len(hx(after)), 0)


@on_virtual_clock
async def test_a_zero_that_may_be_data_or_one_of_the_glitches_gives_no_value():
    async with master_facing(saying(rtu(17, "64 0102") + hx("00 FF"))) as (master, _):
        with pytest.raises(mb.ResponseTimeout, match="noise"):
            await master.unit(17).request(b"\x64")


@pytest.mark.parametrize("after", ["", "00", "00 00", "00 FF"])
@pytest.mark.parametrize("ends_in_zero", [False, True])
@on_virtual_clock
async def test_without_a_length_the_decoder_tells_a_stray_zero_from_data(after, ends_in_zero):
    class ReadWord(ReadLabel):
        reply_size = None

        def decode_reply(self, pdu):
            return struct.unpack("x2s", pdu)[0]

    reply = ending_in_zero(lambda n: rtu(17, b"\x41" + n.to_bytes(2))) if ends_in_zero else rtu(17, "41 0102")
    async with master_facing(saying(reply + hx(after))) as (master, _):
        assert await master.unit(17).call(ReadWord(1)) == reply[2:4]


@on_virtual_clock
async def test_a_size_rule_or_decoder_that_fails_on_strange_bytes_does_not_stop_the_slave():
    class Fragile(ReadLabel):
        request_size = staticmethod(lambda head: {1: 2}[head[1]])

        @classmethod
        def decode(cls, pdu):
            return cls({1: 1}[pdu[1]])

    async with slave_facing({17: Labelled()}, functions=[Fragile]) as (_, master):
        assert await master.ask(rtu(9, "41 07")) == b""
        assert await master.ask(rtu(17, "41 07") + b"\0") == rtu(17, "C1 04")
        assert await master.ask(rtu(17, "41 01")) == rtu(17, b"\x41\x09channel 1")


@on_virtual_clock
async def test_only_a_function_that_says_it_changes_nothing_is_retried():
    async with master_facing(in_turn(None, saying(rtu(17, "41 01 78")), None), retries=1) as (master, device):
        assert await master.unit(17).call(ReadLabel(1)) == "x"
        with pytest.raises(mb.ResponseTimeout):
            await master.unit(17).request(b"\x42\x01")
    assert len(device.heard) == 3


@on_virtual_clock
async def test_a_decoders_own_fault_reaches_its_caller_and_the_line_goes_on():
    class Broken(ReadLabel):
        def decode_reply(self, pdu):
            raise ZeroDivisionError

    async with master_facing(in_turn(saying(rtu(17, "41 01 78")))) as (master, _):
        with pytest.raises(ZeroDivisionError):
            await master.unit(17).call(Broken(1))
        assert await master.unit(17).read_holding_registers(0, 1) == [17000]


def test_bad_registrations_are_refused():
    with pytest.raises(TypeError, match="subclass of Function"):
        mb.open_master("rtu://x", functions=[ReadLabel(1)])
    with pytest.raises(ValueError, match="1 to 127"):
        mb.open_master("rtu://x", functions=[type("High", (ReadLabel,), {"code": 200})])
    with pytest.raises(ValueError, match="two functions"):
        mb.open_master("rtu://x", functions=[ReadLabel, type("Twin", (ReadLabel,), {})])
