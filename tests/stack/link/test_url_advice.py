"""What is no URL gets the URL that was meant, and what does not belong in one is told where to go."""

import ast
import inspect
import re
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import modbus_aio as mb
from modbus_aio._stack.link.urls import parse_endpoint

from ...support.terminal import Adapter


def complaint(given):
    with pytest.raises(ValueError if isinstance(given, str) else TypeError) as caught:
        parse_endpoint(given)
    return str(caught.value)


def offered(message):
    found = re.search(r"; use ('.*?')(, and |$)", message)
    return found and ast.literal_eval(found[1])


@pytest.mark.parametrize(
    ("given", "url"),
    [
        ("COM3", "rtu://COM3"),
        ("com12:", "rtu://COM12"),
        (r"\\.\COM12", "rtu://COM12"),
        ("COM3:9600", "rtu://COM3?baud=9600"),
        ("rtu://COM3:9600", "rtu://COM3?baud=9600"),
        ("/dev/ttyUSB0", "rtu:///dev/ttyUSB0"),
        ("ttyUSB0?baudrate=9600&parity=N", "rtu:///dev/ttyUSB0?baud=9600&parity=N"),
        ("/dev/serial/by-path/pci-0:14.0-usb-0:1:1.0", "rtu:///dev/serial/by-path/pci-0:14.0-usb-0:1:1.0"),
        (Path("/dev/ttyUSB0"), "rtu:///dev/ttyUSB0"),
        (Path("what?"), "rtu://./what%3F"),
        (b"tcp://meter", "tcp://meter"),
        ("192.0.2.1:502", "tcp://192.0.2.1:502"),
        ("meter.example", "tcp://meter.example"),
        ("meter:802", "tls://meter:802"),
        ("serial:502", "tcp://serial:502"),
        ("::1", "tcp://[::1]"),
        ("[::1]:5020", "tcp://[::1]:5020"),
        (("meter", 5020), "tcp://meter:5020"),
        (("::1", 502, 0, 0), "tcp://[::1]:502"),
        (ip_address("192.0.2.1"), "tcp://192.0.2.1"),
        ("serial:///dev/ttyUSB0?baudrate=9600", "rtu:///dev/ttyUSB0?baud=9600"),
        ("serial://dev/ttyUSB0?method=ascii", "ascii:///dev/ttyUSB0"),
        ("serial://COM3", "rtu://COM3"),
        ("serial://adapter", "rtu://adapter"),
        ("socket://converter:4001", "rtu+tcp://converter:4001"),
        ("rtu://socket://converter:4001", "rtu+tcp://converter:4001"),
        ("ascii://converter:4001", "ascii+tcp://converter:4001"),
        ("tcp://converter?framer=rtu&port=4001", "rtu+tcp://converter:4001"),
        ("rtuovertcp://converter:4001", "rtu+tcp://converter:4001"),
        ("modbus://meter", "tcp://meter"),
        ("modbus:///dev/ttyS0", "rtu:///dev/ttyS0"),
        ("modbus+udp://meter:502/", "udp://meter:502"),
        ("ssl://meter?cafile=ca.pem", "tls://meter?ca=ca.pem"),
        ("tcp:meter:502", "tcp://meter:502"),
        ("tcp:/meter:502", "tcp://meter:502"),
        ("tcp//meter", "tcp://meter"),
        ("tcp:///192.0.2.1", "tcp://192.0.2.1"),
        ("rtu:/dev/ttyUSB0", "rtu:///dev/ttyUSB0"),
        ("tcp:///dev/ttyUSB0", "rtu:///dev/ttyUSB0"),
        ("rtu://port?baudrate=9600", "rtu://port?baud=9600"),
        ("rtu://COM3?Baud=9600&xonxoff=0", "rtu://COM3?baud=9600"),
        ("tcp://:5020?timeout=3", "tcp://:5020"),
        ("tls://meter?timeout=3", "tls://meter"),
        ("", None),
        (None, None),
        (502, None),
        ("two words", None),
        ("::1:502", None),
        ("rfc2217://converter:4001", None),
        ("tcp://meter?baud=9600", None),
    ],
)
def test_the_url_that_was_meant(given, url):
    assert offered(complaint(given)) == url


@given(st.lists(st.sampled_from([*"/:?&=%[].@ 5\0é", "rtu", "tcp", "://", "COM3", "unit", "port", "00"])))
def test_whatever_is_offered_is_a_url(parts):
    with suppress(pytest.fail.Exception):
        if url := offered(complaint("".join(parts))):
            assert parse_endpoint(url).scheme == url.partition("://")[0]


@pytest.mark.parametrize("opener", [mb.open_master, mb.open_slave])
def test_every_argument_is_sent_to_its_call(opener):
    for name, parameter in inspect.signature(opener).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY:
            message = complaint(f"tcp://meter?{name}=3")
            call = re.search(rf"pass {name}=3 to (\w+)$", message)[1]
            assert name in inspect.signature(getattr(mb, call)).parameters
            assert "did you mean" not in message


def test_an_unknown_argument_is_pythons_own_error():
    with pytest.raises(TypeError, match="unexpected keyword argument 'baudrate'"):
        mb.open_master("rtu://COM3", baudrate=9600)


async def followed(given):
    """Does as the message says, and reads a register."""
    message = complaint(given)
    arguments = {name: ast.literal_eval(text) for name, text in re.findall(r"pass (\w+)=(\S+) to", message)}
    unit = re.search(r"master\.unit\((\w+)\)", message)
    async with mb.open_master(offered(message), **arguments) as master:
        return await master.unit(ast.literal_eval(unit[1]) if unit else 17).read_holding_registers(0, 1)


async def test_the_advice_works_on_a_network():
    units = {each: mb.DataStore(holding_registers={0: [each]}) for each in (5, 17)}
    async with mb.open_slave("tcp://:0", units) as slave, mb.open_slave("rtu+tcp://:0", units) as converter:
        place = slave.url.removeprefix("tcp://")
        host, port = place.split(":")
        for mistake in (place, (host, int(port)), f"modbus://{place}", f"{slave.url}?timeout=2.5&lazy=false"):
            assert await followed(mistake) == [17]
        for mistake in (f"{place}/5", f"{place}?slave=05&retries=1", f"{slave.url}?unit=0x05&timeout=3s"):
            assert await followed(mistake) == [5]
        assert await followed(converter.url.replace("rtu+tcp", "socket")) == [17]


async def test_the_advice_works_on_a_port(tmp_path):
    with Adapter(tmp_path / "port") as adapter:
        for mistake in (adapter.link, str(adapter.link), f"serial://{adapter.link}?baudrate=9600&timeout=3"):
            assert await followed(mistake) == [17000]
        for path in (adapter.link, adapter.link.resolve()):
            with pytest.raises(mb.LinkError, match="three slashes") as caught:
                await mb.open_master(f"rtu:/{path}?baud=9600")
            assert offered(str(caught.value)) == f"rtu://{path}?baud=9600"
            async with mb.open_master(offered(str(caught.value))) as master:
                assert await master.unit(17).read_holding_registers(0, 1) == [17000]


@pytest.mark.parametrize(
    ("given", "url"),
    [
        ("ascii://ttyGONE?baud=1200", "ascii:///dev/ttyGONE?baud=1200"),
        ("rtu:///COM3", "rtu://COM3"),
        ("rtu://127.0.0.1?parity=N", "rtu+tcp://127.0.0.1"),
        ("rtu://com3", None),
        ("rtu://gone", None),
        ("rtu:///dev/ttyGONE", None),
    ],
)
async def test_a_missing_port_whose_name_is_mistaken(given, url):
    with pytest.raises(mb.LinkError, match="no such port") as caught:
        await mb.open_master(given)
    assert offered(str(caught.value)) == url
