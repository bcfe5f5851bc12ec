"""One request, from the queue to its outcome."""

import asyncio
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from math import inf
from typing import Any

from .._arguments import integer, names, seconds
from .._errors import ModbusError
from .._framing.frame import Frame
from .._pdu.function import EXCEPTION_FLAG, Function

QUIRKS = ("swapped_crc", "loose_confirmation", "reserved_unit_id", "any_reply_unit", "lock_step")
_MAX_EVIDENCE = 8


@dataclass(frozen=True, slots=True)
class Target:
    """A unit, and how it is to be treated."""

    unit: int = 0
    timeout: float = 1.0
    retries: int = 2
    retry_writes: bool = False
    guard: float | None = None
    delay: float = 0.0
    priority: int = 0
    quirks: frozenset[str] = frozenset()
    broadcast: bool = False

    def changed(
        self,
        *,
        unit: int = 0,
        priority: int = 0,
        timeout: float | None,
        retries: int | None,
        retry_writes: bool | None,
        guard: float | None,
        delay: float | None,
        quirks: Iterable[str],
    ) -> "Target":
        """A copy with those of a caller's settings that are not None."""
        return Target(
            unit=unit,
            priority=priority,
            timeout=self.timeout if timeout is None else seconds("timeout", timeout, zero=False),
            retries=self.retries if retries is None else integer("retries", retries, 0),
            retry_writes=self.retry_writes if retry_writes is None else bool(retry_writes),
            guard=self.guard if guard is None else seconds("guard", guard),
            delay=self.delay if delay is None else seconds("delay", delay),
            quirks=self.quirks | names("quirk", quirks, QUIRKS),
        )

    @property
    def guard_time(self) -> float:
        return self.timeout if self.guard is None else self.guard


class Transaction:
    __slots__ = (
        "client", "damaged", "deadline", "failures", "future", "heard", "id", "maybe_executed", "noticed",
        "pdu", "request", "sent_until", "target",
    )  # fmt: skip

    # Set on sending: the transaction id, when the request left the wire, and when its reply must have begun.
    id: int
    sent_until: float
    deadline: float
    # When the deadline was found to have passed, if it has.
    noticed: float

    def __init__(
        self, target: Target, request: Function[Any], future: "asyncio.Future[Any]", client: Hashable
    ) -> None:
        self.target, self.request, self.future, self.client = target, request, future, client
        self.pdu = request.encode()
        self.failures, self.noticed = 0, inf
        # Whether an attempt that failed may have been carried out.
        self.maybe_executed = False
        # What came instead of the reply, each with a description.
        self.heard: tuple[tuple[str, Frame], ...] = ()
        # What looked like this attempt's reply, but for its checksum.
        self.damaged: Frame | None = None

    def note(self, what: str, frame: Frame) -> None:
        if sum(earlier == what for earlier, _ in self.heard) < _MAX_EVIDENCE and len(self.heard) < 64:
            self.heard += ((what, frame),)

    def could_be_answered_by(self, pdu: bytes) -> bool:
        code = self.pdu[0]
        return pdu[0] == code | EXCEPTION_FLAG or (pdu[0] == code and self.request._could_be_answer(pdu))

    def succeed(self, result: Any) -> None:
        if not self.future.done():
            self.future.set_result(result)

    def fail(self, error: ModbusError, received: bytes = b"") -> None:
        if not self.future.done():
            error.unit, error.function = self.target.unit, self.pdu[0]
            error.received, error.maybe_executed = received, self.maybe_executed
            self.future.set_exception(error)
