"""What a site file says, once it has been checked. Paths are absolute, and times are in seconds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from ssl import SSLContext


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
    # In bytes.
    spool_limit: int = 100_000_000
    heartbeat: float = 60.0


@dataclass(frozen=True, slots=True, kw_only=True)
class DeviceSettings:
    name: str
    writable: frozenset[str] = frozenset()
    # By point: how far a number may move before the state is sent again.
    deadbands: Mapping[str, float] = field(default_factory=dict)
