"""Linux's 8250 and ftdi_sio drivers, on QEMU's 16550 and FT232."""

import re
import subprocess
import time

import pytest

from ..support.wire import rtu
from .guest import GuestError, eventually

ARCHITECTURE = "amd64"
PORTS = {"uart": "/dev/ttyS0", "ftdi": "/dev/ttyUSB0"}
BY_ID = "/dev/serial/by-id/*"
TRIGGER = "/sys/class/tty/ttyS0/rx_trig_bytes"
# An emulated guest can pause in the middle of a frame.
SLACK = "slack=2"
both_chips = pytest.mark.parametrize("chip", PORTS)


@pytest.fixture(autouse=True)
def plugged_in(guest):
    if "ftdi" not in guest.wires:
        plug_in(guest)


def url(chip, options=""):
    return f"rtu://{PORTS[chip]}?{SLACK}&{options}"


def chip_settings(guest, chip):
    """The rate, data bits, parity and stop bits that the chip was last set to."""
    trace = guest.trace()
    if chip == "uart":
        rate, parity, bits, stop = re.findall(r"baudrate=(\d+) parity='(.)' data=(\d) stop=(\d)", trace)[-1]
    else:
        rate = re.findall(r"baud rate (\d+)", trace)[-1]
        parity, bits, stop = re.findall(r"parity (.), data bits (\d), stop bits (\d)", trace)[-1]
    return int(rate), f"{bits}{parity}{stop}"


def plug_in(guest):
    eventually(lambda: not guest("exists", BY_ID))
    guest.plug_in()
    eventually(lambda: guest("exists", BY_ID))


@both_chips
def test_our_master_with_libmodbus(guest, libmodbus, chip):
    with libmodbus(chip):
        assert guest("open_master", url(chip)) == []
        assert guest("request", "read_input_registers", 3, 125) == list(range(17003, 17128))
        guest("request", "write_registers", 10, list(range(100)))
        assert guest("request", "read_holding_registers", 10, 100) == list(range(100))
        with pytest.raises(GuestError, match="IllegalDataAddress"):
            guest("request", "read_coils", 5000, 1)


@both_chips
def test_our_slave_with_mbpoll(guest, chip):
    assert guest("open_slave", url(chip, "parity=N&echo=false")) == []
    with guest.terminal(chip) as path:
        mbpoll = ["mbpoll", "-mrtu", "-1", "-0", "-q", "-a17", "-Pnone", "-o10"]
        subprocess.run([*mbpoll, "-r1", path, "7", "8"], check=True)
        output = subprocess.check_output([*mbpoll, "-r0", "-c4", path], text=True)
    assert re.findall(r"\]:\s+(\d+)", output) == ["500", "7", "8", "503"]


@both_chips
@pytest.mark.parametrize(
    ("settings", "rate", "character"),
    [
        ("rtu://{}", 19200, "8E1"),
        ("ascii://{}?baud=2400&parity=O", 2400, "7O1"),
        ("rtu://{}?baud=115200&parity=N", 115200, "8N2"),
        ("rtu://{}?baud=14400", 14400, "8E1"),
    ],
)
def test_the_settings_reach_the_chip(guest, chip, settings, rate, character):
    assert guest("open_master", settings.format(PORTS[chip])) == []
    assert chip_settings(guest, chip) == (pytest.approx(rate, rel=0.005), character)


@pytest.mark.parametrize(("chip", "rate"), [("uart", 230400), ("uart", 76800), ("ftdi", 4000000)])
def test_a_rate_that_the_chip_did_not_get_is_named(guest, chip, rate):
    warnings = guest("open_master", url(chip, f"baud={rate}"), 0.1)
    words = f"baud={chip_settings(guest, chip)[0]} in place of {rate}"
    assert [words in each for each in warnings] == [True]
    with pytest.raises(GuestError, match=f"ResponseTimeout.*{words}"):
        guest("request", "read_coils", 0, 1)


@both_chips
def test_an_ordinary_users_mbpoll_is_kept_out_until_we_close(guest, libmodbus, chip):
    with libmodbus(chip):
        guest("open_master", url(chip))
        assert "busy" in guest("mbpoll_as_nobody", PORTS[chip])
        assert guest("request", "read_input_registers", 0, 1) == [17000]
        guest("close")
        assert "17007" in guest("mbpoll_as_nobody", PORTS[chip])


@both_chips
@pytest.mark.parametrize(
    ("options", "lines"), [("", [True, True]), ("rts=off", [False, True]), ("dtr=off", [True, False])]
)
def test_rts_and_dtr(guest, chip, options, lines):
    guest("open_master", url(chip, options))
    assert guest("modem_lines") == lines


@both_chips
@pytest.mark.parametrize("listening", [False, True])
def test_software_direction(guest, libmodbus, chip, listening):
    with libmodbus(chip):
        guest("open_master", url(chip, f"rs485=software&rts={listening}"))
        guest.trace()
        assert guest("request", "read_input_registers", 0, 1) == [17000]
        eventually(lambda: guest("modem_lines")[0] == listening)
    if chip == "uart":
        # Register 0 takes the bytes to send, and bit 1 of register 4 is RTS.
        writes = re.findall(r"serial_write write addr 0x0([04]) val 0x(..)", guest.trace())
        seen = [value if register == "0" else bool(int(value, 16) & 2) for register, value in writes]
        assert seen == [not listening, *rtu(17, "04 0000 0001").hex(" ").split(), listening]


@both_chips
def test_rs485_is_refused_by_a_driver_without_it(guest, chip):
    with pytest.raises(GuestError, match="no RS-485 direction control"):
        guest("open_master", url(chip, "rs485=true"))


def test_strict_timing_names_its_cure_and_the_cure_works(guest, request):
    """We pace the bytes, at 50 baud so that a guest can keep time.

    Linux batches only from 2400 baud up, so it is told that the chip's clock is faster than it is.
    """
    character, wire = 11 / 50, guest.wires["uart"]
    guest("set_baud_base", PORTS["uart"], 115200 * 2400 // 50)
    request.addfinalizer(lambda: guest("set_baud_base", PORTS["uart"], 115200))
    options = f"baud=2400&timing=strict&t15={2.5 * character}&t35={4.5 * character}"

    def read():
        guest("open_master", url("uart", options), 8)
        guest.begin("request", "read_input_registers", 0, 3)
        time.sleep(14 * character)
        for byte in rtu(17, "04 06 0001 0002 0003"):
            wire.sendall(bytes([byte]))
            time.sleep(character)
        try:
            return guest.finish()
        finally:
            guest("close")

    with pytest.raises(GuestError, match="rx_trig_bytes"):
        read()
    guest("write_file", TRIGGER, "1")
    assert read() == [1, 2, 3]


def test_low_latency(guest):
    timer = "/sys/bus/usb-serial/devices/ttyUSB0/latency_timer"
    guest.unplug()  # The driver remembers what earlier checks asked for.
    plug_in(guest)
    guest("write_file", timer, "16")
    assert guest("read_file", timer) == "16"
    guest("open_master", url("ftdi"))
    assert guest("read_file", timer) == "1"


def test_an_adapter_is_found_again_after_replugging(guest, libmodbus):
    guest("open_master", url("ftdi"), 30)
    guest.begin("request", "read_input_registers", 0, 1)
    assert guest.wires["ftdi"].recv(8)
    guest.unplug()
    with pytest.raises(GuestError, match="LinkError"):
        guest.finish()
    plug_in(guest)
    with libmodbus("ftdi"):
        assert guest("request", "read_input_registers", 0, 1) == [17000]


def test_an_adapter_that_returns_under_another_number_is_found_by_its_id(guest, libmodbus):
    (by_id,) = guest("exists", BY_ID)
    guest("open_master", f"rtu://{by_id}?{SLACK}")
    guest.begin("hold_up_the_loop_until", "/dev/ttyUSB1")
    time.sleep(1)
    guest.unplug()
    guest.plug_in()
    guest.finish()
    eventually(lambda: guest("exists", "/run/udev/data/c188:1") and guest("exists", BY_ID))
    with libmodbus("ftdi"):
        assert guest("request", "read_input_registers", 0, 1) == [17000]
    with pytest.raises(GuestError, match="/dev/serial/by-id/"):
        guest("open_master", url("ftdi"))
