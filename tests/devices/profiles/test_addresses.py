import pytest

from modbus_aio import wire_address


@pytest.mark.parametrize(
    ("arguments", "place"),
    [
        ((40001, "wire"), ("holding_registers", 40001)),
        ((40002, "1-based"), ("holding_registers", 0x9C41)),
        ((1, "1-based", "coils"), ("coils", 0)),
        ((40001, "40001"), ("holding_registers", 0)),
        ((30108, "40001", "input"), ("input_registers", 107)),
        ((10001, "40001"), ("discrete_inputs", 0)),
        ((1, "40001"), ("coils", 0)),
        ((465536, "40001"), ("holding_registers", 65535)),
        ((300001, "400001"), ("input_registers", 0)),
        ((10001, "400001"), ("coils", 10000)),
    ],
)
def test_numbering(arguments, place):
    assert wire_address(*arguments) == place


@pytest.mark.parametrize(
    "arguments",
    [(0, "1-based"), (65536, "wire"), (40000, "40001"), (20001, "40001"), (465537, "400001"),
     (40001, "40001", "input"), (1, "modicon"), (1, "wire", "3")],
)  # fmt: skip
def test_impossible_numbers(arguments):
    with pytest.raises(ValueError):
        wire_address(*arguments)


def test_numbers_like_40001_are_wire_addresses_unless_chosen(load):
    text = "name,address,type\na,40001,u16\nb,30002,u16"
    assert [each.address for each in load(text).points.values()] == [40001, 30002]
    points = load(text, numbering=40001).points.values()
    assert [(each.table, each.address) for each in points] == [
        ("holding_registers", 0),
        ("input_registers", 1),
    ]
