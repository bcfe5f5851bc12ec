"""What only a real port's driver does, played by a stand-in. `make test-drivers` has Linux's own."""

import asyncio
import fcntl
import os
import termios
import threading
from array import array

import pytest
import serial

import modbus_aio as mb
from modbus_aio.testing import VirtualLine

from ...support.bench import filled_store
from ...support.clock import on_virtual_clock, until
from ...support.driver import (
    ENABLED,
    RTS_AFTER_SEND,
    RTS_ON_SEND,
    RX_DURING_TX,
    TERMINATE,
    Driver,
    is_exclusive,
)
from ...support.terminal import Adapter

HIGH, LOW = ENABLED | RTS_ON_SEND, ENABLED | RTS_AFTER_SEND


@pytest.fixture
async def adapter(clean_loop, tmp_path):
    with Adapter(tmp_path / "port") as adapter:
        yield adapter


async def test_a_port_is_exclusive_for_as_long_as_it_is_open(adapter, monkeypatch):
    Driver(monkeypatch)
    async with mb.open_master(adapter.url):
        assert is_exclusive(adapter.port_fd)
        with pytest.raises(mb.LinkError, match="busy"):
            await mb.open_master(adapter.url)
        assert is_exclusive(adapter.port_fd)
    assert not is_exclusive(adapter.port_fd)
    with pytest.raises(mb.LinkError, match="rs485=software"):
        await mb.open_master(f"{adapter.url}?rs485=true")
    assert not is_exclusive(adapter.port_fd)


async def test_a_pseudo_terminal_is_not_locked_since_a_killed_program_would_leave_it_so(adapter):
    async with mb.open_master(adapter.url):
        assert not is_exclusive(adapter.port_fd)


@pytest.mark.parametrize(
    ("options", "driver", "words"),
    [
        ("baud=230400", {"rate": 9600}, "baud=9600 in place of 230400"),
        ("baud=76800", {"base": 115200}, "baud=57600 in place of 76800"),
        ("parity=E", {"drops": termios.PARENB}, "parity=N in place of E"),
        ("parity=M", {"drops": serial.serialposix.CMSPAR}, "parity=O in place of M"),
        (
            "baud=250000&parity=O",
            {"rate": 9600, "drops": termios.PARENB},
            "250000 and parity=N in place of O",
        ),
    ],
)
async def test_a_changed_setting_is_a_warning_and_is_in_each_timeout(
    adapter, monkeypatch, caplog, options, driver, words
):
    Driver(monkeypatch, **driver)
    async with mb.open_master(f"{adapter.url}?{options}", timeout=5, retries=0) as master:
        assert [record.levelname for record in caplog.records if words in record.message] == ["WARNING"]
        assert await master.unit(17).read_holding_registers(0, 1) == [17000]
        adapter.answers = False
        for unit in (1, 2):
            with pytest.raises(mb.ResponseTimeout, match=words):
                await master.unit(unit, timeout=0.02).read_holding_registers(0, 1)


async def test_a_slave_warns_of_lost_data_bits(adapter, monkeypatch, caplog):
    Driver(monkeypatch, drops=termios.CSIZE)
    async with mb.open_slave(f"ascii://{adapter.link}", {17: filled_store()}):
        assert "bytesize=8 in place of 7" in caplog.text


@pytest.mark.parametrize("driver", [None, {}, {"base": 115200}, {"rate": 14423}])
@pytest.mark.parametrize("parity", "NEOMS")
async def test_no_false_warning(adapter, monkeypatch, caplog, driver, parity):
    if driver is not None:
        Driver(monkeypatch, **driver)
    async with mb.open_master(f"ascii://{adapter.link}?baud=14400&parity={parity}"):
        assert not caplog.records


async def test_a_custom_rate_never_goes_through_tcsetattr(adapter, monkeypatch):
    Driver(monkeypatch)
    for rate in (250000, 74880, 9600):
        async with mb.open_master(f"{adapter.url}?baud={rate}"):
            settings = array("I", [0] * 11)
            fcntl.ioctl(adapter.port_fd, serial.serialposix.TCGETS2, settings)
        assert settings[10] == rate
        assert settings[0] & termios.INPCK


@pytest.mark.parametrize(
    ("board", "options", "while_open", "after"),
    [
        ([0, 0, 0], "", [HIGH, 0, 0], [0, 0, 0]),
        ([LOW | TERMINATE, 1, 2], "", [LOW | TERMINATE, 1, 2], [LOW | TERMINATE, 1, 2]),
        ([LOW, 0, 0], "&rts=off", [HIGH, 0, 0], [LOW, 0, 0]),
        ([HIGH, 0, 0], "&rts=on&echo=true", [LOW | RX_DURING_TX, 0, 0], [HIGH, 0, 0]),
        ([RTS_AFTER_SEND, 0, 0], "", [LOW, 0, 0], [LOW, 0, 0]),
    ],
)
async def test_rs485_keeps_the_boards_polarity_unless_told(
    adapter, monkeypatch, board, options, while_open, after
):
    driver = Driver(monkeypatch, rs485=board)
    async with mb.open_master(f"{adapter.url}?rs485=true{options}"):
        assert driver.rs485 == while_open
    assert driver.rs485 == after


@pytest.mark.parametrize(
    ("options", "rts", "dtr"), [("", True, True), ("rts=off", False, True), ("dtr=off", True, False)]
)
async def test_rts_and_dtr(adapter, monkeypatch, options, rts, dtr):
    driver = Driver(monkeypatch)
    async with mb.open_master(f"{adapter.url}?{options}", timeout=5) as master:
        await master.unit(17).read_holding_registers(0, 1)
    assert (driver.rts, driver.dtr) == ([rts], [dtr])


@pytest.mark.parametrize(("options", "listening"), [("", False), ("&rts=on", True)])
async def test_software_direction_holds_rts_until_the_last_bit(adapter, monkeypatch, options, listening):
    driver = Driver(monkeypatch)
    termios.tcsetattr(
        adapter.port_fd,
        0,
        [0, 0, termios.HUPCL | termios.CREAD | termios.CS8, *termios.tcgetattr(adapter.port_fd)[3:]],
    )
    async with mb.open_master(f"{adapter.url}?baud=1200&rs485=software{options}", timeout=5) as master:
        assert set(driver.rts) == {listening}
        driver.rts.clear()
        assert await master.unit(17).read_holding_registers(0, 1) == [17000]
        await until(lambda: driver.rts == [not listening, listening])
        (began, thread), (ended, _) = driver.switches[-2:]
        assert ended - began >= 8 * 11 / 1200
        assert thread is not threading.current_thread()

        driver.shifting = True
        await master.unit(17).read_holding_registers(1, 1)
        await asyncio.sleep(0.15)
        assert driver.rts[2:] == [not listening]
        driver.shifting = False
        await master.broadcast.write_register(0, 1)
    assert driver.rts == [not listening, listening] * 3
    assert bool(termios.tcgetattr(adapter.port_fd)[2] & termios.HUPCL) != listening


async def test_software_direction_frees_the_line_when_the_port_is_stuck(adapter, monkeypatch):
    driver, adapter.answers = Driver(monkeypatch), False
    async with mb.open_master(f"{adapter.url}?rs485=software", timeout=60, retries=0) as master:
        driver.queued = 8
        with pytest.raises(mb.LinkError, match="stopped sending"):
            await master.unit(17).read_holding_registers(0, 1)
        assert driver.rts[-1] is False


async def test_software_direction_needs_an_rts_line(adapter):
    with pytest.raises(mb.LinkError, match="no RTS line"):
        await mb.open_master(f"{adapter.url}?rs485=software")


async def test_closing_gives_up_on_a_stuck_port_and_drops_its_bytes(adapter, monkeypatch):
    driver = Driver(monkeypatch)
    async with mb.open_master(adapter.url):
        driver.queued = 8
    assert driver.queued == 0


async def test_closing_waits_for_a_port_that_is_still_sending(adapter, monkeypatch):
    driver = Driver(monkeypatch)
    master = await mb.open_master(f"{adapter.url}?baud=300")
    driver.queued = 200
    closing = asyncio.create_task(master.close())
    await asyncio.sleep(0.1)
    assert driver.queued and not closing.done()
    driver.queued = 0
    await closing


@pytest.mark.parametrize("path", ["/dev/ttyUSB987", "/dev/ttyACM987"])
async def test_a_missing_usb_adapter_suggests_its_lasting_name(path):
    assert not os.path.exists(path)
    with pytest.raises(mb.LinkError, match=r"no such port.*/dev/serial/by-id/"):
        await mb.open_master(f"rtu://{path}")


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (
            "FileNotFoundError(2, 'Das System kann die angegebene Datei nicht finden.', None, 2)",
            "no such port",
        ),
        ("PermissionError(13, 'Access is denied.', None, 5)", "busy"),
        ("PermissionError(13, 'Sharing violation.', None, 32)", "busy"),
        ("OSError(22, 'The semaphore timeout period has expired.', None, 121)", "semaphore timeout"),
    ],
)
async def test_the_cause_is_found_in_pyserials_words_for_windows(monkeypatch, error, words):
    def refuse(port):
        raise serial.SerialException(f"could not open port 'COM3': {error}")

    monkeypatch.setattr(serial.Serial, "open", refuse)
    with pytest.raises(mb.LinkError, match=words):
        await mb.open_master("rtu://COM3")


@pytest.mark.parametrize("batch", [4, 8, 14])
@pytest.mark.parametrize("count", [6, 10, 60, 125])
@on_virtual_clock
async def test_strict_timing_behind_a_fifo_names_the_cure(batch, count):
    async with (
        VirtualLine(2400, paced=True, batch=batch) as line,
        mb.open_slave("rtu://a?baud=2400&slack=0.2", {17: filled_store()}, connect=line.node().connect),
        mb.open_master("rtu://b?baud=2400&timing=strict", connect=line.node().connect, retries=0) as master,
    ):
        with pytest.raises(mb.ModbusError, match="rx_trig_bytes") as caught:
            await master.unit(17).read_holding_registers(0, count)
    assert "wiring" not in str(caught.value)
