"""Follows other nodes' exchanges on a bus, where nothing marks a frame as a request or a reply."""

from typing import Any

from .catalogue import Catalogue
from .function import EXCEPTION_FLAG
from .request import Request


class Conversation:
    """Remembers the open request, which is the last frame heard if that was a request.

    That says whether the next frame is likelier to be a reply or a request, and the order matters. Read as
    a request, a reply may happen to have a good CRC after 8 bytes. The rest of its data would then be taken
    for a new frame.
    """

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        # The open request's unit id and function code. It is None if no reply is due, as after a broadcast.
        self._asked: tuple[int, int] | None = None
        # The open request, if it could be decoded.
        self._request: Request[Any] | None = None
        self._previous_pdu = b""

    def sizes(self, unit: int, head: bytes) -> list[int]:
        """The lengths in bytes that a PDU beginning with `head` may have, the likelier first."""
        sizes = [self._catalogue.request_size(head), self._catalogue.reply_size(head)]
        if self._awaits(unit, head):
            sizes.reverse()
        return [size for size in sizes if size is not None]

    def hear(self, unit: int, pdu: bytes) -> bool:
        """Takes in a good frame, and says whether it is a request."""
        is_request = self._is_request(unit, pdu)
        self._previous_pdu = pdu
        is_broadcast = unit == 0
        self._asked = (unit, pdu[0]) if is_request and not is_broadcast else None
        self._request = self._catalogue.understand(pdu) if is_request else None
        return is_request

    def forget(self) -> None:
        """Stops expecting a reply to the open request."""
        self._asked = self._request = None

    def _is_request(self, unit: int, pdu: bytes) -> bool:
        fits_reply = self._catalogue.reply_size(pdu) in (None, len(pdu))
        fits_request = self._catalogue.request_size(pdu) in (None, len(pdu))
        if pdu[0] & EXCEPTION_FLAG:
            return False
        if fits_reply != fits_request:
            return fits_request
        # The length does not decide. For example, a reply with three bytes of bits is as long as its request.
        # But it hardly ever has the same bytes, so a copy is a retry, unless the reply is meant to be a copy.
        if self._request and not self._request.reply_is_copy and pdu == self._previous_pdu:
            return True
        return not self._awaits(unit, pdu)

    def _awaits(self, unit: int, head: bytes) -> bool:
        """Whether a PDU that begins with `head` could be the reply to the open request."""
        if self._asked != (unit, head[0]):
            return False
        return self._request is None or self._request.could_be_answer(head)
