"""The settings with which one unit is asked."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from types import EllipsisType
from typing import Any

from ..arguments import integer, names, seconds
from ..quirks import MASTER_QUIRKS
from .resync_setting import ResyncSetting


@dataclass(frozen=True, slots=True)
class Target:
    """A unit, and how it is to be treated. `open_master` and `Master.unit` describe the settings."""

    unit: int = 0
    timeout: float = 1.0
    retries: int = 2
    retry_writes: bool = False
    retry_busy: bool = False
    guard: float | None = None
    delay: float = 0.0
    priority: int = 0
    quirks: frozenset[str] = frozenset()
    resync: ResyncSetting | None = None
    resync_always: bool = False
    send_within: float | None = None
    broadcast: bool = False
    # Reads with equal targets may share a request, whatever age each accepts.
    max_age: float | None = field(default=None, compare=False)
    # `CallGroup.admit`, if the calls belong to a group. It needs `send_within`, and no `max_age`.
    admit: Callable[[Any], bool] | None = field(default=None, compare=False)

    def changed(
        self,
        *,
        unit: int = 0,
        priority: int = 0,
        timeout: float | None,
        retries: int | None,
        retry_writes: bool | None,
        retry_busy: bool | None,
        guard: float | None,
        delay: float | None,
        quirks: Iterable[str],
        resync_always: bool | None,
        resync: str | EllipsisType | None,
        send_within: float | EllipsisType | None,
        max_age: float | EllipsisType | None,
    ) -> "Target":
        """A copy with a caller's settings, which are checked.

        None leaves a setting as it is. For the last three, `...` does that, and None turns the setting off.
        """
        changes: dict[str, Any] = {"unit": unit, "priority": priority}
        if timeout is not None:
            changes["timeout"] = seconds("timeout", timeout, zero=False)
        if retries is not None:
            changes["retries"] = integer("retries", retries, 0)
        if retry_writes is not None:
            changes["retry_writes"] = bool(retry_writes)
        if retry_busy is not None:
            changes["retry_busy"] = bool(retry_busy)
        if guard is not None:
            changes["guard"] = seconds("guard", guard)
        if delay is not None:
            changes["delay"] = seconds("delay", delay)
        changes["quirks"] = self.quirks | names("quirk", quirks, MASTER_QUIRKS)
        if resync is not ...:
            changes["resync"] = None if resync is None else ResyncSetting.parse(resync)
        if resync_always is not None:
            changes["resync_always"] = bool(resync_always)
        if send_within is not ...:
            changes["send_within"] = (
                None if send_within is None else seconds("send_within", send_within, zero=False)
            )
        if max_age is not ...:
            changes["max_age"] = None if max_age is None else seconds("max_age", max_age)
        target = replace(self, **changes)
        if resync_always and not target.resync:
            raise ValueError(
                "resync_always needs resync, which names the request to send, such as 'loopback'"
            )
        return target

    @property
    def guard_time(self) -> float:
        """For how many seconds after its timeout a late reply is still expected."""
        return self.timeout if self.guard is None else self.guard
