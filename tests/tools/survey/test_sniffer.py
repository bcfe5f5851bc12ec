import asyncio
import os
from contextlib import asynccontextmanager

import pytest
from hypothesis import given
from hypothesis import strategies as st

import modbus_aio as mb
from modbus_aio.testing import VirtualLine

from ...support.bench import join
from ...support.clock import about, on_virtual_clock, until
from ...support.peers import tshark
from ...support.terminal import Adapter
from ...support.wire import ascii_frame, flip, rtu

READ, ANSWER = rtu(17, "03 006B 0003"), rtu(17, "03 06 022B 0000 0064")
WRITE = rtu(17, "06 0001 0003")


@asynccontextmanager
async def listening(url="rtu://virtual", **options):
    async with VirtualLine(paced=True) as line:
        others = await join(line)
        async with mb.open_sniffer(url, connect=line.node().connect, **options) as sniffer:
            yield sniffer, others
    assert not others.heard


async def overhear(*traffic, **options):
    """`traffic` is frames, with the seconds of silence between them; 10 ms unless given."""
    async with listening(**options) as (sniffer, others):
        pause = 0.01
        for item in traffic:
            if isinstance(item, bytes):
                others.node.inject(delay=pause)
                others.node.send(item)
            pause = 0.01 if isinstance(item, bytes) else item
        await asyncio.sleep(30)
    return [heard async for heard in sniffer]


def told(heard):
    return [(each.kind, each.summary) for each in heard]


@on_virtual_clock
async def test_a_reply_is_paired_with_its_request():
    request, reply = await overhear(READ, 0.025, ANSWER)
    assert (request.kind, request.unit, request.data) == ("request", 17, READ)
    assert (reply.kind, reply.request, reply.pdu) == ("reply", request, ANSWER[1:-2])
    assert reply.latency == reply.gap == about(0.025)
    assert not reply.gap_violation


@pytest.mark.parametrize(
    ("request_pdu", "asked", "reply_pdu", "answered"),
    [
        ("01 0013 0003", "read coils 19..21", "01 01 05", "1 0 1"),
        ("02 0000 0018", "read discrete inputs 0..23", "02 03 FF0001", "1 " * 8 + "0 " * 8 + "1" + " 0" * 7),
        ("04 0008 0001", "read input registers 8", "04 02 000A", "10"),
        ("05 00AC FF00", "write coil 172 = 1", "05 00AC FF00", "confirmed"),
        ("07", "read exception status", "07 6D", "109"),
        ("08 0000 A537", "diagnostics loop back = a5 37", "08 0000 A537", "a5 37"),
        ("0B", "get comm event counter", "0B FFFF 0108", "busy 1, event_count 264"),
        ("10 0001 0002 04 000A 0102", "write registers 1..2 = 10 258", "10 0001 0002", "confirmed"),
        ("14 07 06 0004 0001 0002", "read file records = (4 1 2)", "14 06 05 06 0DFE 0020", "(3582 32)"),
        ("16 0004 00F2 0025", "mask write register 4 = 242 37", "16 0004 00F2 0025", "confirmed"),
        ("17 0003 0001 000E 0001 02 00FF", "read write registers 3, 14 = 255", "17 02 00FE", "254"),
        ("2B 0E 01 00", "read device identification", "2B 0E 01 01 00 00 01 00 02 1B41", r"0: '\x1bA'"),
        ("41 0102", "function 65: 01 02", "41 03", "function 65: 03"),
        ("03 0000 0001", "read holding registers 0", "83 02", "exception 02 (illegal data address)"),
        ("03 0000 0002", "read holding registers 0..1", "03 02 0001",
         "invalid: the reply has 2 bytes for 2 registers, not 4"),
    ],
)  # fmt: skip
@on_virtual_clock
async def test_decoding(request_pdu, asked, reply_pdu, answered):
    heard = await overhear(rtu(1, request_pdu), 0.1, rtu(1, reply_pdu))
    assert told(heard) == [("request", asked), ("reply", answered)]


@pytest.mark.parametrize(
    ("traffic", "kinds"),
    [
        ([READ], "request silence"),
        ([READ, READ, ANSWER], "request silence request reply"),
        ([WRITE, WRITE, WRITE, WRITE], "request reply request reply"),
        ([WRITE, 1.2, WRITE, WRITE], "request silence request reply"),
        ([rtu(0, "06 0001 0003"), rtu(0, "06 0001 0003")], "request request"),
        ([rtu(1, "01 0300 0018"), 0.5, rtu(1, "01 0300 0018")], "request silence request silence"),
        ([READ, b"\xff", ANSWER], "request damage reply"),
        ([WRITE, flip(WRITE, 4), 0.2, WRITE, WRITE], "request damage request reply"),
    ],
)
@on_virtual_clock
async def test_exchanges_that_go_wrong(traffic, kinds):
    assert [each.kind for each in await overhear(*traffic)] == kinds.split()


@on_virtual_clock
async def test_a_slow_confirmation_may_be_a_retry():
    assert (await overhear(WRITE, 0.5, WRITE))[1].summary == "confirmed, or the request again"


@on_virtual_clock
async def test_late_and_unasked_replies():
    heard = await overhear(READ, 1.5, ANSWER, ANSWER)
    assert told(heard[1:]) == [
        ("silence", "no reply"),
        ("reply", "late: 555 0 100"),
        ("reply", "unasked: function 3: 06 02 2b 00 00 00 64"),
    ]
    assert heard[2].request is heard[0] and heard[2].latency == about(1.5, 0.002)


@on_virtual_clock
async def test_a_reply_that_began_in_time_is_not_called_missing():
    long_reply = rtu(17, "03 FA" + "0001" * 125)
    heard = await overhear(rtu(17, "03 0000 007D"), 0.95, long_reply)
    assert [each.kind for each in heard] == ["request", "reply"]


@on_virtual_clock
async def test_damage_and_short_gaps_are_shown():
    request, damaged, _, hasty = await overhear(READ, flip(ANSWER, 4), 0.2, READ, 0.001, ANSWER)
    assert (damaged.summary, damaged.request, damaged.data) == ("bad checksum", request, flip(ANSWER, 4))
    assert hasty.gap_violation and hasty.gap == about(0.001)


@on_virtual_clock
async def test_ascii():
    heard = await overhear(
        ascii_frame(1, "04 0008 0001"), ascii_frame(1, "04 02 000A"), url="ascii://virtual"
    )
    assert told(heard) == [("request", "read input registers 8"), ("reply", "10")]


@given(
    st.lists(
        st.binary(min_size=1, max_size=12) | st.binary(min_size=1, max_size=9).map(lambda pdu: rtu(1, pdu))
    )
)
def test_every_byte_is_accounted_for(traffic):
    @on_virtual_clock
    async def check():
        assert b"".join(each.data for each in await overhear(*traffic)) == b"".join(traffic)

    check()


@on_virtual_clock
async def test_a_consumer_that_falls_behind_loses_the_oldest(monkeypatch):
    monkeypatch.setattr("modbus_aio._tools.survey.sniffer._MAX_UNREAD", 4)
    async with listening() as (sniffer, others):
        for value in range(10):
            await others.ask(rtu(0, f"06 0000 {value:04X}"))
    assert ([each.pdu[-1] async for each in sniffer], sniffer.dropped) == ([6, 7, 8, 9], 6)


async def test_it_rides_out_an_unplugged_adapter(tmp_path, caplog):
    with Adapter(tmp_path / "port", answers=False) as adapter:
        async with mb.open_sniffer(adapter.url) as sniffer:
            adapter.unplug()
            await until(lambda: "trying again" in caplog.text)
            adapter.plug_in()
            await until(lambda: "open again" in caplog.text)
            os.write(adapter.fd, READ)
            assert (await anext(sniffer)).data == READ
        assert not adapter.heard


class TestCapture:
    async def test_wireshark_decodes_it(self, tmp_path):
        file = tmp_path / "line.pcapng"
        traffic = [READ, ANSWER, WRITE, WRITE, READ, rtu(17, "83 02"), flip(READ, 3)]
        async with listening(capture=file, timeout=30) as (sniffer, others):
            for frame in traffic:
                others.node.send(frame)
                await anext(sniffer)
        fields = "modbus.func_code modbus.request_frame modbus.regval_uint16 modbus.exception_code"
        assert await tshark(file, *fields.split()) == [
            ["3", "", "", ""],
            ["3", "1", "555,0,100", ""],
            ["6", "", "", ""],
            ["6", "3", "", ""],
            ["3", "", "", ""],
            ["3", "", "", "2"],
            ["", "", "", ""],
        ]
        comments = await tshark(file, "frame.comment", "ip.checksum.status", "_ws.malformed")
        assert [row[0].partition(";")[0] for row in comments] == [
            f"wire: {each.hex(' ')}" for each in traffic
        ]
        assert "bad checksum" in comments[-1][0]
        assert {tuple(row[1:]) for row in comments} == {("1", "")}

    async def test_it_overwrites_nothing(self, tmp_path):
        (file := tmp_path / "old").write_text("precious")
        with pytest.raises(FileExistsError):
            async with listening(capture=file):
                pass
        assert file.read_text() == "precious"

    async def test_a_pipe_without_a_reader_is_not_waited_for(self, tmp_path):
        os.mkfifo(pipe := tmp_path / "pipe")
        with pytest.raises(OSError, match="start Wireshark first"):
            async with listening(capture=pipe):
                pass

    async def test_a_missing_port_leaves_no_file(self, tmp_path):
        with pytest.raises(mb.LinkError):
            await mb.open_sniffer(f"rtu://{tmp_path}/missing", capture=tmp_path / "new")
        assert not list(tmp_path.iterdir())

    @pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
    async def test_a_full_disk_is_an_error(self):
        with pytest.raises(OSError, match="No space"):
            async with listening(capture="/dev/full") as (sniffer, _):
                await anext(sniffer)


def test_a_private_connection_cannot_be_sniffed():
    with pytest.raises(ValueError, match="nobody else's frames"):
        mb.open_sniffer("tcp://127.0.0.1")
