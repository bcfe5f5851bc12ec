"""What must hold for any bytes. Each target comes with the inputs that fuzzing starts from."""

import tempfile
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import modbus_aio as mb
from modbus_aio._devices.instruments.planner import Planner
from modbus_aio._devices.profiles.profile import model_of
from modbus_aio._stack.pdu.catalogue import Catalogue
from modbus_aio._stack.pdu.function import MAX_PDU
from modbus_aio._stack.pdu.raw import RawRequest
from modbus_aio._stack.pdu.request import parse_reply
from modbus_aio._stack.slave.access import Client
from modbus_aio._stack.slave.diagnostics import Bus
from modbus_aio._stack.slave.responder import LocalResponder
from modbus_aio._tools.survey.pairing import Pairing

from ..stack.framing.feeding import Feeder
from ..support.wire import ascii_frame, hx, mbap

CATALOGUES = [Catalogue.including(), Catalogue.including().with_width({range(8, 16): 4})]
URLS = ["rtu://port", "rtu://port?timing=strict", "rtu+tcp://", "ascii://port", "tcp://"]
PAUSES = [0, 0.0005, 0.0015, 0.003, 0.02, 0.06, 2, 0]
REQUESTS = [
    *map(
        hx, ["01 0000 0009", "03 0001 0002", "05 0001 FF00", "06 0001 0003", "07", "08 0000 A537", "0B", "0C"]
    ),
    *map(hx, ["0F 0000 0003 01 05", "10 0001 0001 02 000A", "11", "14 07 06 0001 0001 0002", "18 0002"]),
    *map(
        hx,
        [
            "15 09 06 0001 0001 0001 ABCD",
            "16 0004 00F2 0025",
            "17 0003 0001 0004 0001 02 00FF",
            "2B 0E 01 00",
        ],
    ),
]


def framers(data):
    """The first byte picks the framer. Then each read has flags, a size and its bytes."""
    if not data:
        return
    url, rest, fed = URLS[data[0] % len(URLS)], data[1:], b""
    pairing = Pairing(CATALOGUES[0], 1.0, 0.0, lambda _: datetime.now(UTC), {1: lambda *_: False})
    feeder, paired = Feeder(url, pairing.sizes), 0
    while len(rest) > 2:
        flags, size = rest[0], 1 + rest[1]
        piece, rest = rest[2 : 2 + size], rest[2 + size :]
        if flags & 0x10 and len(piece) > 1:
            # A fuzzer would seldom hit on a good checksum.
            piece = feeder.framer.encode(piece[0], piece[1 : 1 + MAX_PDU])
        (feeder.stall if flags & 0x20 else feeder.wait)(PAUSES[flags & 7]).feed(piece)
        fed += piece
        assert len(feeder.framer.buffered) <= 520
        for frame in feeder.out[paired:]:
            assert all(heard.summary.isprintable() for heard in pairing.hear(frame, feeder.now))
        paired = len(feeder.out)
    feeder.wait(5)
    assert b"".join(frame.raw for frame in feeder.out) == fed
    for frame in (frame for frame in feeder.out if not frame.fault):
        assert 0 < len(frame.pdu) <= MAX_PDU
        raw = frame.raw.upper() if url.startswith("ascii") else frame.raw
        assert feeder.framer.encode(frame.unit, frame.pdu, frame.transaction) == raw
    probe = feeder.framer.encode(17, b"\x03\x00\x6b\x00\x03")
    pairing.expire(feeder.now)
    assert feeder.feed(probe).wait(5).out[-1].raw == probe and not feeder.out[-1].fault


def pdus(data):
    """The first byte picks the register widths and the request's size. Then come a request and a reply."""
    if len(data) < 2:
        return
    catalogue, size = CATALOGUES[data[0] & 1], 1 + (data[0] >> 1) if data[0] < 254 else MAX_PDU
    pdu, reply = data[1 : 1 + size], data[1 + size :][:MAX_PDU]
    for head in filter(None, (pdu, reply)):
        assert all(
            each is None or each > 0 for each in (catalogue.request_size(head), catalogue.reply_size(head))
        )
    blocks = {0: [1] * 24}
    store = mb.DataStore(
        coils=blocks,
        holding_registers=blocks,
        files={1: blocks},
        register_width={range(8, 16): 4} if data[0] & 1 else None,
    )
    answer = LocalResponder(store, CATALOGUES[0], Bus(), lambda _: True).answer(Client(), 1, pdu, busy=False)
    assert answer != bytes([pdu[0] | 0x80, 4]), "the slave failed"
    request = catalogue.understand(pdu)
    if request:
        assert catalogue.understand(request.encode()).encode() == request.encode()
        if answer:
            with suppress(mb.ExceptionResponse):
                parse_reply(request, answer)
    for each in filter(None, (request, 0 < pdu[0] < 0x80 and RawRequest(pdu, catalogue))) if reply else ():
        each.size_of_reply(reply), each.could_be_answer(reply)
        with suppress(mb.ExceptionResponse, mb.InvalidResponse):
            parse_reply(each, reply)


def profiles(data):
    """The first byte picks TOML or CSV. A profile that loads can be planned, simulated and read."""
    with tempfile.NamedTemporaryFile(suffix=".csv" if data[:1] == b"c" else ".toml") as file:
        file.write(data[1:])
        file.flush()
        try:
            profile = mb.load_profile(file.name)
        except mb.ProfileError as error:
            assert str(error).startswith(file.name)
            return
    model = model_of(profile)
    readable = tuple(point for point in model.points.values() if point.readable)
    stages = Planner(model).plan(tuple(point.name for point in readable)).stages
    assert all(0 < request.span.count <= 2000 for stage in stages for request in stage)
    simulator = mb.Simulator(profile)
    for point in readable:
        with suppress(ValueError, TypeError):
            simulator[point.name] = 7
        with suppress(mb.InvalidResponse):
            simulator[point.name]


def _reads(*pieces):
    return b"".join(bytes([flags, len(piece) - 1]) + piece for flags, piece in pieces)


_STORED = Path(__file__).parents[1] / "devices" / "formats" / "format1"
SEEDS = {
    framers: [
        *(
            bytes([url]) + _reads((0x13, b"\x11" + pdu), (0x13, b"\x11\x83\x02"))
            for url in range(5)
            for pdu in REQUESTS
        ),
        b"\x03" + _reads((0, ascii_frame(1, "07"))),
        b"\x04" + _reads((0, b"\xff" + mbap(1, 1, "07"))),
    ],
    pdus: [bytes([2 * len(pdu) - 2]) + pdu + pdu for pdu in REQUESTS],
    profiles: [
        b"t" + (_STORED / "every_key.toml").read_bytes(),
        b"t" + (Path(mb.__file__).parent / "_devices" / "formats" / "built_in" / "ldg.toml").read_bytes(),
        b"c" + (_STORED / "boiler.csv").read_bytes(),
        b"c"
        + "Title\nName;Address (hex);Type;Scale;Bit;Enum\na;1A;U16;0,5;;\nb;2;WORD;;3;0=off|1=on\n".encode(
            "utf-16"
        ),
    ],
}
