"""Holds docs/from-pymodbus.md to both libraries."""

import inspect
import re
import socket
import ssl
from contextlib import asynccontextmanager

import pytest
from pymodbus import FramerType, client, datastore, server
from pymodbus.client.mixin import ModbusClientMixin
from pymodbus.exceptions import ConnectionException, ModbusIOException
from pymodbus.pdu import FileRecord
from pymodbus.simulator import DataType, SimData, SimDevice

import modbus_aio as mb
from modbus_aio import blocking
from modbus_aio._stack.link.urls import parse_endpoint

from ..support.background import PATIENCE, in_background, until
from ..support.manual import ROOT, table
from ..support.requirements import EXTRAS
from ..support.sockets import read_mbap, scripted_server

PAGE = ROOT / "docs/from-pymodbus.md"
HOST = "127.0.0.1"


def code_in(heading):
    return [[re.match("`(.*?)`", cell)[1] for cell in row] for row in table(PAGE, heading)]


def default(function, name):
    return inspect.signature(function).parameters[name].default


def test_the_page_names_the_version_and_every_call():
    text = PAGE.read_text("utf-8")
    assert f"pymodbus[serial]=={re.search(r'pymodbus ([0-9.]+) ', text)[1]}" in EXTRAS["dev"]
    assert not [name for name in vars(ModbusClientMixin) if name[0] != "_" and f"`{name}" not in text]


@pytest.mark.parametrize(("theirs", "url"), code_in("Clients"))
@pytest.mark.parametrize("prefix", ["", "Async"])
async def test_a_url_has_the_settings_of_its_client(theirs, url, prefix):
    given = {"host": HOST, "path": "/port", "context": ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)}
    made = eval(prefix + theirs, {**vars(client), **given, "FramerType": FramerType})
    settings, framer = made.comm_params, type((made.ctx if prefix else made).framer).__name__
    ours = parse_endpoint(url.replace("HOST", HOST).replace("PATH", "/port"))
    assert ours.medium == settings.comm_type.name.lower() and ours.host == settings.host
    assert ours.framing == {"FramerRTU": "rtu", "FramerAscii": "ascii"}.get(framer, "mbap")
    if ours.medium == "serial":
        line = (settings.baudrate, settings.bytesize, settings.parity, settings.stopbits)
        assert (ours.baud, ours.bytesize, ours.parity, ours.stopbits) == line
        assert bool(ours.echo) == settings.handle_local_echo
    else:
        assert ours.port == settings.port


def slave_that_records(frames):
    bits, words = {0: [True, False, True]}, {0: [2, 5, 6]}
    store = mb.DataStore(
        coils=bits,
        discrete_inputs=bits,
        holding_registers=words,
        input_registers=words,
        files={4: words},
        exception_status=0x6D,
    )
    store.diagnostic_register = 77
    return in_background(lambda: mb.open_slave("tcp://:0", {1: store}, on_frame=frames.append))


@pytest.mark.parametrize(("theirs", "ours"), code_in("Calls"))
def test_both_calls_send_the_same_and_give_the_same(theirs, ours):
    their_frames, our_frames = [], []
    with (
        slave_that_records(their_frames) as slave,
        client.ModbusTcpClient(HOST, port=slave.address[1], timeout=PATIENCE) as peer,
    ):
        their_result = eval(f"peer.{theirs}", {"peer": peer, "FileRecord": FileRecord})
        until(lambda: their_frames)
    with slave_that_records(our_frames) as slave, blocking.open_master(slave.url, timeout=PATIENCE) as master:
        our_result = eval(f"unit.{ours}", {"unit": master.unit(1), "mb": mb})
        until(lambda: our_frames)
    assert [(each.unit, each.pdu) for each in our_frames] == [(each.unit, each.pdu) for each in their_frames]
    assert our_frames[-1].pdu[0] < 0x80
    assert theirs.endswith(")") or our_result == their_result


@pytest.mark.parametrize(("arguments", "codec"), code_in("Values in registers"))
def test_a_codec_converts_as_its_arguments_do(arguments, codec):
    ours = eval(codec, {"Codec": mb.Codec})
    registers = [0xC3A4, 0x4142, 0x4344, 0x4546][: ours.registers]
    names = {"mixin": ModbusClientMixin, "DATATYPE": ModbusClientMixin.DATATYPE}
    value = eval(f"mixin.convert_from_registers({registers}, {arguments})", names)
    assert ours.decode(registers) == value
    assert ours.encode(value) == eval(f"mixin.convert_to_registers({value!r}, {arguments})", names)


def test_what_is_said_of_their_responses_and_links():
    with slave_that_records([]) as slave, client.ModbusTcpClient(HOST, port=slave.address[1]) as peer:
        response = peer.read_coils(50)
        assert response.isError() and response.exception_code == 2
        assert len(peer.read_coils(0, count=3).bits) == 8
        assert peer.report_device_id().identifier == b"\x00\xffmodbus_aio"[:-1]
    with socket.socket() as deaf:
        deaf.bind((HOST, 0))
        peer = client.ModbusTcpClient(HOST, port=deaf.getsockname()[1])
        assert peer.connect() is False
        with pytest.raises(ConnectionException):
            peer.read_coils(0)


async def times_sent(method, *arguments, **settings):
    """By pymodbus and by us, to a device that never answers."""
    heard = []

    async def silent(reader, writer):
        while True:
            heard.append((await read_mbap(reader))[1])

    async with scripted_server(*[silent] * 4) as port:
        async with client.AsyncModbusTcpClient(HOST, port=port) as peer:
            peer.ctx.comm_params.timeout_connect = 0.02
            with pytest.raises(ModbusIOException):
                await getattr(peer, method)(*arguments[: 1 if "read" in method else 2])
        async with mb.open_master(f"tcp://:{port}", timeout=0.02, **settings) as master:
            with pytest.raises(mb.ResponseTimeout):
                await getattr(master.unit(2), method)(*arguments)
            sent = master.counters.frames_sent
    return heard.count(1), sent


@asynccontextmanager
async def their_server(context):
    peer = server.ModbusTcpServer(context, address=(HOST, 0))
    await peer.serve_forever(background=True)
    try:
        async with mb.open_master(f"tcp://:{peer.transport.sockets[0].getsockname()[1]}") as master:
            yield master
    finally:
        await peer.shutdown()


async def refusal(master, unit):
    with pytest.raises(mb.ExceptionResponse) as caught:
        await master.unit(unit, timeout=PATIENCE).read_holding_registers(0, 1)
    return f"{caught.value.code:02X}"


async def test_the_defaults():
    device = SimDevice(1, [SimData(0, values=[7], datatype=DataType.REGISTERS)])
    async with (
        their_server(device) as to_theirs,
        mb.open_slave("tcp://:0", {1: mb.DataStore()}) as slave,
        mb.open_master(slave.url) as to_ours,
    ):
        lacking = await refusal(to_theirs, 9), await refusal(to_ours, 9)
        hosts = default(server.ModbusTcpServer, "address")[0], slave.address[0]
    serial, timeout = client.ModbusSerialClient, default(client.ModbusTcpClient, "timeout")
    found = {
        "Parity": (default(serial, "parity"), parse_endpoint("rtu://p").parity),
        "Stop bits without parity": (
            default(serial, "stopbits"),
            parse_endpoint("rtu://p?parity=N").stopbits,
        ),
        "Data bits with ASCII framing": (default(serial, "bytesize"), parse_endpoint("ascii://p").bytesize),
        "Seconds to wait for a reply": (timeout, default(mb.open_master, "timeout")),
        "Seconds to wait for a connection": (timeout, parse_endpoint("tcp://:1").connect_timeout),
        "Times that an unanswered read is sent": await times_sent("read_coils", 0, 1),
        "Times that an unanswered write is sent": await times_sent("write_register", 0, 1),
        "Where a server listens if no host is given": [
            {"": "all addresses", HOST: "loopback"}[h] for h in hosts
        ],
        "A TCP server's exception for a unit that it lacks": lacking,
    }
    assert {
        row[0]: [cell.strip("`") for cell in row[1:3]] for row in table(PAGE, "Defaults that differ")
    } == {
        name: [each if isinstance(each, str) else f"{each:g}" for each in pair]
        for name, pair in found.items()
    }
    assert await times_sent("write_register", 0, 1, retries=3, retry_writes=True) == (4, 4)
    assert default(server.ModbusSerialServer, "broadcast_enable") is False


async def test_where_their_data_stores_put_values():
    block = datastore.ModbusSequentialDataBlock(1, [7, 8])
    async with their_server(datastore.ModbusServerContext(datastore.ModbusDeviceContext(hr=block))) as master:
        assert await master.unit(1, timeout=PATIENCE).read_holding_registers(0, 2) == [7, 8]
    async with their_server(SimDevice(1, [SimData(5, values=[7], datatype=DataType.REGISTERS)])) as master:
        unit = master.unit(1, timeout=PATIENCE)
        assert await unit.read_holding_registers(5, 1) == await unit.read_input_registers(5, 1) == [7]
