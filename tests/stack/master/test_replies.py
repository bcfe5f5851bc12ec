"""Each reply is checked against its request, whatever surrounds it on the line."""

import asyncio

import pytest

import modbus_aio as mb

from ...support.bench import good_reply, healthy, in_turn, master_facing, replying, saying
from ...support.clock import now, on_virtual_clock
from ...support.wire import ascii_frame, contents, ending_in_zero, flip, hx, read_pdu, registers_pdu, rtu


@pytest.mark.parametrize(
    ("before", "after"), [("00", ""), ("FF", ""), ("FF00", ""), ("", "00"), ("FE", "0000")]
)
@on_virtual_clock
async def test_stray_bytes_are_skipped_and_counted(before, after):
    def surround(reply):
        return hx(before) + reply + hx(after)

    script = in_turn(replying(surround), saying(surround(rtu(17, "83 02"))))
    async with master_facing(script) as (master, device):
        unit = master.unit(17)
        assert await unit.read_holding_registers(5, 2) == contents(17, 5, 2)
        with pytest.raises(mb.IllegalDataAddress):
            await unit.read_holding_registers(6, 2)
        assert await unit.read_holding_registers(7, 2) == contents(17, 7, 2)
        assert (master.counters.skipped_bytes, master.counters.crc_errors) == (len(before + after), 0)
        assert now() - device.times[0] < 0.04


@on_virtual_clock
async def test_a_lone_byte_on_an_idle_line_costs_nothing():
    async with master_facing() as (master, device):
        await device.ask(b"\xff", wait=0.001)
        began = now()
        assert await master.unit(17).read_holding_registers(0, 1) == [17000]
        assert now() - began < 0.015


@on_virtual_clock
async def test_a_reply_in_uneven_pieces():
    def script(device, request):
        reply = good_reply(request)
        for piece, delay in ((reply[:32], 0.01), (reply[32:64], 0.043), (reply[64:], 0.05)):
            device.say(piece, delay)

    async with master_facing(script) as (master, _):
        assert await master.unit(17).read_holding_registers(0, 32) == contents(17, 0, 32)


@on_virtual_clock
async def test_an_exception_carries_the_evidence():
    async with master_facing(saying(rtu(17, "86 02")), retries=2) as (master, device):
        with pytest.raises(mb.IllegalDataAddress, match="unit 17, function 6: exception 02") as caught:
            await master.unit(17).write_register(1, 2)
    error = caught.value
    assert (error.unit, error.function, error.received, error.maybe_executed) == (
        17,
        6,
        rtu(17, "86 02"),
        False,
    )
    assert len(device.heard) == 1


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (rtu(17, "03 02 0001"), "2 bytes for 2 registers"),
        (rtu(17, "03 08 0001 0002 0003 0004"), "register_width=4"),
        (rtu(17, "03 03 000102"), "3 bytes for 2 registers"),
        (rtu(17, "03 04 0001"), "byte count is 4"),
        (rtu(17, "04 04 0001 0002"), "to function 4"),
        (rtu(17, "84 02"), "to function 4"),
        (flip(rtu(17, "03 04 0001 0002"), 4), "bad CRC"),
        (hx("11 03 04 000B 0200") + rtu(17, "03 04 000B 0200")[:-3:-1], "swapped_crc"),
    ],
)
@on_virtual_clock
async def test_a_wrong_reply_is_named_and_the_next_is_right(reply, cause):
    async with master_facing(in_turn(saying(reply))) as (master, _):
        with pytest.raises(mb.InvalidResponse, match=cause) as caught:
            await master.unit(17).read_holding_registers(0, 2)
        assert caught.value.received == reply
        assert await master.unit(17).read_holding_registers(8, 2) == contents(17, 8, 2)


@on_virtual_clock
async def test_the_swapped_crc_quirk_is_per_unit():
    async with master_facing(saying(hx("01 03 04 00 0B 02 00 91 8A"))) as (master, _):
        assert await master.unit(1, quirks={"swapped_crc"}).read_holding_registers(0, 2) == [11, 512]
        assert master.counters.crc_errors == 0
        with pytest.raises(mb.InvalidResponse):
            await master.unit(1).read_holding_registers(0, 2)


@pytest.mark.parametrize(
    ("method", "arguments", "reply"),
    [
        ("write_register", (5000, 1), "06 0000 0001"),
        ("write_register", (5000, 1), "06 1388 0002"),
        ("write_registers", (5000, [1, 2]), "10 1388 0001"),
        ("write_coil", (3, True), "05 0003 0000"),
        ("mask_write_register", (3, 1, 2), "16 0003 0001 0003"),
    ],
)
@on_virtual_clock
async def test_a_wrong_confirmation_needs_its_quirk(method, arguments, reply):
    async with master_facing(saying(rtu(17, reply))) as (master, _):
        with pytest.raises(mb.InvalidResponse, match="loose_confirmation") as caught:
            await getattr(master.unit(17), method)(*arguments)
        assert caught.value.maybe_executed
        assert await getattr(master.unit(17, quirks=["loose_confirmation"]), method)(*arguments) is None


@pytest.mark.parametrize("stranger", [rtu(9, "03 02 0001"), rtu(17, "64 010203"), rtu(9, "03 0000 0001")])
@on_virtual_clock
async def test_a_strangers_frame_is_skipped(stranger):
    def script(device, request):
        device.say(stranger)
        device.say(good_reply(request), 0.02)

    async with master_facing(script) as (master, _):
        assert await master.unit(17).read_holding_registers(0, 1) == [17000]
        assert master.counters.stray_frames == 1


@on_virtual_clock
async def test_a_frame_heard_before_the_request_is_not_its_reply():
    script = in_turn(replying(lambda reply: reply + rtu(17, "03 02 DEAD")))
    for url in ("rtu://virtual", "rtu+tcp://virtual"):
        async with master_facing(script, url) as (master, _):
            reads = [master.unit(17).read_holding_registers(address, 1) for address in (0, 1)]
            assert await asyncio.gather(*reads) == [[17000], [17001]]


@on_virtual_clock
async def test_a_reply_from_a_new_address_needs_its_quirk():
    async with master_facing(saying(rtu(42, "06 0000 002A"))) as (master, _):
        with pytest.raises(mb.ResponseTimeout, match="unit 42"):
            await master.unit(17).write_register(0, 42)
        await master.unit(17, quirks={"any_reply_unit"}).write_register(0, 42)


@pytest.mark.parametrize("unit", [0, 248, 255])
@on_virtual_clock
async def test_reserved_unit_ids_need_their_quirk(unit):
    async with master_facing(replying(lambda reply: b"\xff\0" + reply)) as (master, _):
        with pytest.raises(ValueError, match="reserved_unit_id"):
            master.unit(unit)
        handle = master.unit(unit, quirks={"reserved_unit_id"})
        assert await handle.read_holding_registers(1, 2) == contents(unit, 1, 2)


@on_virtual_clock
async def test_wide_registers():
    script = in_turn(
        saying(rtu(17, "03 04 44FA0000")),
        saying(hx("11 06 1B59 44FA0000 CDEC")),
        saying(rtu(17, "03 0C" + "00" * 11 + "07")),
        saying(rtu(17, "10 1B59 0002")),
    )
    async with master_facing(script) as (master, device):
        unit = master.unit(17, register_width={range(7001, 8000): 4, range(9000, 9001): 12})
        assert await unit.read_holding_registers(7001, 1) == [0x44FA0000]
        await unit.write_register(7001, 0x44FA0000)
        assert await unit.read_holding_registers(9000, 1) == [7]
        await unit.write_registers(7001, [1, 2])
        assert await unit.read_holding_registers(0, 1) == [17000]
        with pytest.raises(ValueError, match="1 to 62"):
            await unit.read_holding_registers(7001, 63)
        with pytest.raises(ValueError, match="one width"):
            await unit.read_holding_registers(7000, 2)
    assert device.heard[1] == hx("11 06 1B59 44FA0000 CDEC")
    assert device.heard[3] == rtu(17, "10 1B59 0002 08 00000001 00000002")


@pytest.mark.parametrize("count", ["01", "03", "05"])
@pytest.mark.parametrize("after", ["", "00", "00 00", "FF"])
@on_virtual_clock
async def test_identification_with_a_wrong_count_and_conformity(count, after):
    reply = rtu(17, f"2B 0E 01 7F 00 00 {count} 00 01 41 01 01 42 02 01 43")
    async with master_facing(saying(reply + hx(after))) as (master, _):
        assert await master.unit(17).request(hx("2B 0E 01 00")) == reply[1:-2]
        assert await master.unit(17).read_device_identification() == {0: b"A", 1: b"B", 2: b"C"}


@on_virtual_clock
async def test_identification_paging_ends_even_if_more_follows_for_ever():
    pages = ["2B 0E 01 01 FF 02 02 00 01 41 01 01 42", "2B 0E 01 01 FF 02 01 02 01 43"]
    async with master_facing(in_turn(*(saying(rtu(17, page)) for page in pages))) as (master, device):
        assert await master.unit(17).read_device_identification() == {0: b"A", 1: b"B", 2: b"C"}
    assert device.heard == [rtu(17, "2B 0E 01 00"), rtu(17, "2B 0E 01 02")]


class TestEcho:
    @pytest.mark.parametrize("piece", [None, 1, 3])
    @on_virtual_clock
    async def test_it_is_stripped_and_never_a_confirmation(self, piece):
        def script(device, piece):
            if len(b"".join(device.heard)) == 8:
                device.say(rtu(17, "86 02"))

        async with master_facing(script, "rtu://virtual?echo=true", echo=True) as (master, device):
            device.master_node.inject(split=piece, gap=0.005)
            with pytest.raises(mb.IllegalDataAddress):
                await master.unit(17).write_register(5, 1)
            assert master.counters.echoes == 1

    @on_virtual_clock
    async def test_an_echo_and_its_confirmation_in_one_read(self):
        async with master_facing(replying(lambda reply: b"\0" + reply * 2), "rtu://virtual?echo=true") as (
            master,
            _,
        ):
            await master.unit(17).write_register(5, 1)
            assert (master.counters.echoes, master.counters.replies) == (1, 1)

    @on_virtual_clock
    async def test_unannounced_it_is_reported_once_and_then_known_for_writes(self, caplog):
        async with master_facing(in_turn(healthy, healthy, None), echo=True) as (master, _):
            for address in (0, 0x0200):
                assert await master.unit(17).read_holding_registers(address, 1) == contents(17, address, 1)
            with pytest.raises(mb.ResponseTimeout, match="echo"):
                await master.unit(17).write_register(5, 1)
        assert caplog.text.count("echo=true") == 1

    @on_virtual_clock
    async def test_an_echo_that_is_also_a_valid_reply_is_no_value(self):
        request = ending_in_zero(lambda n: rtu(1 + n // 256, read_pdu(0x0200 + n % 256, 1)))
        async with master_facing(None, echo=True) as (master, _):
            with pytest.raises(mb.ResponseTimeout, match="echo"):
                await master.unit(request[0]).read_holding_registers(int.from_bytes(request[2:4]), 1)
        async with master_facing(None, echo=True) as (master, _):
            with pytest.raises(mb.ResponseTimeout, match="echo"):
                await master.unit(17).read_coils(0x0300, 24)

    @on_virtual_clock
    async def test_a_reply_that_equals_its_request_counts_on_a_line_known_to_have_no_echo(self):
        async with master_facing(in_turn(healthy, saying(rtu(17, "01 0300 0018")))) as (master, _):
            await master.unit(17).read_holding_registers(0, 1)
            assert sum(await master.unit(17).read_coils(0x0300, 24)) == 2

    @on_virtual_clock
    async def test_in_ascii(self):
        script = saying(ascii_frame(17, "86 02"))
        async with master_facing(script, "ascii://virtual?echo=true", echo=True) as (master, _):
            with pytest.raises(mb.IllegalDataAddress):
                await master.unit(17).write_register(5, 1)


@on_virtual_clock
async def test_a_bad_lrc_is_named():
    reply = ascii_frame(17, registers_pdu([1])).replace(b"0001", b"0002")
    async with master_facing(saying(reply), "ascii://virtual") as (master, _):
        with pytest.raises(mb.InvalidResponse, match="bad LRC"):
            await master.unit(17).read_holding_registers(0, 1)
