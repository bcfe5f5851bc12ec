"""How a device or the broker is doing, and the log's account of that."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from ..._devices.text import printable
from ..._stack.log import logger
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
    """Logs that something has gone, and that it is back, once each however often it is told."""

    def __init__(self, subject: str) -> None:
        self._subject = printable(subject)
        self._since: datetime | None = None

    def __bool__(self) -> bool:
        return self._since is not None

    def begin(self, cause: object) -> None:
        if not self._since:
            self._since = wall_time()
            logger.warning("%s is down since %s: %s", self._subject, in_words(self._since), cause)

    def end(self) -> None:
        if self._since:
            now = wall_time()
            lasted = timedelta(seconds=max(0, round((now - self._since).total_seconds())))
            logger.warning("%s is back at %s, after %s", self._subject, in_words(now), lasted)
            self._since = None


class Bugs:
    """Logs the first exception of each type, so that one which recurs in each cycle fills no log."""

    def __init__(self, subject: str) -> None:
        self._subject = printable(subject)
        self._seen: set[type[BaseException]] = set()

    def report(self, error: BaseException) -> None:
        if type(error) not in self._seen:
            self._seen.add(type(error))
            logger.error("%s failed, and polling goes on", self._subject, exc_info=error)
