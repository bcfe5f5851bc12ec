"""The hook `on_request`, which is told of each call when it has finished."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..link.timer import Clock
from ..log import logger
from .transaction import Transaction


@dataclass(frozen=True, slots=True, kw_only=True)
class RequestEvent:
    """One call that has finished. Times are in seconds, and add up to the time that the call took.

    Attributes:
        unit: The unit that was asked. It is 0 for a broadcast.
        function: The request's function code.
        attempts: How often the request was sent. It is 0 if the call failed unsent, or if it shared the
            reply to another call.
        error: What the call raised, which is CancelledError if its caller gave up. None after a success.
        queue_time: How long the call waited to be sent, before its first attempt and between attempts.
        wire_time: How long its attempts took, each from its first byte until its reply or its timeout.
    """

    unit: int
    function: int
    attempts: int
    error: BaseException | None
    queue_time: float
    wire_time: float


RequestHook = Callable[[RequestEvent], object]


class RequestReporter:
    """Makes the events. A master without a hook has no reporter, and so does none of this work."""

    def __init__(self, hook: RequestHook, in_flight: dict[int, Transaction], clock: Clock) -> None:
        self._hook = hook
        self._in_flight = in_flight
        self._clock = clock

    def report_when_done(
        self, call: asyncio.Future[Any], unit: int, function: int, transaction: Transaction | None
    ) -> None:
        """`transaction` is None for a call that has no request of its own.

        This must come before the caller awaits `call`, so that the hook runs before the caller goes on.
        """
        began = self._clock()

        def report(_: object) -> None:
            now = self._clock()
            wire_time = self._wire_time(transaction, now) if transaction else 0.0
            event = RequestEvent(
                unit=unit,
                function=function,
                attempts=transaction.attempts if transaction else 0,
                error=asyncio.CancelledError() if call.cancelled() else call.exception(),
                queue_time=max(now - began - wire_time, 0.0),
                wire_time=wire_time,
            )
            try:
                self._hook(event)
            except Exception:
                logger.exception("the on_request hook failed")

        call.add_done_callback(report)

    def _wire_time(self, transaction: Transaction, now: float) -> float:
        if transaction in self._in_flight.values():
            # The caller has given up in the middle of an attempt.
            return transaction.wire_time + now - transaction.sent_at
        return transaction.wire_time
