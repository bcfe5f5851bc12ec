"""`decode_exchange`: the points in other masters' reads and writes."""

import pytest

import modbus_aio as mb

POINTS = """
enums.units = { 0 = "L", 1 = "kg" }
blocks.status = { address = 30, count = 2 }
[points]
power = { address = 0, type = "int16", exponent_from = "exponent", units = "W" }
exponent = { address = 1, type = "int16", hidden = true }
flow = { address = 2, type = "uint16", sign_from = "reverse" }
reverse = { address = 3, type = "uint16", hidden = true }
total = { address = 4, type = "uint32", units_from = "unit" }
unit = { address = 6, type = "uint16", enum = "units", hidden = true }
sum = { sum = ["flow", "total"] }
level = { address = 10, type = "uint16", invalid = [65535], clamp = [0, 100] }
command = { address = 11, type = "uint16", access = "w" }
pump = { table = "coils", address = 1, type = "bool" }
state = { block = "status", byte = 2, type = "uint16" }
"""


def decoded(tmp_path, request, reply=None, points=POINTS):
    (file := tmp_path / "device.toml").write_text(f"format = 1\n{points}")
    pdus = [each and bytes.fromhex(each) for each in (request, reply)]
    return {name: str(each) for name, each in mb.decode_exchange(mb.load_profile(file), *pdus).items()}


@pytest.mark.parametrize(
    ("request_", "reply", "expected"),
    [
        ("03 0000 0002", "03 04 00D7 FFFF", {"power": "21.5 W"}),
        ("03 0000 0001", "03 02 00D7", {}),
        ("03 0002 0001", "03 02 0005", {}),
        ("03 0002 0003", "03 06 0005 0001 0000", {"flow": "-5"}),
        ("03 0002 0004", "03 08 0005 0001 0000 0007", {"flow": "-5", "total": "7", "sum": "2"}),
        ("03 0004 0003", "03 06 0000 0007 0001", {"total": "7 kg"}),
        ("04 0004 0003", "04 06 0000 0007 0001", {}),
        ("03 000A 0002", "03 04 00C8 0001", {"level": "100"}),
        ("10 000A 0002 04 00C8 0001", None, {"level": "200", "command": "1"}),
        ("10 000A 0002 04 00C8 0001", "10 000A 0002", {}),
        ("06 0000 00D7", None, {}),
        ("17 000A 0001 000B 0001 02 0009", None, {"command": "9"}),
        ("17 000A 0001 000B 0001 02 0009", "17 02 0003", {"level": "3"}),
        ("16 000A 00FF 0100", None, {}),
        ("01 0000 0003", "01 01 02", {"pump": "True"}),
        ("05 0001 0000", None, {"pump": "False"}),
        ("0F 0000 0002 01 02", None, {"pump": "True"}),
        ("03 001E 0002", "03 04 0000 0004", {"state": "4"}),
        ("03 001E 0003", "03 06 0000 0004 0000", {}),
        ("03 000A 0001", None, {}),
        ("03 000A 0001", "83 02", {}),
        ("03 000A 0001", "03 04 0001 0002", {}),
        ("03 000A 0001", "03", {}),
        ("03 000A", "03 02 0001", {}),
    ],
)
def test_only_whole_values_are_given(tmp_path, request_, reply, expected):
    assert decoded(tmp_path, request_, reply) == expected


def test_an_invalid_code_is_no_value(tmp_path):
    assert "not available" in decoded(tmp_path, "03 000A 0001", "03 02 FFFF")["level"]


def test_one_address_for_each_value(tmp_path):
    points = 'settings.addressing = "value"\npoints.flow = { address = 7, type = "float32" }'
    assert decoded(tmp_path, "03 0007 0001", "03 04 C41C 6000", points) == {"flow": "-625.5"}
    assert decoded(tmp_path, "03 0007 0002", "03 04 C41C 6000", points) == {}
