"""How a device or the broker is doing, and how outages and bugs are logged."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from ..._devices.text import printable
from ..._stack.log import OutageLog, logger
from .clock import in_words, wall_time


@dataclass(frozen=True, slots=True, kw_only=True)
class Health:
    """How one device of a site is doing at one moment. `Site.health` makes it.

    Attributes:
        line, unit: The name of the device's line, and its unit id.
        online: Whether the device is answering.
        since: When it came online or went offline. None until it has been tried.
        error: Why it is offline, or why a point of its last sample failed. Otherwise None.
        samples, skipped: How many of its polling cycles gave a sample, and how many were skipped.
        last_sample: The time of the last cycle in which it answered, or None.
    """

    line: str
    unit: int
    online: bool
    since: datetime | None
    error: str | None
    samples: int
    skipped: int
    last_sample: datetime | None


@dataclass(frozen=True, slots=True, kw_only=True)
class BrokerHealth:
    """How a site's delivery to its MQTT broker is doing at one moment. `Site.broker` makes it.

    Attributes:
        connected: Whether the site is connected to the broker.
        waiting: How many samples are waiting in the spool.
        dropped: How many samples have been dropped since the site was opened.
    """

    connected: bool
    waiting: int
    dropped: int


class Outage:
    """Logs the outages of a device or a line, with the time at which each began and how long it lasted."""

    def __init__(self, subject: str) -> None:
        self._subject = printable(subject)
        self._log = OutageLog()
        # When the latest outage began.
        self._since = wall_time()

    @property
    def is_down(self) -> bool:
        return self._log.is_down

    def begin(self, cause: object) -> None:
        if not self.is_down:
            self._since = wall_time()
            self._log.begin(f"{self._subject} is down since {in_words(self._since)}: {cause}")

    def end(self) -> None:
        now = wall_time()
        lasted = timedelta(seconds=max(0, round((now - self._since).total_seconds())))
        self._log.end(f"{self._subject} is back at {in_words(now)}, after {lasted}")


class Bugs:
    """Logs the first exception of each type, so that a bug that recurs in each cycle cannot fill the log."""

    def __init__(self, subject: str) -> None:
        self._subject = printable(subject)
        self._seen: set[type[BaseException]] = set()

    def report(self, error: BaseException) -> None:
        if type(error) not in self._seen:
            self._seen.add(type(error))
            logger.error("%s failed, and polling goes on", self._subject, exc_info=error)
