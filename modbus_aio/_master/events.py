"""What `Master.watch` tells of: the link going down and up, and units falling silent and answering."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

from .._arguments import check_plain_callable
from .._log import logger

Kind = Literal["link_up", "link_down", "unit_silent", "unit_answering"]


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
    """It may be told the same again and again, and passes on only the changes."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._callbacks: dict[object, Watcher] = {}
        self._is_up: bool | None = None
        self.silent: set[int] = set()

    def add(self, callback: Watcher) -> Callable[[], None]:
        check_plain_callable("the callback", callback, optional=False)
        self._callbacks[key := object()] = callback

        def stop() -> None:
            self._callbacks.pop(key, None)

        return stop

    def clear(self) -> None:
        self._callbacks.clear()

    def link_up(self) -> None:
        if not self._is_up:
            self._is_up = True
            self._tell("link_up")

    def link_down(self, cause: str) -> None:
        if self._is_up is not False:
            self._is_up = False
            self._tell("link_down", cause=cause)

    def unit_silent(self, unit: int, cause: str) -> None:
        if unit not in self.silent:
            self.silent.add(unit)
            self._tell("unit_silent", unit, cause)

    def unit_answering(self, unit: int) -> None:
        if unit in self.silent:
            self.silent.remove(unit)
            self._tell("unit_answering", unit)

    def _tell(self, kind: Kind, unit: int | None = None, cause: str = "") -> None:
        event = LinkEvent(kind=kind, unit=unit, cause=cause, time=datetime.now(UTC))
        for key in list(self._callbacks):
            # Not at once: the ledger is in the middle of a change, and a callback may use the master.
            self._loop.call_soon(self._call, key, event)

    def _call(self, key: object, event: LinkEvent) -> None:
        if (callback := self._callbacks.get(key)) is not None:
            try:
                callback(event)
            except Exception:
                logger.exception("a callback of watch() failed")
