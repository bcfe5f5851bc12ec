"""How the gateways of the command and of a site treat a unit that has stopped answering.

A device may take a whole second to answer, and most clients wait just that long. If a request to a dead unit
ran its course, the client would time out before exception 0B reached it. So once the master counts a unit as
silent, its clients get the exception early. A request that is on the wire still has its whole timeout, so
that a slow device is heard when it comes back.
"""

import asyncio
from collections.abc import Hashable

from .._stack.errors import ResponseTimeout
from .._stack.forwarding import Route
from .._stack.master.facts import UnitStatus
from .._stack.master.unit import Unit

# The seconds after which the client of a silent unit gets exception 0B, if its request has been sent.
_ANSWER_WITHIN = 0.9
# The seconds after which a request for a silent unit is dropped, if it has not been sent. If it were sent
# later, it would hold the line long after the exception, and the client's next request would time out.
_SEND_WITHIN = 0.3
# A silent unit that has not been tried for this many seconds keeps its requests' places in the queue.
# Otherwise, on a line that is always busy, they would all be dropped and the unit would never be found again.
_LONGEST_UNTRIED = 10.0


class GatewayRoute(Route):
    """Forwards requests to one unit, and spares its clients the wait while that unit is silent.

    Args:
        unit: The handle through which requests are forwarded.
        without_retries: If `unit` repeats reads, the handle to use in its place while the unit is silent.
        answers_early: Whether a silent unit's clients get exception 0B before the timeout has run out.
    """

    def __init__(
        self, unit: Unit, *, without_retries: Unit | None = None, answers_early: bool = True
    ) -> None:
        self._catalogue = unit._catalogue
        self._is_broadcast = False
        self._unit = unit
        self._without_retries = without_retries or unit
        self._with_deadline = self._without_retries._sending_within(_SEND_WITHIN)
        self._answers_early = answers_early

    def _forward(self, pdu: bytes, client: Hashable) -> asyncio.Future[bytes | None]:
        status = self._unit._status()
        if not _seems_dead(status):
            return self._unit._forward(pdu, client)
        if not self._answers_early:
            return self._without_retries._forward(pdu, client)
        must_be_tried = status.untried_for > _LONGEST_UNTRIED
        handle = self._without_retries if must_be_tried else self._with_deadline
        request = handle._forward(pdu, client)
        answer = asyncio.create_task(self._wait_briefly(request))
        # The slave cancels the answer if the client goes away, and that must drop the request too.
        answer.add_done_callback(lambda _: _abandon(request))
        return answer

    async def _wait_briefly(self, request: asyncio.Future[bytes | None]) -> bytes | None:
        """Returns the reply to a request for a silent unit, or raises in time for a client to hear of it."""
        await asyncio.wait([request], timeout=_ANSWER_WITHIN)
        status = self._unit._status()
        must_be_tried = status.untried_for > _LONGEST_UNTRIED
        if request.done() or must_be_tried or not _seems_dead(status):
            return await request
        request.cancel()
        raise ResponseTimeout(f"unit {self._unit.id} is silent")


def _seems_dead(status: UnitStatus) -> bool:
    """A silent unit that has just been heard may be back, though the master has accepted no reply yet."""
    was_just_heard = status.is_replying or status.has_replied_late
    return status.is_silent and not was_just_heard


def _abandon(request: asyncio.Future[bytes | None]) -> None:
    """Drops a request if it is still queued. If it has failed, asyncio is kept from logging its error."""
    if not request.done():
        request.cancel()
    elif not request.cancelled():
        request.exception()
