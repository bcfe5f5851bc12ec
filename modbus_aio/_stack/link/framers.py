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
    """The RTU framers use `sizes` in place of `expectations.sizes`, since it allows for our own echo too."""
    times = endpoint.times
    # A master's framer searches for a reply behind a converter's own bytes, but only a socket can have those.
    awaited = None
    if isinstance(expectations, AwaitedReplies) and endpoint.medium != "serial":
        awaited = expectations
    if endpoint.framing == "mbap":
        return ReplyFramer(times.slack, awaited) if awaited else MbapFramer(times.slack)
    if endpoint.framing == "ascii":
        lenient = expectations.lenient_delimiter
        return AsciiFramer(times, endpoint.delimiter, delimiters, endpoint.reply_start, lenient=lenient)
    if endpoint.timing == "strict":
        return StrictFramer(times, sizes)
    return AdaptiveFramer(times, sizes, expectations.understands, awaited)
