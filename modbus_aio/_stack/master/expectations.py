"""Tells a master's framer which replies may come, and how long they are."""

from collections.abc import Sequence

from ..framing.expectations import AwaitedReplies
from ..link.unit_ids import BROADCAST, RESERVED_UNITS
from ..pdu.catalogue import Catalogue
from ..pdu.function import EXCEPTION_FLAG, MAX_PDU
from ..pdu.identification import ReadDeviceIdentification
from ..quirks import LOOSE_LENGTH
from .matching import ReplyMatcher


class ReplyExpectations(AwaitedReplies):
    """Answers the framer's questions from the requests that are in flight or unanswered."""

    def __init__(self, matcher: ReplyMatcher, catalogue: Catalogue) -> None:
        self._matcher = matcher
        self._in_flight = matcher.attempts.in_flight
        self._catalogue = catalogue

    def sizes(self, unit: int, head: bytes) -> Sequence[int]:
        waiting = self._in_flight.get(0)
        is_awaited = waiting and waiting.target.unit == unit and waiting.pdu[0] == head[0]
        if waiting and is_awaited and not self._matcher.has_unanswered(unit):
            # This is the usual case: only the waiting request can have a reply like this.
            size = waiting.request.size_of_reply(head)
            return [] if size is None else [size]
        candidates = self._matcher.candidates(unit)
        if not candidates and (unit == BROADCAST or unit in RESERVED_UNITS):
            return []
        sizes = [each.reply_size(head) for each in candidates if each.request.code == head[0]]
        if not sizes:
            sizes = [self._catalogue.reply_size(head)]
        return [size for size in dict.fromkeys(sizes) if size is not None]

    def expects(self, unit: int, head: bytes) -> bool:
        return any(each.fits(head) for each in self._matcher.candidates(unit))

    def understands(self, unit: int, pdu: bytes) -> bool:
        return any(each.request.accepts(pdu) for each in self._in_flight.values())

    def has_sent(self, transaction: int) -> bool:
        return self._matcher.has_sent(transaction)

    def reply_size(self, transaction: int, unit: int, head: bytes, stated: int) -> int | None:
        function = head[0] & ~EXCEPTION_FLAG
        candidates = self._matcher.candidates(unit, transaction)
        asked = next((each for each in candidates if each.request.code == function), None)
        if not asked:
            return None
        is_exception = head[0] != function
        if not is_exception and LOOSE_LENGTH not in asked.target.quirks:
            return stated
        size = asked.reply_size(head) or stated
        if head[0] == ReadDeviceIdentification.code:
            # Devices miscount their identification objects too, so the longer length is the safer one.
            size = max(size, stated)
        return min(size, MAX_PDU)
