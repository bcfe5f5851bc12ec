"""Applies the keys of a device that name points to its profile, which for SunSpec is known only later."""

from collections.abc import Iterator

from ..._devices.profiles import Profile
from ..._devices.profiles.spelling import did_you_mean
from .settings import DeviceSettings


def intervals_of(device: DeviceSettings, profile: Profile) -> dict[str, float]:
    """The points that are polled, each with its interval in seconds."""
    points = profile._points_to_poll(device.points)
    if device.writable:
        # A writable point is always polled, or its MQTT state would go stale.
        points += profile._points_to_poll(sorted(device.writable))
    return {
        point.name: device.intervals.get(point.name) or point.interval or device.interval for point in points
    }


def faults_of(device: DeviceSettings, profile: Profile) -> Iterator[tuple[str, str]]:
    """Yields (key, cause) for each point that one of the device's keys names wrongly."""
    polled = intervals_of(device, profile)
    named = {
        "points": device.points,
        "writable": sorted(device.writable),
        "intervals": device.intervals,
        "deadband": device.deadbands,
    }
    for key, names in named.items():
        for name in names:
            point = profile.points.get(name)
            if not point:
                advice = did_you_mean(name, profile.points)
                yield key, f"the profile {profile.name} has no point {name!r}{advice}"
            elif key == "writable":
                if not point.writable:
                    yield key, f"the point {name!r} is read-only"
            elif not point.readable:
                yield key, f"the point {name!r} is write-only"
            elif name not in polled:
                yield key, f"the point {name!r} is not polled: list it in points"
    if not polled:
        yield (
            "points",
            f"none of the points of the profile {profile.name} is polled: list those that you want",
        )
