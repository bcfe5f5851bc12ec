"""Estimates whether a serial line is fast enough to poll its devices at their intervals."""

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import cache

from ...._devices.instruments.planner import Planner
from ...._devices.profiles import Profile
from ...._devices.profiles.layout import Span
from ...._devices.profiles.profile import model_of
from ...._stack.link.endpoint import Endpoint
from ...._stack.link.urls import parse_endpoint
from ...._stack.pdu.function import BIT_TABLES
from ..points import intervals_of
from ..settings import DeviceSettings, LineSettings

# The bytes of a read and its reply, without the data: two unit ids, two function codes, the address (2),
# the count (2) and the reply's byte count.
_FIXED_BYTES = 9
# The characters that framing adds to the two frames: in RTU the CRCs, and in ASCII the colons, the LRCs
# and the line ends.
_RTU_FRAMING = 4
_ASCII_FRAMING = 10


def overload_warning(line: LineSettings, devices: Iterable[DeviceSettings]) -> str | None:
    """A warning if polling needs more time than the line has, or else None.

    It counts the time on the wire and each device's `delay`, as if each device answered at once. SunSpec
    devices are left out, since their points are not known yet.
    """
    endpoint = parse_endpoint(line.url)
    if not endpoint.times.character:
        # The line has no baud rate.
        return None
    # Devices often share a profile and its points, and planning their requests once is enough.
    spans_of = cache(_request_spans)
    # The share of the line's time that each request takes up.
    shares = []
    for device in devices:
        if device.line != line.name or not device.profile:
            continue
        delay = device.unit_options.get("delay", 0)
        for interval, names in _names_by_interval(intervals_of(device, device.profile)).items():
            for span in spans_of(device.profile, tuple(names)):
                shares.append((_exchange_time(endpoint, span) + delay) / interval)
    share = sum(shares)
    if share <= 1:
        return None
    return (
        f"the intervals ask for {math.ceil(100 * share)} % of the time that {endpoint.baud} baud gives, so "
        "cycles will be skipped: poll fewer points or less often, or raise the baud rate"
    )


def _names_by_interval(intervals: dict[str, float]) -> dict[float, list[str]]:
    groups = defaultdict[float, list[str]](list)
    for name, interval in intervals.items():
        groups[interval].append(name)
    return groups


def _request_spans(profile: Profile, names: tuple[str, ...]) -> list[Span]:
    """The span of each request that it takes to read these points."""
    plan = Planner(model_of(profile)).plan(names)
    return [request.span for stage in plan.stages for request in stage]


def _exchange_time(endpoint: Endpoint, span: Span) -> float:
    """The seconds for which a read of the span and its reply occupy the line."""
    data_bytes = math.ceil(span.count / 8) if span.table in BIT_TABLES else span.size
    size = _FIXED_BYTES + data_bytes
    if endpoint.framing == "ascii":
        # Each byte is sent as two hex digits.
        return (2 * size + _ASCII_FRAMING) * endpoint.times.character
    # Each of the two frames is followed by a silence of 3.5 characters.
    return (size + _RTU_FRAMING) * endpoint.times.character + 2 * endpoint.times.t35
