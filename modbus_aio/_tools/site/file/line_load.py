"""Whether a serial line has the time for what is asked of it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache

from ...._devices.instruments.planner import Planner
from ...._devices.profiles import Profile
from ...._devices.profiles.layout import Span
from ...._devices.profiles.profile import model_of
from ...._stack.link.endpoint import Endpoint
from ...._stack.link.urls import parse_endpoint
from ..points import intervals_of
from ..settings import DeviceSettings, LineSettings

# A read and its reply without the data: both units and functions, the address, the count and the length.
_FIXED_BYTES = 9
# The checksums, and in ASCII the colons and line ends, of the two frames.
_RTU_FRAMING, _ASCII_FRAMING = 4, 10


def overload_of(line: LineSettings, devices: Iterable[DeviceSettings]) -> str | None:
    """It counts the wire's time alone, as if each device answered at once. SunSpec devices are left out."""
    endpoint = parse_endpoint(line.url)
    if not endpoint.times.character:
        return None
    spans_of = cache(_spans_of)
    share = sum(
        (_exchange_time(endpoint, span) + device.unit_options.get("delay", 0)) / interval
        for device in devices
        if device.line == line.name and device.profile
        for interval, names in _groups(intervals_of(device, device.profile))
        for span in spans_of(device.profile, names)
    )
    if share <= 1:
        return None
    return (
        f"the intervals ask for {math.ceil(100 * share)} % of the time that {endpoint.baud} baud gives, so "
        "cycles will be skipped: poll fewer points or less often, or raise the baud rate"
    )


def _groups(intervals: dict[str, float]) -> Iterator[tuple[float, tuple[str, ...]]]:
    groups = defaultdict[float, list[str]](list)
    for name, interval in intervals.items():
        groups[interval].append(name)
    return ((interval, tuple(names)) for interval, names in groups.items())


def _spans_of(profile: Profile, names: tuple[str, ...]) -> list[Span]:
    return [request.span for stage in Planner(model_of(profile)).plan(names).stages for request in stage]


def _exchange_time(endpoint: Endpoint, span: Span) -> float:
    size = _FIXED_BYTES + (span.size if span.table.endswith("registers") else math.ceil(span.count / 8))
    if endpoint.framing == "ascii":
        return (2 * size + _ASCII_FRAMING) * endpoint.times.character
    return (size + _RTU_FRAMING) * endpoint.times.character + 2 * endpoint.times.t35
