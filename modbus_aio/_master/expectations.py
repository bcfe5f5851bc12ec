"""Tells a framer which replies may come, and how long they are."""

from collections.abc import Sequence

from .._framing.expectations import AwaitedReplies
from .._link.unit_ids import BROADCAST, RESERVED_UNITS
from .._pdu.catalogue import Catalogue
from .._pdu.function import EXCEPTION_FLAG, MAX_PDU
from .._pdu.identification import ReadDeviceIdentification
from .._quirks import LOOSE_LENGTH
from .ledger import Ledger


class ReplyExpectations(AwaitedReplies):
    def __init__(self, ledger: Ledger, catalogue: Catalogue) -> None:
        self._ledger, self._catalogue = ledger, catalogue

    def sizes(self, unit: int, head: bytes) -> Sequence[int]:
        """The lengths that an RTU frame's PDU may have."""
        waiting = self._ledger.in_flight.get(0)
        is_asked = waiting and unit == waiting.target.unit and head[0] == waiting.pdu[0]
        if waiting and is_asked and unit not in self._ledger.troubled:
            size = waiting.request.size_of_reply(head)
            return [] if size is None else [size]
        awaited = self._ledger.awaited(unit)
        if not awaited and (unit == BROADCAST or unit in RESERVED_UNITS):
            return []
        sizes = dict.fromkeys(each.reply_size(head) for each in awaited if each.request.code == head[0])
        return [size for size in sizes or [self._catalogue.reply_size(head)] if size is not None]

    def expects(self, unit: int, head: bytes) -> bool:
        return any(each.fits(head) for each in self._ledger.awaited(unit))

    def understands(self, unit: int, pdu: bytes) -> bool:
        return any(each.request.accepts(pdu) for each in self._ledger.in_flight.values())

    def has_sent(self, transaction: int) -> bool:
        return self._ledger.has_sent(transaction)

    def reply_size(self, transaction: int, unit: int, head: bytes, stated: int) -> int | None:
        code = head[0] & ~EXCEPTION_FLAG
        asked = next(
            (each for each in self._ledger.awaited(unit, transaction) if each.request.code == code), None
        )
        if not asked:
            return None
        if head[0] == code and LOOSE_LENGTH not in asked.target.quirks:
            return stated
        size = asked.reply_size(head) or stated
        # Devices miscount their identification objects too, so here the longer reading is the safer one.
        return min(max(size, stated) if head[0] == ReadDeviceIdentification.code else size, MAX_PDU)
