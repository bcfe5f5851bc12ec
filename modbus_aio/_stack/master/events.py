"""What `Master.watch` tells of: the link going down and up, and units falling silent and answering."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from math import inf
from typing import Literal

from ..arguments import check_plain_callable
from ..log import logger

Kind = Literal["link_up", "link_down", "unit_silent", "unit_answering"]

# After this many links in a row that were lost at once, the next link has to prove itself.
_FALSE_STARTS_BEFORE_PROBATION = 2
# A link that has stayed open for this many seconds counts as working.
_TIME_TO_PROVE = 1.0


@dataclass(frozen=True, slots=True, kw_only=True)
class LinkEvent:
    """A change in a master's link, or in one of its units.

    Attributes:
        kind: "link_up", "link_down", "unit_silent" or "unit_answering".
        unit: The unit's id, or None if the event is about the link.
        cause: Why the link is down or the unit counts as silent. Empty for the other two kinds.
        time: When the master saw it, in UTC.
    """

    kind: Kind
    unit: int | None
    cause: str
    time: datetime

    def __str__(self) -> str:
        subject, _, state = self.kind.partition("_")
        said = f"the {subject} is {state}" if self.unit is None else f"{subject} {self.unit} is {state}"
        return f"{said}: {self.cause}" if self.cause else said


Watcher = Callable[[LinkEvent], object]


class Watchers:
    """The callbacks of `Master.watch`. They are told only of changes, however often a fact is reported."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._callbacks: dict[object, Watcher] = {}
        # The latest event about the link, and the events of the units that are silent.
        self._link: LinkEvent | None = None
        self._silent: dict[int, LinkEvent] = {}

    def add(self, callback: Watcher) -> Callable[[], None]:
        check_plain_callable("the callback", callback, optional=False)
        self._callbacks[key := object()] = callback
        # The master may have met a fault before its program could begin to watch.
        for event in (self._link, *self._silent.values()):
            if event and event.kind != "link_up":
                self._loop.call_soon(self._call, key, event)

        def stop() -> None:
            self._callbacks.pop(key, None)

        return stop

    def clear(self) -> None:
        self._callbacks.clear()
        self._link, self._silent = None, {}

    def link_up(self) -> None:
        if not self._link or self._link.kind != "link_up":
            self._link = self._tell("link_up")

    def link_down(self, cause: str) -> None:
        if not self._link or self._link.kind != "link_down":
            self._link = self._tell("link_down", cause=cause)

    def unit_silent(self, unit: int, cause: str) -> None:
        if unit not in self._silent:
            self._silent[unit] = self._tell("unit_silent", unit, cause)

    def unit_answering(self, unit: int) -> None:
        if unit in self._silent:
            del self._silent[unit]
            self._tell("unit_answering", unit)

    def _tell(self, kind: Kind, unit: int | None = None, cause: str = "") -> LinkEvent:
        event = LinkEvent(kind=kind, unit=unit, cause=cause, time=datetime.now(UTC))
        for key in list(self._callbacks):
            # Not at once: the matcher is in the middle of a change, and a callback may use the master.
            self._loop.call_soon(self._call, key, event)
        return event

    def _call(self, key: object, event: LinkEvent) -> None:
        if (callback := self._callbacks.get(key)) is not None:
            try:
                callback(event)
            except Exception:
                logger.exception("a callback of watch() failed")


class Probation:
    """Delays the event "link_up" for a link that keeps opening only to be lost again.

    Such a link is not up until a frame is heard on it, or it has stayed open for a while. A UDP socket always
    opens and stays open, so after any loss only a frame counts.
    """

    def __init__(self, watchers: Watchers, *, is_udp: bool) -> None:
        self._watchers = watchers
        self._is_udp = is_udp
        # How many links in a row have been lost before they had proven to work.
        self._false_starts = 0
        self.is_on = False
        self.ends_at = inf

    def link_opened(self, now: float) -> None:
        if self._is_udp:
            self.is_on = self._false_starts > 0
        elif self._false_starts >= _FALSE_STARTS_BEFORE_PROBATION:
            self.is_on = True
            self.ends_at = now + _TIME_TO_PROVE
        if not self.is_on:
            self._watchers.link_up()

    def passed(self) -> None:
        self._false_starts = 0
        self._end()
        self._watchers.link_up()

    def link_lost(self, time_open: float, *, was_answered: bool, was_replaced: bool) -> None:
        self._end()
        if was_replaced:
            return
        has_worked = was_answered or time_open >= _TIME_TO_PROVE
        if has_worked and not self._is_udp:
            self._false_starts = 0
        else:
            self._false_starts += 1

    def _end(self) -> None:
        self.is_on = False
        self.ends_at = inf
