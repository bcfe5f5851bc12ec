import pytest

from ...support.wire import CHARACTER, ending_in_zero, flip, hx, read_pdu, rtu
from .feeding import Feeder

REQUEST = rtu(17, "03 006B 0003")
HIDDEN = rtu(17, "06 0032 DEAD")
VENDOR = rtu(17, "41 0102030405")


def adaptive():
    return Feeder("rtu://port")


def carrying(payload):
    return rtu(9, hx("10 0000") + (len(payload) // 2).to_bytes(2) + bytes([len(payload)]) + payload)


def test_a_frame_is_complete_with_its_last_byte():
    assert adaptive().feed(REQUEST).good == [REQUEST]


def test_frames_in_one_batch_are_cut_apart_and_counted_as_too_close():
    feeder = adaptive().feed(REQUEST + HIDDEN)
    assert feeder.good == [REQUEST, HIDDEN]
    assert [frame.gap_violation for frame in feeder.out] == [False, True]


@pytest.mark.parametrize(("silence", "violation"), [(1.4, False), (1.6, True), (60, True)])
def test_a_gap_inside_a_frame_is_counted_but_not_fatal(silence, violation):
    feeder = (
        adaptive().trickle(REQUEST[:3], CHARACTER).wait(silence * CHARACTER).trickle(REQUEST[3:], CHARACTER)
    )
    assert [(frame.raw, frame.gap_violation) for frame in feeder.out] == [(REQUEST, violation)]


def test_batches_that_keep_up_with_the_wire_are_no_violation():
    frame = carrying(bytes(75 + 1))
    assert not adaptive().trickle(frame, 17 * CHARACTER, 17).out[0].gap_violation


def test_the_gap_before_a_frame_is_measured_without_its_own_wire_time():
    feeder = adaptive().feed(REQUEST).wait(0.010 + 8 * CHARACTER).feed(REQUEST)
    assert [frame.gap for frame in feeder.out] == [None, pytest.approx(0.010)]


@pytest.mark.parametrize("before", ["00", "FF", "FF00", "FE", "F8 80", "00 00 00 00 00", "55", "7F 12"])
@pytest.mark.parametrize("after", ["", "00", "0000", "FF"])
@pytest.mark.parametrize("unit", [1, 3, 16, 17, 128, 240])
def test_stray_bytes_around_a_frame(before, after, unit):
    request = rtu(unit, "03 006B 0003")
    feeder = adaptive().feed(hx(before) + request + hx(after)).wait(1)
    assert (feeder.good, set(feeder.faults)) == ([request], {"STRAY"})


def test_a_broadcasts_leading_zero_is_no_glitch():
    broadcast = rtu(0, "06 0001 0002")
    assert adaptive().feed(REQUEST + b"\0").wait(0.01).trickle(broadcast, 0.016).good == [REQUEST, broadcast]


def test_a_final_zero_is_waited_for():
    request = ending_in_zero(lambda n: rtu(17, read_pdu(n, 1)))
    assert adaptive().feed(request[:-1]).wait(0.04).feed(request[-1:]).good == [request]


def test_an_unfinished_frame_is_held_for_the_slack_and_then_the_next_start_is_tried():
    feeder = adaptive().feed(carrying(bytes(100))[:20]).wait(0.012).feed(REQUEST).wait(0.049)
    assert not feeder.out
    assert (feeder.wait(0.002).good, feeder.faults) == ([REQUEST], ["TRUNCATED"])


def test_a_frame_that_has_failed_does_not_hold_up_the_next():
    feeder = adaptive().feed(flip(REQUEST, 3)).wait(0.005).feed(flip(REQUEST, 4)).wait(0.005).feed(REQUEST)
    assert (feeder.good, feeder.faults) == ([REQUEST], ["CHECKSUM", "CHECKSUM"])


def test_a_stall_longer_than_the_slack_discards_nothing():
    assert adaptive().feed(REQUEST[:5]).stall(3).feed(REQUEST[5:]).good == [REQUEST]


def test_a_function_of_unknown_length_ends_at_a_silence():
    feeder = adaptive().trickle(VENDOR, 0.016, 4)
    assert not feeder.out
    assert feeder.wait(0.051).good == [VENDOR]


def test_a_function_of_unknown_length_ends_where_the_next_frame_starts():
    assert adaptive().feed(VENDOR).wait(0.003).feed(VENDOR).wait(0.003).feed(REQUEST).wait(1).good == [
        VENDOR,
        VENDOR,
        REQUEST,
    ]


@pytest.mark.parametrize("pdu", ["03 0000", "03 0000 0001 77", "06 1B59 44FA0000", "00"])
def test_a_sound_frame_of_the_wrong_length_is_passed_on(pdu):
    assert adaptive().feed(rtu(17, pdu)).wait(1).good == [rtu(17, pdu)]


@pytest.mark.parametrize("padding", [0, 2, 6])
@pytest.mark.parametrize("damaged", [None, 0, 1, 6, -1])
@pytest.mark.parametrize("split", [False, True])
def test_a_payload_is_never_taken_for_a_frame(padding, damaged, split):
    outer = carrying(b"\xff" * padding + HIDDEN + b"\x12\x34")
    data = outer if damaged is None else flip(outer, damaged % len(outer))
    cut = 7 + padding if split else 0
    feeder = (
        adaptive().feed(data[:cut] or data[:1]).wait(0.016 if split else 0).feed(data[cut or 1 :]).wait(1)
    )
    assert feeder.good == ([outer] if damaged is None else [])


def test_a_truncated_frame_that_ends_in_a_frame_is_not_searched():
    assert not adaptive().feed(hx("09 03 10") + HIDDEN).wait(1).good


def test_the_tail_of_an_overlong_burst_is_no_frame():
    feeder = adaptive().feed(b"\x55" * 300).feed(HIDDEN).wait(0.01).feed(REQUEST).wait(1)
    assert feeder.good == [REQUEST]


def test_a_swapped_crc_is_named():
    assert adaptive().feed(REQUEST[:-2] + REQUEST[:-3:-1]).wait(1).faults == ["SWAPPED_CRC"]
