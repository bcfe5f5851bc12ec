"""The standard's worked examples, in both roles, and decoders on arbitrary bytes."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import modbus_aio as mb
from modbus_aio._stack.pdu.catalogue import Catalogue
from modbus_aio._stack.pdu.request import parse_reply, parse_request

from ...support.bench import master_facing, saying, slave_facing
from ...support.clock import on_virtual_clock
from ...support.wire import hx, rtu


def bits(text):
    return [digit == "1" for digit in text]


COILS, INPUTS = bits("1011001111010110101"), bits("0011010111011011101011")
NAMES = {0: b"Company identification", 1: b"Product code XX", 2: b"V2.11"}
IDENTITY = "2B0E01 81 00 00 03" + "".join(
    f"{id:02X}{len(text):02X}{text.hex()}" for id, text in NAMES.items()
)

# method, arguments, result, request, reply
EXAMPLES = [
    ("read_coils", (19, 19), COILS, "01 0013 0013", "01 03 CD6B05"),
    ("read_discrete_inputs", (196, 22), INPUTS, "02 00C4 0016", "02 03 ACDB35"),
    ("read_holding_registers", (107, 3), [555, 0, 100], "03 006B 0003", "03 06 022B 0000 0064"),
    ("read_input_registers", (8, 1), [10], "04 0008 0001", "04 02 000A"),
    ("write_coil", (172, True), None, "05 00AC FF00", "05 00AC FF00"),
    ("write_register", (1, 3), None, "06 0001 0003", "06 0001 0003"),
    ("read_exception_status", (), 0x6D, "07", "07 6D"),
    ("write_coils", (19, bits("1011001110")), None, "0F 0013 000A 02 CD01", "0F 0013 000A"),
    ("write_registers", (1, [10, 258]), None, "10 0001 0002 04 000A 0102", "10 0001 0002"),
    ("report_server_id", (), b"\x2a\xff", "11", "11 02 2A FF"),
    (
        "read_file_records",
        ([(4, 1, 2), (3, 9, 2)],),
        [[0x0DFE, 0x0020], [0x33CD, 0x0040]],
        "14 0E 06 0004 0001 0002 06 0003 0009 0002",
        "14 0C 05 06 0DFE 0020 05 06 33CD 0040",
    ),
    (
        "write_file_records",
        ([(4, 7, [0x06AF, 0x04BE, 0x100D])],),
        None,
        "15 0D 06 0004 0007 0003 06AF 04BE 100D",
        "15 0D 06 0004 0007 0003 06AF 04BE 100D",
    ),
    ("mask_write_register", (4, 0xF2, 0x25), None, "16 0004 00F2 0025", "16 0004 00F2 0025"),
    (
        "read_write_registers",
        (3, 6, 14, [255, 255, 255]),
        [0xFE, 0xACD, 1, 3, 13, 255],
        "17 0003 0006 000E 0003 06 00FF 00FF 00FF",
        "17 0C 00FE 0ACD 0001 0003 000D 00FF",
    ),
    ("read_fifo_queue", (1246,), [440, 4740], "18 04DE", "18 0006 0002 01B8 1284"),
    ("read_device_identification", (), NAMES, "2B 0E 01 00", IDENTITY),
]
MASTER_ONLY = [
    ("loop_back", (b"\xa5\x37",), b"\xa5\x37", "08 0000 A537", "08 0000 A537"),
    ("diagnostics", (11,), 300, "08 000B 0000", "08 000B 012C"),
    ("get_comm_event_counter", (), (True, 264), "0B", "0B FFFF 0108"),
    ("get_comm_event_log", (), (False, 264, 289, b"\x20\x00"), "0C", "0C 08 0000 0108 0121 2000"),
    ("read_identification_object", (5,), b"M1", "2B 0E 04 05", "2B 0E 04 83 00 00 01 05 02 4D31"),
]
FIELDS = ("method", "arguments", "result", "asked", "reply")


@pytest.mark.parametrize(FIELDS, EXAMPLES + MASTER_ONLY)
@pytest.mark.parametrize("piece", [None, 1], ids=["whole", "byte by byte"])
@on_virtual_clock
async def test_master(method, arguments, result, asked, reply, piece):
    async with master_facing(saying(rtu(17, reply) + b"\0\0")) as (master, device):
        device.node.inject(split=piece, gap=0.005)
        assert await getattr(master.unit(17), method)(*arguments) == result
    assert device.heard == [rtu(17, asked)]


@pytest.mark.parametrize(FIELDS, EXAMPLES)
@pytest.mark.parametrize("piece", [None, 1], ids=["whole", "byte by byte"])
@on_virtual_clock
async def test_slave(method, arguments, result, asked, reply, piece):
    calls = []
    handler = type("Device", (mb.Handler,), {method: lambda self, *given: calls.append(given) or result})
    async with slave_facing({17: handler()}) as (_, master):
        master.node.inject(split=piece, gap=0.005)
        assert await master.ask(rtu(17, asked) + b"\0") == rtu(17, reply)
    assert calls == [arguments]


@pytest.mark.parametrize(FIELDS, EXAMPLES + MASTER_ONLY)
def test_a_reply_cut_short_or_padded_is_never_a_value(method, arguments, result, asked, reply):
    request = Catalogue.including().understand(hx(asked))
    shortened = [hx(reply)[:size] for size in range(1, len(hx(reply)))]
    # An identification reply may end after any object.
    for spoilt in [hx(reply) + b"\0", *(shortened[-1:] if request.code == 43 else shortened)]:
        with pytest.raises(mb.InvalidResponse):
            parse_reply(request, spoilt)


CATALOGUES = st.sampled_from([Catalogue.including(), Catalogue.including().with_width({range(4, 600): 4})])
# Small values get past length and range checks far more often than random bytes.
TAILS = st.binary(max_size=252) | st.lists(
    st.sampled_from([0, 0, 0, 1, 2, 4, 6, 7, 14, 255]), max_size=20
).map(bytes)


@pytest.mark.parametrize("code", Catalogue.including())
@given(catalogue=CATALOGUES, tail=TAILS)
def test_request_decoders_raise_only_our_errors(code, catalogue, tail):
    pdu = bytes([code]) + tail
    assert (catalogue.request_size(pdu) or 1) > 0 < (catalogue.reply_size(pdu) or 1)
    try:
        request = parse_request(catalogue[code], pdu)
    except mb.ExceptionResponse as error:
        assert error.code in (1, 2, 3)
    else:
        # Spare bits of function 15 are the one thing that decoding drops.
        assert request.encode()[:-1] == pdu[:-1]
        assert catalogue.request_size(pdu) in (None, len(pdu))


@pytest.mark.parametrize("asked", [example[3] for example in EXAMPLES + MASTER_ONLY])
@given(flag=st.sampled_from([0, 0, 0, 0x80, 1]), tail=TAILS)
def test_reply_decoders_raise_only_our_errors(asked, flag, tail):
    request = Catalogue.including().understand(hx(asked))
    try:
        parse_reply(request, bytes([request.code ^ flag]) + tail)
    except mb.ExceptionResponse as error:
        assert (flag, bytes([error.code])) == (0x80, tail)
    except mb.InvalidResponse as error:
        assert str(error)
    else:
        assert flag == 0
