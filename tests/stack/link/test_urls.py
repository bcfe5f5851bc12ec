import pytest

import modbus_aio as mb
from modbus_aio._stack.link.urls import parse_endpoint


@pytest.mark.parametrize(
    ("url", "port", "settings"),
    [
        ("rtu:///dev/ttyUSB0", "/dev/ttyUSB0", (19200, 8, "E", 1)),
        ("ascii:///dev/ttyS0", "/dev/ttyS0", (19200, 7, "E", 1)),
        ("rtu://COM3?parity=N", "COM3", (19200, 8, "N", 2)),
        ("RTU://COM3?parity=none&stopbits=1&baud=250000", "COM3", (250000, 8, "N", 1)),
        (
            "ascii:///dev/by-path/pci-0:14.0+a%20b?parity=o&bytesize=8",
            "/dev/by-path/pci-0:14.0+a b",
            (19200, 8, "O", 1),
        ),
    ],
)
def test_serial_settings(url, port, settings):
    endpoint = parse_endpoint(url)
    assert (endpoint.host, (endpoint.baud, endpoint.bytesize, endpoint.parity, endpoint.stopbits)) == (
        port,
        settings,
    )


@pytest.mark.parametrize(
    ("url", "text"),
    [
        ("tcp://meter", "tcp://meter:502"),
        ("tls://meter/", "tls://meter:802"),
        ("udp://:5020", "udp://127.0.0.1:5020"),
        ("rtu+tcp://[::1]:0?slack=2", "rtu+tcp://[::1]:0"),
    ],
)
def test_hosts_and_ports(url, text):
    assert str(parse_endpoint(url)) == text


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("/dev/ttyUSB0", "the schemes are rtu, ascii, tcp"),
        ("socket://host:1", "the schemes are"),
        ("rtu://", "needs a port"),
        ("rtu://converter:4001", r"rtu\+tcp://"),
        ("rtu://rfc2217://host:1", r"rtu\+tcp://"),
        ("rtu://p?baudrate=9600", "did you mean baud.*valid ones are baud, parity, bytesize, stopbits, echo"),
        ("tcp://h?baud=9600", "no option 'baud'"),
        ("rtu://p?baud=fast", "baud must be a whole number"),
        ("rtu://p?baud=0", "baud must be"),
        ("rtu://p?baud", "baud must be"),
        ("rtu://p?baud=1&baud=2", "twice"),
        ("rtu://p?parity=X", "one of n, e, o"),
        ("rtu://p?bytesize=7", "RTU needs bytesize=8"),
        ("rtu://p?timing=loose", "adaptive, strict"),
        ("rtu://p?echo=maybe", "true, false"),
        ("rtu://p?t35=nan", "seconds"),
        ("rtu://p?t15=0.01", "must not decrease"),
        ("ascii://p?delimiter=ab", "one character"),
        ("tcp://h:70000", "HOST:PORT"),
        ("tcp://::1:502", "HOST:PORT"),
        ("tcp://h:502/17", "HOST:PORT"),
        ("tcp://a..b", "HOST:PORT"),
    ],
)
def test_a_bad_url_is_explained(url, words):
    with pytest.raises(ValueError, match=words):
        mb.open_master(url)
