import pytest

from ...support.wire import CHARACTER, ending_in_zero, flip, read_pdu, rtu
from .feeding import Feeder

REQUEST = rtu(17, "03 006B 0003")


def strict(options=""):
    return Feeder(f"rtu://port?timing=strict{options}")


def test_a_frame_ends_only_after_t35_and_the_time_of_a_byte_begun_in_it():
    feeder = strict().trickle(REQUEST, CHARACTER).wait(4.49 * CHARACTER)
    assert not feeder.out
    assert feeder.wait(0.02 * CHARACTER).good == [REQUEST]


@pytest.mark.parametrize(("silence", "good"), [(0, True), (1.45, True), (1.55, False), (3.45, False)])
def test_a_gap_over_t15_spoils_the_frame(silence, good):
    feeder = (
        strict()
        .trickle(REQUEST[:4], CHARACTER)
        .wait(silence * CHARACTER)
        .trickle(REQUEST[4:], CHARACTER)
        .wait(1)
    )
    assert (feeder.good, feeder.faults) == (([REQUEST], []) if good else ([], ["GAP"]))
    assert feeder.out[0].gap_violation is not good


@pytest.mark.parametrize(("silence", "frames"), [(0, 0), (1.4, 0), (3.45, 0), (3.55, 2)])
def test_frames_closer_than_t35_are_one_bad_frame(silence, frames):
    feeder = (
        strict().trickle(REQUEST, CHARACTER).wait(silence * CHARACTER).trickle(REQUEST, CHARACTER).wait(1)
    )
    assert (len(feeder.good), len(feeder.faults)) == (frames, 0 if frames else 1)


def test_t15_can_be_raised_for_devices_that_break_only_at_t35():
    feeder = (
        strict("&t15=0.002").feed(REQUEST[:4]).wait(3 * CHARACTER).trickle(REQUEST[4:], CHARACTER).wait(1)
    )
    assert feeder.good == [REQUEST]


@pytest.mark.parametrize("cut", range(1, 8))
def test_a_stalled_loop_spoils_nothing(cut):
    request = ending_in_zero(lambda n: rtu(17, read_pdu(n, 1)))
    assert strict().feed(request[:cut]).stall(0.5).feed(request[cut:]).wait(1).good == [request]


def test_a_stalled_loop_does_not_join_two_frames():
    assert strict().feed(REQUEST).stall(0.5).feed(REQUEST).wait(1).good == [REQUEST, REQUEST]


@pytest.mark.parametrize(
    ("data", "fault"),
    [(flip(REQUEST, 3), "CHECKSUM"), (b"\0" + REQUEST, "CHECKSUM"), (b"\xff\xff", "TRUNCATED")],
)
def test_damage(data, fault):
    assert strict().feed(data).wait(1).faults == [fault]


def test_the_tail_of_an_overlong_burst_is_no_frame():
    feeder = strict().feed(bytes(257)).feed(REQUEST).wait(1).feed(REQUEST).wait(1)
    assert (feeder.good, set(feeder.faults)) == ([REQUEST], {"OVERRUN"})
