"""Picks the framer for an endpoint."""

from ..framing.ascii import AsciiFramer
from ..framing.expectations import AwaitedReplies, Expectations
from ..framing.frame import Framer
from ..framing.mbap import MbapFramer, ReplyFramer
from ..framing.rtu import StrictFramer
from ..framing.rtu_adaptive import AdaptiveFramer
from ..framing.serial_buffer import Sizes
from .endpoint import Endpoint


def make_framer(
    endpoint: Endpoint, expectations: Expectations, delimiters: dict[int, int], sizes: Sizes
) -> Framer:
    """`sizes` gives the lengths that are expected, and those of our own echo."""
    times = endpoint.times
    # Only on a socket may a converter's own bytes stand in front of a reply.
    awaited = (
        expectations if isinstance(expectations, AwaitedReplies) and endpoint.medium != "serial" else None
    )
    if endpoint.framing == "mbap":
        return ReplyFramer(times.slack, awaited) if awaited else MbapFramer(times.slack)
    if endpoint.framing == "ascii":
        lenient = expectations.lenient_delimiter
        return AsciiFramer(times, endpoint.delimiter, delimiters, endpoint.reply_start, lenient=lenient)
    if endpoint.timing == "strict":
        return StrictFramer(times, sizes)
    return AdaptiveFramer(times, sizes, expectations.understands, awaited)
