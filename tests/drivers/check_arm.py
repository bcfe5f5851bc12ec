"""The PL011, which is the Raspberry Pi's UART, and the only one in QEMU whose driver has RS-485."""

import pytest

from ..support.driver import ENABLED, RTS_AFTER_SEND, RTS_ON_SEND

ARCHITECTURE = "arm64"
PORT = "/dev/ttyAMA0"
HIGH, LOW = ENABLED | RTS_ON_SEND, ENABLED | RTS_AFTER_SEND


@pytest.mark.parametrize(
    ("board", "options", "while_open"),
    [(0, "", HIGH), (LOW, "", LOW), (LOW, "&rts=off", HIGH), (HIGH, "&rts=on", LOW)],
)
def test_rs485_keeps_the_boards_polarity_unless_told_and_is_restored(guest, board, options, while_open):
    guest("rs485", PORT, board)
    assert guest("open_master", f"rtu://{PORT}?rs485=true{options}") == []
    assert guest("rs485", PORT) == while_open
    guest("close")
    assert guest("rs485", PORT) == board


@pytest.mark.parametrize("direction", ["false", "true", "software"])
def test_our_master_with_libmodbus(guest, libmodbus, direction):
    guest("rs485", PORT, 0)
    with libmodbus("uart"):
        assert guest("open_master", f"rtu://{PORT}?slack=2&rs485={direction}") == []
        assert guest("request", "read_input_registers", 3, 4) == [17003, 17004, 17005, 17006]
