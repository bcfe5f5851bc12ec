import math
import struct
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from modbus_aio import Codec


def registers(text):
    return [int(word, 16) for word in text.split()]


@pytest.mark.parametrize(
    ("codec", "words", "value"),
    [
        (Codec("uint16"), "06FE", 1790),
        (Codec("uint16", order="CDAB"), "06FE", 1790),
        (Codec("uint16", order="BA"), "FE06", 1790),
        (Codec("int16"), "FFFE", -2),
        (Codec("uint8"), "00FE", 254),
        (Codec("int8"), "00FE", -2),
        (Codec("uint32"), "1234 5678", 305419896),
        (Codec("uint32", order="CDAB"), "5678 1234", 305419896),
        (Codec("uint32", order="BADC"), "3412 7856", 305419896),
        (Codec("uint32", order="dcba"), "7856 3412", 305419896),
        (Codec("uint32", order="BCDA"), "3456 7812", 305419896),
        (Codec("int32", order="CD AB"), "FFFE FFFF", -2),
        (Codec("float32"), "4084 0800", 4.1259765625),
        (Codec("float32", order="CDAB"), "0800 4084", 4.1259765625),
        (Codec("float32", order="CDABGHEF"), "0800 4084", 4.1259765625),
        (Codec("float32"), "FF80 0000", -math.inf),
        (Codec("float64"), "4010 8000 0020 0000", 4.125000001862645),
        (Codec("float64", order="CDABGHEF"), "8000 4010 0000 0020", 4.125000001862645),
        (Codec("float64", order="GHEFCDAB"), "0000 0020 8000 4010", 4.125000001862645),
        (Codec("uint64"), "4010 8000 0020 0000", 4616330355545210880),
        (Codec("uint64", order="CDABGHEF"), "8000 4010 0000 0020", 4616330355545210880),
        (Codec("uint64", order="DCBA"), "0807 0605 0403 0201", 0x0102030405060708),
        (Codec("uint64", order="BADC"), "0201 0403 0605 0807", 0x0102030405060708),
        (Codec("uint64"), "FFFF FFFF FFFF FFFF", 2**64 - 1),
        (Codec("int64"), "8000 0000 0000 0000", -(2**63)),
        (Codec("uint16", scale=0.1), "0003", 0.3),
        (Codec("int16", scale=0.01, offset=-273.15), "7283", 20.0),
        (Codec("uint64", scale=10), "0100 0000 0000 0001", 10 * (2**56 + 1)),
        (Codec("uint16", scale=-1, offset=5), "0002", 3),
        (Codec("float32", scale=1000), "4084 0800", 4125.9765625),
        (Codec("bool"), "0001", True),
        (Codec("uint32", bit=16), "0001 0000", True),
        (Codec("uint32", bit=16, order="CDAB"), "0000 0001", True),
        (Codec("uint16", bits="4-6"), "0050", 5),
        (Codec("int16", bits="7:4"), "00F0", -1),
        (Codec("uint16", enum={0: "off", 1: "on"}), "0001", "on"),
        (Codec("uint16", enum={0: "off", 1: "on"}), "0007", 7),
        (Codec("bool", bit=3, enum={0: "shut", 1: "open"}), "0008", "open"),
        (Codec("string[5]"), "4142 4300 0000", "ABC"),
        (Codec("string[4]", order="BADC"), "4241 4443", "ABCD"),
        (Codec("string"), "6DC2 B300", "m³"),
        (Codec("string[2]", encoding="latin-1"), "6DB3", "m³"),
        (Codec("bytes[3]"), "0100 FF00", b"\x01\x00\xff"),
    ],
)
def test_literal_registers(codec, words, value):
    decoded = codec.decode(registers(words))
    assert (decoded, type(decoded)) == (value, type(value))
    assert codec.decode(bytes.fromhex(words)) == value
    assert codec.encode(value) == registers(words)


def test_the_order_applies_to_each_value_and_not_to_the_list():
    assert Codec("uint32", order="CDAB").decode_all([2, 1, 4, 3]) == [0x10002, 0x30004]


def test_strings_end_at_their_padding_and_lose_no_byte():
    assert Codec("string").decode(b"AB  \0X") == "AB"
    assert Codec("string").decode(b"A\xff") == "A\\xff"


def test_part_of_a_register_keeps_the_rest():
    assert Codec("uint16", bits="4-6").encode(2, into=[0xFFFF]) == [0xFFAF]
    assert Codec("uint32", bit=0, order="CDAB").encode(False, into=[0xFFFF, 0xFFFF]) == [0xFFFE, 0xFFFF]
    assert Codec("uint8").encode(1, into=[0xABCD]) == [0xAB01]


@pytest.mark.parametrize(
    ("codec", "value", "cause"),
    [
        (Codec("uint16"), 65536, "0 to 65535"),
        (Codec("uint16"), -1, "0 to 65535"),
        (Codec("int16"), 32768, "-32768 to 32767"),
        (Codec("uint64"), 2**64, "does not fit"),
        (Codec("uint16"), 1.5, "nearest values are 1 and 2"),
        (Codec("uint16", scale=0.1), 23.456, "23.4 and 23.5"),
        (Codec("uint16", scale=0.1), 6553.6, "0.0 to 6553.5"),
        (Codec("uint16", scale=1000), 1400, "1000 and 2000"),
        (Codec("uint16"), math.nan, "finite"),
        (Codec("int32"), math.inf, "finite"),
        (Codec("float32"), 1e39, "too large"),
        (Codec("float64", scale=0.001), 1e308, "too large"),
        (Codec("float64"), 10**400, "too large"),
        (Codec("uint16", bits="4-6"), 8, "0 to 7"),
        (Codec("bool"), 2, "0 to 1"),
        (Codec("uint16", enum={0: "off"}), "of", "none of 'off'"),
        (Codec("string[2]"), "m³", "3 bytes do not fit"),
        (Codec("bytes[2]"), b"1", "1 bytes do not fit"),
    ],
)
def test_what_does_not_fit_is_an_error(codec, value, cause):
    with pytest.raises(ValueError, match=cause):
        codec.encode(value)


@pytest.mark.parametrize(
    ("name", "value"), [("uint16", "1"), ("float32", None), ("string", 1), ("bytes", "a")]
)
def test_a_value_of_another_kind_is_a_type_error(name, value):
    with pytest.raises(TypeError):
        Codec(name).encode(value)


def test_a_step_that_keeps_every_digit_is_accepted():
    assert Codec("uint16", scale=0.1).encode(0.1 + 0.2) == [3]
    assert Codec("uint16", scale=0.1).encode(Decimal("2.5")) == [25]
    assert Codec("uint16", scale=100 / 27648).encode(50.1) == [13852]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"type": "floot"}, "unknown type"),
        ({"type": "Float Inverse"}, "makers disagree"),
        ({"type": "float64", "order": "CDAB"}, "GHEFCDAB or CDABGHEF"),
        ({"type": "float32", "order": "AABB"}, "pattern"),
        ({"type": "uint16", "scale": 0}, "not be 0"),
        ({"type": "uint16", "scale": math.nan}, "finite"),
        ({"type": "uint16", "bit": 16}, "0 to 15"),
        ({"type": "float32", "bit": 1}, "from an integer"),
        ({"type": "string", "scale": 2}, "only numbers"),
        ({"type": "string[3]", "order": "BA"}, "even"),
        ({"type": "string", "encoding": "zlib"}, "unknown encoding"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Codec(**arguments)


@pytest.mark.parametrize("words", [[1], [1, 2, 3], [1, 2, 3, 4], []])
def test_the_wrong_number_of_registers_is_an_error(words):
    with pytest.raises(ValueError, match="float32"):
        Codec("float32").decode(words)


@pytest.mark.parametrize(
    ("alias", "name"),
    [("FLOAT", "float32"), ("Real", "float32"), ("LREAL", "float64"), ("U16", "uint16"), ("WORD", "uint16"),
     ("INT", "int16"), ("DINT", "int32"), ("UDINT", "uint32"), ("Unsigned short", "uint16"),
     ("uint32_t", "uint32"), ("S64", "int64"), ("STRING(16)", "string[16]"), ("Float 32", "float32")],
)  # fmt: skip
def test_the_usual_type_names(alias, name):
    assert Codec(alias).type == name


@given(st.permutations("ABCDEFGH"), st.integers(-(2**63), 2**63 - 1))
def test_any_pattern_puts_each_byte_where_its_letter_is(letters, number):
    named = dict(zip("ABCDEFGH", struct.pack(">q", number), strict=True))
    wire = bytes(named[letter] for letter in letters)
    codec = Codec("int64", order="".join(letters))
    assert codec.decode(wire) == number
    assert struct.pack(">4H", *codec.encode(number)) == wire


@given(
    st.integers(0, 65535), st.sampled_from([0.1, 0.001, 3, 100 / 27648, -0.25]), st.sampled_from([0, -273.15])
)
def test_what_was_read_can_be_written_back(raw, scale, offset):
    codec = Codec("uint16", scale=scale, offset=offset)
    assert codec.encode(codec.decode([raw])) == [raw]


def test_a_decimal_keeps_all_its_digits():
    registers = Codec("uint64", scale=0.001).encode(Decimal("123456789012345.678"))
    assert Codec("uint64").decode(registers) == 123456789012345678
