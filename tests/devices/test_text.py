import random
import struct
from contextlib import suppress

from modbus_aio._devices.text import shortest


def by_trying_each_length(value):
    for digits in range(1, 10):
        with suppress(OverflowError):
            if struct.pack("f", rounded := float(f"{value:.{digits}g}")) == struct.pack("f", value):
                return rounded
    return value


def test_a_float32_gets_the_fewest_digits_that_give_its_bits():
    dice = random.Random(1)
    edges = [
        (exponent << 23) + step for exponent in range(256) for step in (-2, -1, 0, 1) if exponent or step >= 0
    ]
    patterns = [*edges, *range(300), *(dice.getrandbits(32) for _ in range(3000))]
    decimals = (
        float(f"{dice.randrange(10 ** dice.randint(1, 7))}e{dice.randint(-45, 31)}") for _ in range(3000)
    )
    for data in (
        *(struct.pack("I", each) for each in patterns),
        *(struct.pack("f", each) for each in decimals),
    ):
        (value,) = struct.unpack("f", data)
        assert repr(shortest(value, "float32")) == repr(by_trying_each_length(value))


def test_a_value_that_is_no_float32_keeps_its_digits():
    assert [shortest(each, "float32") for each in (0.1 + 0.2, 1e300, None)] == [0.1 + 0.2, 1e300, None]
