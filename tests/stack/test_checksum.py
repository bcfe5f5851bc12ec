import array
import os
import random
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

import modbus_aio as mb

from ..support.wire import bitwise_crc


def test_the_twin_under_test_is_the_one_that_was_asked_for():
    assert os.environ.get("EXPECT_CHECKSUM_BACKEND", mb.CHECKSUM_BACKEND) == mb.CHECKSUM_BACKEND


def test_the_environment_forces_the_python_twin():
    code = "import modbus_aio as mb; print(mb.CHECKSUM_BACKEND, mb.crc16(b'123456789'))"
    environment = os.environ | {"MODBUS_AIO_PURE_PYTHON": "1"}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment).split() == [
        b"python",
        b"19255",
    ]


@pytest.mark.parametrize("kind", [bytes, bytearray, memoryview])
def test_published_values(kind):
    assert mb.crc16(kind(b"123456789")) == 0x4B37
    assert mb.crc16(kind(b"\x02\x07")) == 0x1241
    assert mb.crc16(kind(b"")) == 0xFFFF
    assert mb.lrc(kind(bytes.fromhex("1103006B0003"))) == 0x7E
    assert mb.lrc(kind(bytes.fromhex("CAAACCE3"))) == 0xDD
    assert mb.lrc(kind(b"")) == 0


def test_every_length_matches_the_bit_by_bit_reference():
    generator = random.Random(1)
    for size in [*range(300), 4099]:
        for data in (generator.randbytes(size), b"\xff" * size):
            assert mb.crc16(data) == bitwise_crc(data)
            assert (mb.lrc(data) + sum(data)) % 256 == 0


@given(st.binary(max_size=300), st.integers(0, 9), st.integers(1, 3))
def test_views_are_read_as_the_bytes_they_show(data, start, step):
    view, shown = memoryview(data)[start::step], data[start::step]
    assert (mb.crc16(view), mb.lrc(view)) == (bitwise_crc(shown), -sum(shown) % 256)


def test_a_view_of_wide_items_counts_all_their_bytes():
    words = array.array("H", [1, 2, 3])
    assert mb.crc16(memoryview(words)) == bitwise_crc(words.tobytes())


@pytest.mark.parametrize("checksum", [mb.crc16, mb.lrc])
@pytest.mark.parametrize("data", ["text", 5, None, [1, 2]])
def test_other_types_are_refused(checksum, data):
    with pytest.raises(TypeError):
        checksum(data)
