"""Where samples go, and what such a place may know of a device."""

from collections.abc import Sequence
from typing import Any, Protocol

from ..._devices.instruments import Reading
from ..._devices.profiles import Profile
from .settings import DeviceSettings

# What `Sample.to_dict` gives.
Record = dict[str, Any]


class Device(Protocol):
    @property
    def settings(self) -> DeviceSettings: ...

    @property
    def profile(self) -> Profile | None:
        """None until a SunSpec device has told its models, which is before its first sample."""

    @property
    def points(self) -> Sequence[str]:
        """Those that are polled. Empty while there is no profile."""

    @property
    def online(self) -> bool:
        """Whether it answers. False until it has."""

    async def write(self, name: str, value: Any, begin_by: float) -> Reading | None:
        """Writes a listed point now or never, and at most once. Raises as `Instrument.write` does.

        It is withdrawn if the line has not been free for it by the loop's time `begin_by`.
        Then it reads the point back, if that is readable, and the sinks take that as a sample.
        """


class Sink(Protocol):
    async def take(self, device: Device, record: Record) -> None:
        """Returns once the sample is stored, or has been counted as lost. It never raises.

        The device is not read again before that. Its `online` already tells what this sample has shown.
        """

    async def close(self) -> None:
        """No sample follows."""
