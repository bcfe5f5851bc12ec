"""What a site file says, once it has been checked. Paths are absolute, and times are in seconds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from ssl import SSLContext
from typing import Any

from ..._devices.profiles import Profile


@dataclass(frozen=True, slots=True, kw_only=True)
class MqttSettings:
    host: str
    port: int
    topic: str
    spool: Path
    tls: SSLContext | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    discovery: bool = False
    # The largest size of the spool, in bytes.
    spool_limit: int = 100_000_000
    heartbeat: float = 60.0


@dataclass(frozen=True, slots=True, kw_only=True)
class DeviceSettings:
    name: str
    writable: frozenset[str] = frozenset()
    # By point: how far a number may move before the state is sent again.
    deadbands: Mapping[str, float] = field(default_factory=dict)
    line: str = ""
    unit: int = 1
    # The options for `Master.unit`. They always include `timeout` and `retries`, if only as the line's.
    unit_options: Mapping[str, Any] = field(default_factory=dict)
    # Whether the file gives that timeout, for the device or for its line.
    has_timeout: bool = False
    # This is None for a SunSpec device. `discover_sunspec` then gets `profile_options`.
    profile: Profile | None = None
    profile_options: Mapping[str, Any] = field(default_factory=dict)
    # The points to poll. If there are none, the profile chooses.
    points: tuple[str, ...] = ()
    interval: float = 1.0
    intervals: Mapping[str, float] = field(default_factory=dict)
    # One deadband for all points. A running device copies it into `deadbands` once it knows its points.
    deadband: float = 0.0


@dataclass(frozen=True, slots=True, kw_only=True)
class LineSettings:
    name: str
    url: str
    # The options for `open_master`.
    options: Mapping[str, Any]
    listen: str | None
    listen_writes: bool
    # The ids that the gateway forwards, besides those of the line's devices.
    listen_units: range


@dataclass(frozen=True, slots=True, kw_only=True)
class LogSettings:
    path: Path
    is_csv: bool
    # The size in bytes at which the file is rotated.
    max_size: int = 50_000_000
    keep: int = 10


@dataclass(frozen=True, slots=True, kw_only=True)
class SiteSettings:
    file: Path
    lines: tuple[LineSettings, ...]
    devices: tuple[DeviceSettings, ...]
    mqtt: MqttSettings | None
    log: LogSettings | None
    warnings: tuple[str, ...]
