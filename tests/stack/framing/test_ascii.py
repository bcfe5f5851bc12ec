import pytest

from ...support.wire import ascii_frame
from .feeding import Feeder

FRAME = b":1103006B00037E\r\n"


def test_the_published_frame():
    feeder = Feeder("ascii://port").feed(FRAME)
    assert [(frame.unit, frame.pdu.hex()) for frame in feeder.out] == [(17, "03006b0003")]
    assert feeder.framer.encode(17, feeder.out[0].pdu) == FRAME


def test_lower_case_is_accepted():
    assert Feeder("ascii://port").feed(FRAME.lower()).good == [FRAME.lower()]


@pytest.mark.parametrize("cut", range(1, len(FRAME)))
def test_a_colon_restarts_the_frame(cut):
    assert Feeder("ascii://port").feed(FRAME[:cut] + FRAME).good == [FRAME]


@pytest.mark.parametrize(
    ("options", "pause", "good"), [("", 0.99, 1), ("", 1.01, 0), ("?char_timeout=5", 4.9, 1)]
)
def test_the_character_timeout(options, pause, good):
    assert len(Feeder(f"ascii://port{options}").trickle(FRAME, pause, 5).good) == good


@pytest.mark.parametrize("delimiter", ["!", ":", "0x0D"])
def test_another_delimiter_replaces_the_line_feed_only(delimiter):
    frame = FRAME[:-1] + (b"\r" if len(delimiter) > 1 else delimiter.encode())
    assert Feeder(f"ascii://port?delimiter={delimiter}").feed(FRAME + frame).good == [frame]


@pytest.mark.parametrize(
    ("data", "fault"),
    [
        (b":1103006B00037F\r\n", "CHECKSUM"),
        (b":1103006B00037\r\n", "ENCODING"),
        (b":11 03006B00037E \r\n", "ENCODING"),
        (b":00\r\n", "ENCODING"),
        (b"\x00\xff", "STRAY"),
    ],
)
def test_damage(data, fault):
    feeder = Feeder("ascii://port").feed(data + FRAME)
    assert (feeder.faults, feeder.good) == ([fault], [FRAME])


def test_the_longest_frame_fits_and_no_longer_one():
    longest = ascii_frame(1, bytes(range(1, 254)))
    assert Feeder("ascii://port").feed(longest + ascii_frame(1, bytes(range(1, 255)))).good == [longest]
