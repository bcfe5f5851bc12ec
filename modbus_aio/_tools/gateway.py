"""How the gateways of the command and of a site treat a unit that has stopped answering.

A device may take a whole second to answer, and most clients wait just that long. If a request to a dead unit
ran its course, the client would time out before exception 0B reached it. So once a unit is known to be
silent, its clients get the exception early. A request that is on the wire still has its whole timeout, so
that a slow device is heard when it comes back.
"""

import asyncio
from collections.abc import Hashable

from .._stack.errors import ResponseTimeout
from .._stack.forwarding import Route
from .._stack.master.unit import Unit

# A unit is silent after this many timeouts with no frame from it in between. One may be a lost frame.
_SILENT_AFTER_TIMEOUTS = 2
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
        self._catalogue, self._is_broadcast = unit._catalogue, False
        self._unit = unit
        self._without_retries = without_retries or unit
        self._answers_early = answers_early
        self._now = asyncio.get_running_loop().time
        # The unit's counters when they were last looked at.
        self._last_counters = unit.counters
        self._timeouts_in_a_row = 0
        self._last_tried = self._now()

    def _forward(self, pdu: bytes, client: Hashable) -> asyncio.Future[bytes | None]:
        self._note_outcomes()
        if not self._is_silent:
            return self._unit._forward(pdu, client)
        sent_before = self._last_counters.frames_sent
        request = self._without_retries._forward(pdu, client)
        if not self._answers_early:
            return request
        answer = asyncio.create_task(self._wait_briefly(request, sent_before))
        # The slave cancels the answer if the client goes away, and that must drop the request too.
        answer.add_done_callback(lambda _: _abandon(request))
        return answer

    @property
    def _is_silent(self) -> bool:
        return self._timeouts_in_a_row >= _SILENT_AFTER_TIMEOUTS

    def _note_outcomes(self) -> None:
        """Takes in what has happened to the unit's requests since the last call.

        The counters tell more than the forwarded requests' futures would. They also cover the requests whose
        clients have had their answer, late replies, and a site's own polling.
        """
        before, now = self._last_counters, self._unit.counters
        self._last_counters = now
        if now.frames_sent > before.frames_sent:
            self._last_tried = self._now()
        # With the quirk `any_reply_unit`, a reply's frame may be counted under another id.
        was_heard = now.frames_received > before.frames_received or now.replies > before.replies
        if was_heard:
            self._timeouts_in_a_row = 0
        else:
            self._timeouts_in_a_row += now.timeouts - before.timeouts

    async def _wait_briefly(self, request: asyncio.Future[bytes | None], sent_before: int) -> bytes | None:
        """Returns the reply to a request for a silent unit, or raises in time for a client to hear of it."""
        await asyncio.wait([request], timeout=_SEND_WITHIN)
        self._note_outcomes()
        was_sent = self._last_counters.frames_sent > sent_before
        if was_sent or self._must_be_tried:
            await asyncio.wait([request], timeout=_ANSWER_WITHIN - _SEND_WITHIN)
            self._note_outcomes()
        if request.done() or self._must_be_tried or not self._is_silent:
            return await request
        request.cancel()
        raise ResponseTimeout(f"unit {self._unit.id} is silent")

    @property
    def _must_be_tried(self) -> bool:
        return self._now() > self._last_tried + _LONGEST_UNTRIED


def _abandon(request: asyncio.Future[bytes | None]) -> None:
    """Drops a request if it is still queued. If it has failed, asyncio is kept from logging its error."""
    if not request.done():
        request.cancel()
    elif not request.cancelled():
        request.exception()
