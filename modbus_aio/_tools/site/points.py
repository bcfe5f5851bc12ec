"""What a device's settings come to, once its profile is known."""

from collections.abc import Iterator

from ..._devices.profiles import Profile
from ..._devices.profiles.spelling import did_you_mean
from .settings import DeviceSettings


def intervals_of(device: DeviceSettings, profile: Profile) -> dict[str, float]:
    """The points that are polled, each with its interval. A writable one is, or its state would go stale."""
    usual = (name for name, point in profile.points.items() if point.polled and not point.hidden)
    points = (profile.points.get(name) for name in (*(device.points or usual), *sorted(device.writable)))
    return {
        point.name: device.intervals.get(point.name) or point.interval or device.interval
        for point in points
        if point and point.readable
    }


def faults_of(device: DeviceSettings, profile: Profile) -> Iterator[tuple[str, str]]:
    """Each key that names a point wrongly, with the cause."""
    polled = intervals_of(device, profile)
    named = {
        "points": device.points,
        "writable": sorted(device.writable),
        "intervals": device.intervals,
        "deadband": device.deadbands,
    }
    for key, names in named.items():
        for name in names:
            if not (point := profile.points.get(name)):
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
