"""What a codec's bits can mean besides a plain number: no value, flags, a time, or a number within limits."""

import math
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from modbus_aio import Codec, NotAvailable

from .test_codec import registers

ALARMS = {0: "hot", 2: "dry", 4: "reserved", 5: "reserved"}
NOON = datetime(2024, 2, 29, 12, tzinfo=UTC)


@pytest.mark.parametrize(
    ("codec", "words", "value"),
    [
        (Codec("float16"), "4A40", 12.5),
        (Codec("float16", order="BA"), "40CA", -12.5),
        (Codec("bcd"), "0153", 153),
        (Codec("bcd8"), "0099", 99),
        (Codec("bcd32", order="CDAB", scale=0.01), "5678 1234", 123456.78),
        (Codec("bcd64"), "9999 0000 0000 0001", 9999_0000_0000_0001),
        (Codec("bcd16", enum={10: "ten"}), "0010", "ten"),
        (Codec("string[8]", encoding="utf-16-be"), "0050 0055 0000 0000", "PU"),
        (Codec("int8", fills_register=True), "FFFF", -1),
        (Codec("int8", fills_register=True, scale=0.5), "FF80", -64.0),
        (Codec("uint8", fills_register=True), "00FF", 255),
        (Codec("uint16", flags=ALARMS), "0005", ("hot", "dry")),
        (Codec("uint16", flags=ALARMS), "0000", ()),
        (Codec("int16", flags=ALARMS), "8021", ("hot", "reserved (bit 5)", "bit 15")),
        (Codec("uint32", flags={16: "high"}, order="CDAB"), "0000 0001", ("high",)),
        (Codec("uint16", flags={0: "first"}, bits="8-11"), "0300", ("first", "bit 1")),
        (Codec("uint32", epoch="unix"), "65E0 71C0", NOON),
        (Codec("uint16", epoch=date(2000, 1, 1), scale=86400), "2279", datetime(2024, 2, 29, tzinfo=UTC)),
        (Codec("int16", epoch="2024-02-29T14:00:00+02:00", scale=60), "FFFF", NOON - timedelta(minutes=1)),
        (Codec("uint64", epoch="unix", scale=0.001), "0000 018D F4BC 5601", NOON + timedelta(milliseconds=1)),
        (Codec("uint16", scale=0.1, invalid=[0xFFFF], min=0, max=0.3), "0003", 0.3),
    ],
)
def test_literal_registers(codec, words, value):
    decoded = codec.decode(registers(words))
    assert (decoded, type(decoded)) == (value, type(value))
    assert codec.encode(value) == registers(words)


@pytest.mark.parametrize(
    ("options", "none", "some"),
    [
        ({"type": "int32", "invalid": [0x8000_0000]}, "8000 0000", "0000 8000"),
        ({"type": "int32", "invalid": [-(2**31)], "order": "CDAB"}, "0000 8000", "8000 0000"),
        ({"type": "uint16", "invalid": [0, -1], "scale": 0.1}, "FFFF", "FFFE"),
        ({"type": "uint8", "invalid": [0xFF]}, "12FF", "FF12"),
        ({"type": "int8", "invalid": [-128], "fills_register": True}, "FF80", "FF81"),
        ({"type": "int8", "invalid": [0x80], "fills_register": True}, "0080", "0081"),
        ({"type": "uint8", "invalid": [0xFFFF], "fills_register": True}, "FFFF", "00FF"),
        ({"type": "uint8", "invalid": [-1], "fills_register": True}, "FFFF", "00FE"),
        ({"type": "bcd", "invalid": [0xFFFF]}, "FFFF", "9999"),
        ({"type": "float32", "invalid": [0x7F7F_FFFF]}, "7F7F FFFF", "7F7F FFFE"),
        ({"type": "float32", "invalid": [0x7FC0_0000]}, "7FC0 0000", "4EFF 8000"),
        ({"type": "float32", "invalid": [-1]}, "FFFF FFFF", "3F80 0000"),
        ({"type": "float32", "invalid": [math.nan], "order": "CDAB"}, "0001 FFC0", "0000 7F80"),
        ({"type": "float32", "invalid": [-9999]}, "C61C 3C00", "461C 3C00"),
        ({"type": "float32", "invalid": [-999.9]}, "C479 F99A", "C479 F99B"),
        ({"type": "float16", "invalid": [math.inf]}, "7C00", "FC00"),
        ({"type": "uint16", "bits": "4-6", "invalid": [7]}, "1071", "0067"),
        ({"type": "uint16", "bits": "4-6", "invalid": [0xFFFF]}, "FFFF", "0070"),
        ({"type": "uint16", "bit": 0, "invalid": [-1]}, "FFFF", "0001"),
        ({"type": "uint16", "flags": ALARMS, "invalid": [0xFFFF]}, "FFFF", "7FFF"),
        ({"type": "uint32", "epoch": "unix", "invalid": [0]}, "0000 0000", "0000 0001"),
        ({"type": "string[4]", "invalid": [0xFFFF]}, "FFFF FFFF", "FFFF 0000"),
        ({"type": "string[4]", "invalid": ["", "N/A"]}, "4E2F 4120", "4E2F 4141"),
        ({"type": "string[4]", "invalid": [""]}, "2020 2020", "2041 2020"),
        ({"type": "bytes[6]", "invalid": [0]}, "0000 0000 0000", "0000 0000 0001"),
    ],
)
def test_an_invalid_code_is_no_value(options, none, some):
    codec, plain = Codec(**options), Codec(**options | {"invalid": []})
    with pytest.raises(NotAvailable):
        codec.decode(registers(none))
    assert codec.decode_all(registers(f"{none} {some}")) == [None, plain.decode(registers(some))]


@pytest.mark.parametrize(
    ("codec", "words", "cause"),
    [
        (Codec("bcd"), "01A3", "01A3 is no bcd16: it has a digit over 9"),
        (Codec("bcd32"), "0000 1E10", "digit over 9"),
        (Codec("int8", fills_register=True), "0100", "0100 is more than"),
        (Codec("int8", fills_register=True), "FF02", "FF02 is more than"),
        (Codec("uint8", fills_register=True), "FFFF", "FFFF is more than"),
        (Codec("uint64", epoch="unix"), "FFFF 0000 0000 0000", "no time"),
        (Codec("float32", epoch="unix"), "7FC0 0000", "no time"),
    ],
)
def test_bits_that_are_no_value_are_an_error(codec, words, cause):
    with pytest.raises(ValueError, match=cause):
        codec.decode(registers(words))


@pytest.mark.parametrize(
    ("codec", "value", "cause"),
    [
        (Codec("uint16", scale=0.1, invalid=[-1]), 6553.5, "FFFF, which means not available"),
        (Codec("float32", invalid=[math.nan]), math.nan, "not available"),
        (Codec("uint16", bits="4-6", invalid=[7]), 7, "not available"),
        (Codec("string[4]", invalid=["N/A"]), "N/A ", "not available"),
        (Codec("int16", min=-10, max=10), 100, "100 is beyond its limits: it must be -10 to 10"),
        (Codec("int16", scale=0.1, min=-1.5), -1.6, "at least -1.5"),
        (Codec("int16", scale=0.3, max=2), 2, "2 would be stored as 2.1, which is beyond its limits"),
        (Codec("uint64", max=2**60), 2**60 + 1, "at most"),
        (Codec("float32", max=1), math.nan, "at most 1"),
        (Codec("float32", min=0), -math.inf, "at least 0"),
        (Codec("uint16", enum={0: "off", 5: "test"}, max=3), "test", "at most 3"),
        (Codec("bcd"), 10000, "0 to 9999"),
        (Codec("bcd"), -1, "0 to 9999"),
        (Codec("float16"), 70000, "too large"),
        (Codec("float16"), 2049, "nearest value is 2048"),
        (Codec("int8", fills_register=True), 128, "-128 to 127"),
        (Codec("uint16", flags=ALARMS), ["wet"], "'wet' is none of 'hot', 'dry'"),
        (Codec("uint16", flags=ALARMS), ["reserved"], "is none of"),
        (Codec("uint16", flags=ALARMS), ["bit 16"], "is none of"),
        (Codec("uint16", flags=ALARMS), 0x10000, "0 to 65535"),
        (Codec("uint32", epoch="unix"), datetime(2024, 1, 1), "needs a time zone"),
        (Codec("uint32", epoch="unix"), "tomorrow", "a date or a time"),
        (Codec("uint32", epoch="unix"), date(1969, 12, 31), "beyond what a uint32 can count from 1970-01-01"),
        (Codec("uint16", epoch="unix", scale=86400), NOON, "the nearest time is 2024-02-29 00:00"),
    ],
)
def test_what_does_not_fit_is_an_error(codec, value, cause):
    with pytest.raises(ValueError, match=cause):
        codec.encode(value)


def test_limits_take_in_their_ends_and_leave_readings_alone():
    codec = Codec("int16", scale=0.1, min=-0.1, max=0.3)
    assert [codec.encode(each) for each in (-0.1, 0.1 + 0.2, Decimal("0.3"))] == [[0xFFFF], [3], [3]]
    assert codec.decode([100]) == 10


def test_a_clamp_holds_readings_and_leaves_writes_alone():
    codec = Codec("int16", scale=0.5, clamp=(0, 100))
    assert [repr(each) for each in codec.decode_all([0xFFFF, 7, 300])] == ["0.0", "3.5", "100.0"]
    assert codec.encode(150) == [300]
    assert math.isnan(Codec("float32", clamp=(-math.inf, 1)).decode([0x7FC0, 0]))


def test_a_byte_that_fills_its_register_keeps_nothing_of_it():
    codec = Codec("int8", fills_register=True)
    assert codec.encode(2, into=[0xFFFF]) == [0x0002]
    assert codec.decode([0x00FF]) == -1


@pytest.mark.parametrize("value", [["dry", "hot", "dry"], {"hot", "dry"}, "hot|dry", "dry | hot", 5])
def test_the_ways_to_give_flags(value):
    assert Codec("uint16", flags=ALARMS).encode(value) == [5]


@given(st.integers(0, 0xFFFF), st.sampled_from(["uint16", "int16"]))
def test_flags_lose_no_bit(raw, name):
    codec = Codec(name, flags=ALARMS | {7: "bit 8"})
    assert codec.encode(codec.decode([raw])) == [raw]


@pytest.mark.parametrize(
    "value",
    [NOON.astimezone(timezone(timedelta(hours=-5))), "2024-02-29T12:00Z", NOON + timedelta(seconds=0.4)],
)
def test_the_ways_to_give_a_time(value):
    assert Codec("uint32", epoch="unix").encode(value) == [0x65E0, 0x71C0]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"type": "uint16", "invalid": [0x10000]}, "does not fit the 16 bits"),
        ({"type": "uint16", "invalid": [6553.5]}, "must be a whole number"),
        ({"type": "uint16", "invalid": 0xFFFF}, "a list of codes"),
        ({"type": "uint16", "invalid": [True]}, "must be a number"),
        ({"type": "float16", "invalid": [1e9]}, "too large"),
        ({"type": "string", "invalid": [0]}, "needs the length"),
        ({"type": "uint16", "min": 2, "max": 1}, "leave no value"),
        ({"type": "uint16", "min": math.nan}, "leave no value"),
        ({"type": "string[2]", "max": 1}, "only numbers"),
        ({"type": "uint16", "clamp": [1]}, "the lowest and the highest"),
        ({"type": "uint16", "clamp": [0, 1], "enum": {0: "off"}}, "only a number"),
        ({"type": "uint16", "fills_register": True}, "8-bit number"),
        ({"type": "uint8", "bits": "0-3", "fills_register": True}, "8-bit number"),
        ({"type": "float32", "flags": ALARMS}, "binary integer"),
        ({"type": "bcd", "flags": ALARMS}, "binary integer"),
        ({"type": "uint8", "flags": {8: "x"}}, "0 to 7"),
        ({"type": "uint16", "flags": ALARMS, "scale": 2}, "flags go with no"),
        ({"type": "string[4]", "epoch": "unix"}, "only a number"),
        ({"type": "uint32", "epoch": 1970}, "a date or a time"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        Codec(**arguments)
