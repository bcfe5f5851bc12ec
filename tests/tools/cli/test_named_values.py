"""`sniff` names no value that may be a late reply's, and names them again once the unit is in step."""

import struct
from datetime import UTC, datetime

import pytest

import modbus_aio as mb
from modbus_aio._stack.framing.frame import Fault, Frame
from modbus_aio._stack.pdu.catalogue import Catalogue
from modbus_aio._tools.cli.named_values import NamedValues
from modbus_aio._tools.survey.pairing import Pairing
from modbus_aio._tools.survey.with_profiles import size_tests

REQUESTS = {
    name: struct.pack(">BHH", 3, *span) for name, span in {"a": (0, 1), "b": (500, 2), "c": (1000, 1)}.items()
}
# With one address for each value, b is a single register of four bytes.
REQUESTS["wide_b"] = struct.pack(">BHH", 3, 500, 1)


@pytest.fixture
def named_in(tmp_path):
    (file := tmp_path / "p.csv").write_text("name,address,type\na,0,uint16\nb,500,uint32\nc,1000,uint16\n")

    def hear(pairing, word):
        if word == "?":
            return pairing.expire(0)
        if word == "!":
            return pairing.hear(Frame(bytes(7), 0, 1, b"\x03", fault=Fault.CHECKSUM), 0)
        if word in REQUESTS:
            pdu = REQUESTS[word]
        elif word == "x":
            pdu = b"\x83\x02"
        else:
            data = b"".join(int(each).to_bytes(2) for each in word.split(","))
            pdu = bytes([3, len(data)]) + data
        return pairing.hear(Frame(b"", 0, 1, pdu), 0)

    def named_in(script, **settings):
        """A name is a request, ? a silence, ! damage, x an exception, and 5 or 0,5 a reply's registers."""
        profiles = {1: mb.load_profile(file, **settings)}
        pairing = Pairing(Catalogue.including(), 1, 0, lambda _: datetime.now(UTC), size_tests(profiles))
        values, named = NamedValues(profiles), []
        for word in script.split():
            for event in hear(pairing, word):
                named += [f"{name}={each.value}" for name, each in values.take(event).items()]
        return " ".join(named)

    return named_in


@pytest.mark.parametrize(
    ("script", "named"),
    [
        ("a ? b ? c 111", ""),
        ("a ? a 111 c 111", "a=111"),
        ("a ! c 111", ""),
        ("a ? c x a 777", ""),
        ("a ? c 111 a 777 c 111 a 777", ""),
        ("a 111 c 777 a ? " + "c 111 a 777 " * 100, "a=111 c=777"),
        ("a ? " * 1000 + "c 111", ""),
        # The late reply comes by itself, or just before the request's own.
        ("a ? 111 c 777", "a=111 c=777"),
        ("a ? c 111 777 a 112", "a=112"),
        # A lost frame, and then a reply of another size, or one that is as before.
        ("a ? c 777 b 0,5 a 111 c 777", "b=5 a=111 c=777"),
        ("a 111 c 777 a ? c 777 a 112", "a=111 c=777 c=777 a=112"),
        ("a 5 c 5 a ? c 5", "a=5 c=5"),
    ],
    ids=lambda text: text[:30],
)
def test_only_what_is_sure_is_named(named_in, script, named):
    assert named_in(script) == named


def test_a_lost_frame_does_not_blank_values_that_always_change(named_in):
    named = named_in("a ? " + " ".join(f"c {1000 + each} a {each}" for each in range(12)))
    assert named == "c=1010 a=10 c=1011 a=11"


def test_the_profile_tells_which_request_a_reply_with_wide_registers_fits(named_in):
    assert named_in("a ? wide_b 0,5 c 777", addressing="value") == "b=5 c=777"
    assert named_in("a ? wide_b 0,5 c 777") == ""
