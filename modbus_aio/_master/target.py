"""The settings with which one unit is asked."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from types import EllipsisType

from .._arguments import integer, names, seconds
from .._quirks import MASTER_QUIRKS


@dataclass(frozen=True, slots=True)
class Target:
    """A unit, and how it is to be treated."""

    unit: int = 0
    timeout: float = 1.0
    retries: int = 2
    retry_writes: bool = False
    retry_busy: bool = False
    guard: float | None = None
    delay: float = 0.0
    priority: int = 0
    quirks: frozenset[str] = frozenset()
    broadcast: bool = False
    # Reads with equal targets may share a request, whatever age each accepts.
    max_age: float | None = field(default=None, compare=False)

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
        max_age: float | EllipsisType | None = ...,
    ) -> "Target":
        """A copy with those of a caller's settings that are not None. But a `max_age` of None is one."""
        if max_age is ...:
            max_age = self.max_age
        return Target(
            unit=unit,
            priority=priority,
            timeout=self.timeout if timeout is None else seconds("timeout", timeout, zero=False),
            retries=self.retries if retries is None else integer("retries", retries, 0),
            retry_writes=self.retry_writes if retry_writes is None else bool(retry_writes),
            retry_busy=self.retry_busy if retry_busy is None else bool(retry_busy),
            guard=self.guard if guard is None else seconds("guard", guard),
            delay=self.delay if delay is None else seconds("delay", delay),
            quirks=self.quirks | names("quirk", quirks, MASTER_QUIRKS),
            max_age=None if max_age is None else seconds("max_age", max_age),
        )

    @property
    def guard_time(self) -> float:
        return self.timeout if self.guard is None else self.guard
