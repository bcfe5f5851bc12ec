"""The interfaces between polling and the sinks. A sink is a place where samples go: a file or a broker."""

from collections.abc import Sequence
from typing import Any, Protocol

from ..._devices.instruments import Reading
from ..._devices.profiles import Profile
from .settings import DeviceSettings

# A sample in the form that `Sample.to_dict` gives.
Record = dict[str, Any]


class Device(Protocol):
    """All that a sink may know of a device, or do with it."""

    @property
    def settings(self) -> DeviceSettings: ...

    @property
    def profile(self) -> Profile | None:
        """None until a SunSpec device has told its models, which is before its first sample."""

    @property
    def points(self) -> Sequence[str]:
        """The names of the points that are polled. There are none while there is no profile."""

    @property
    def online(self) -> bool:
        """Whether the device answers. This is false until it first has."""

    async def write(self, name: str, value: Any, begin_by: float) -> Reading | None:
        """Writes a point that is listed in `writable`, at most once. Raises as `Instrument.write` does.

        The write is withdrawn if its first request has not been sent by the loop's time `begin_by`.
        A readable point is read back after the write. That reading is returned, and also goes to the sinks.
        """


class Sink(Protocol):
    async def take(self, device: Device, record: Record) -> None:
        """Returns once the sample is stored, or has been counted as lost. It never raises.

        The device is not read again before that. Its `online` is already up to date with this sample.
        """

    async def close(self) -> None:
        """Stores what is left, and releases the sink's resources. No sample comes after this call."""
