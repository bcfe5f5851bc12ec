"""Follows other nodes' exchanges on a bus, where nothing marks a frame as a request or a reply."""

from typing import Any

from .catalogue import Catalogue
from .function import EXCEPTION_FLAG
from .request import Request


class Conversation:
    """Remembers the open request, so that the likelier reading of the next frame is tried first.

    The order matters: read as a request, a reply may have a good CRC after 8 bytes, and the rest of its
    payload would then be taken for a new frame.
    """

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self._asked: tuple[int, int] | None = None
        self._request: Request[Any] | None = None
        self._pdu = b""

    def sizes(self, unit: int, head: bytes) -> list[int]:
        """The lengths that a PDU may have, the likelier first."""
        sizes = [self._catalogue.request_size(head), self._catalogue.reply_size(head)]
        if self._awaits(unit, head):
            sizes.reverse()
        return [size for size in sizes if size is not None]

    def hear(self, unit: int, pdu: bytes) -> bool:
        """Takes in a good frame, and says whether it is a request."""
        fits_reply = self._catalogue.reply_size(pdu) in (None, len(pdu))
        fits_request = self._catalogue.request_size(pdu) in (None, len(pdu))
        if pdu[0] & EXCEPTION_FLAG:
            is_request = False
        elif fits_reply != fits_request:
            is_request = fits_request
        else:
            # Three bytes of bits make a reply as long as its request, but hardly ever the same.
            is_retry = self._request and not self._request.reply_is_copy and pdu == self._pdu
            is_request = bool(is_retry) or not self._awaits(unit, pdu)
        self._pdu = pdu
        self._asked = (unit, pdu[0]) if is_request and unit else None
        self._request = self._catalogue.understand(pdu) if is_request else None
        return is_request

    def forget(self) -> None:
        self._asked = self._request = None

    def _awaits(self, unit: int, head: bytes) -> bool:
        return self._asked == (unit, head[0]) and (not self._request or self._request.could_be_answer(head))
