import pytest

from ...support.wire import hx, mbap
from .feeding import Feeder

FRAME = hx("1501 0000 0006 FF 03 0004 0001")


def test_the_published_frame():
    feeder = Feeder("tcp://").feed(FRAME)
    assert [(frame.transaction, frame.unit, frame.pdu) for frame in feeder.out] == [
        (0x1501, 255, hx("0300040001"))
    ]
    assert feeder.framer.encode(255, hx("0300040001"), 0x1501) == FRAME


@pytest.mark.parametrize("beats", [1, 2, 3, 9])
@pytest.mark.parametrize("transaction", [0, 1, 0x0100, 0xFF00, 0xFF01, 0xFFFF])
def test_heartbeats_are_told_from_transaction_ids(beats, transaction):
    frame = mbap(transaction, 1, "03 02 0001")
    feeder = Feeder("tcp://").feed(b"\xff" * beats + frame + b"\xff").wait(9)
    assert (feeder.good, set(feeder.faults)) == ([frame], {"STRAY"})


@pytest.mark.parametrize("length", ["0000", "0001", "00FF", "FFFF"])
def test_an_impossible_length_is_reported_at_once(length):
    assert Feeder("tcp://").feed(hx(f"0001 0000 {length} 01")).faults == ["HEADER"]


def test_another_protocol_is_skipped_by_its_length():
    feeder = Feeder("tcp://").feed(hx("0001 0007 0002 01 03") + FRAME)
    assert (feeder.faults, feeder.good) == (["PROTOCOL"], [FRAME])


def test_a_frame_short_of_its_length_is_given_up():
    assert Feeder("tcp://").feed(hx("18 58 00 00 00 04 01 83 03")).wait(1.1).faults == ["TRUNCATED"]
