from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ...support.wire import ascii_frame, mbap, rtu
from .feeding import Feeder

WORD = st.binary(min_size=2, max_size=2)
REQUESTS = st.one_of(
    st.tuples(st.sampled_from([b"\x01", b"\x03", b"\x06"]), WORD, WORD).map(b"".join),
    st.sampled_from([b"\x07", b"\x11", b"\x2b\x0e\x01\x00"]),
    st.binary(max_size=246).map(lambda data: b"\x10\0\0\0\0" + bytes([len(data)]) + data),
)
MESSAGES = st.lists(st.tuples(st.integers(0, 247), REQUESTS), min_size=1, max_size=5)
BUILDERS = {
    "rtu://port": rtu,
    "rtu+tcp://": rtu,
    "ascii://port": ascii_frame,
    "tcp://": lambda unit, pdu: mbap(unit * 263, unit, pdu),
}
ALL = [*BUILDERS, "rtu://port?timing=strict"]


def pieces(data, stream):
    cuts = data.draw(st.sets(st.integers(1, len(stream) - 1), max_size=30))
    return [stream[start:end] for start, end in pairwise([0, *sorted(cuts), len(stream)])]


@pytest.mark.parametrize("url", BUILDERS)
@given(messages=MESSAGES, data=st.data())
def test_any_split_gives_the_same_frames(url, messages, data):
    feeder = Feeder(url)
    for piece in pieces(data, b"".join(BUILDERS[url](*message) for message in messages)):
        feeder.wait(data.draw(st.sampled_from([0, 0.001, 0.007, 0.033]))).feed(piece)
    assert [(frame.unit, frame.pdu, frame.fault) for frame in feeder.out] == [
        (*each, None) for each in messages
    ]


@given(messages=MESSAGES, data=st.data())
def test_any_split_without_a_proven_gap_gives_the_same_strict_frames(messages, data):
    feeder, frames = Feeder("rtu://port?timing=strict"), [rtu(*message) for message in messages]
    for frame in frames:
        for piece in pieces(data, frame):
            feeder.stall(data.draw(st.sampled_from([0, 0.0005, 0.1]))).feed(piece)
        feeder.wait(0.003)
    assert feeder.good == frames


NOISE = st.binary(min_size=1, max_size=400) | st.builds(
    bytes.__mul__,
    st.sampled_from([b"\0", b"\xff", b"\x03", b"\x10\xf0", b":", b":0", b"A", b"\r"]),
    st.integers(1, 300),
)


@pytest.mark.parametrize("url", ALL)
@given(reads=st.lists(st.tuples(st.sampled_from([0, 0.001, 0.003, 0.06]), NOISE), max_size=30))
def test_noise_is_bounded_and_accounted_for_and_the_next_frame_is_found(url, reads):
    feeder = Feeder(url)
    for pause, noise in reads:
        assert len(feeder.wait(pause).feed(noise).framer.buffered) <= 520
    feeder.wait(2)
    assert b"".join(frame.raw for frame in feeder.out) == b"".join(noise for _, noise in reads)
    frame = BUILDERS.get(url, rtu)(17, b"\x07")
    assert feeder.feed(frame).wait(2).good[-1] == frame


@pytest.mark.parametrize("url", ALL)
@pytest.mark.parametrize("pattern", [b"\x55", b"\x11\x03", b"\x11\x10\x00\x00\x00\x00\xf0", b"\xff", b":0"])
@pytest.mark.parametrize("gap", [0.0005, 0.003])
def test_endless_noise_keeps_the_buffers_bounded(url, pattern, gap):
    feeder = Feeder(url)
    for _ in range(700):
        feeder.wait(gap).feed(pattern)
        assert len(feeder.framer.buffered) <= 520 >= len(getattr(feeder.framer, "_arrivals", ()))
