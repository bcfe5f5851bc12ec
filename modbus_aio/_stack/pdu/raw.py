"""A request that is given as a PDU, by a program or by a gateway's client."""

from ..arguments import integer, octets
from ..errors import ExceptionResponse
from .catalogue import READ_CODES, Catalogue, may_be_confirmed_by_copy
from .diagnostics import Diagnostics
from .function import EXCEPTION_FLAG, MAX_PDU, Table
from .identification import ReadDeviceIdentification
from .registers import WriteRegister
from .request import Request


class RawRequest(Request[bytes]):
    """A request with any PDU. The result is the reply's whole PDU, which the caller interprets.

    The reply only has to have the request's function code, and the length that its own fields imply.
    """

    takes_any_reply = True

    def __init__(self, pdu: bytes, catalogue: Catalogue) -> None:
        self._pdu = octets("a PDU", pdu, 1, MAX_PDU)
        self._catalogue = catalogue
        self.code = integer("a function code", self._pdu[0], 1, EXCEPTION_FLAG - 1)  # type: ignore[misc]
        # The same request in decoded form, or None if it is malformed or its function is unknown.
        self._known = catalogue.understand(self._pdu)
        if self._known:
            self.modifies = self._known.modifies
            self.reply_is_copy = self._known.reply_is_copy
            self.expects_reply = self._known.expects_reply
            self.broadcastable = self._known.broadcastable
        else:
            self.modifies = self.code not in READ_CODES
            # A device may confirm what we find malformed, such as a coil's value of 0100.
            is_like_a_reply = self.modifies and catalogue.reply_size(self._pdu) == len(self._pdu)
            self.reply_is_copy = is_like_a_reply or may_be_confirmed_by_copy(self._pdu)

    def encode(self) -> bytes:
        return self._pdu

    def decode_reply(self, pdu: bytes) -> bytes:
        # Functions 8 and 43 are not checked, since their replies have no field that reliably gives a length.
        if self.code not in (Diagnostics.code, ReadDeviceIdentification.code):
            size = self.size_of_reply(pdu)
            if size not in (None, len(pdu)):
                raise ValueError(f"the reply has {len(pdu)} bytes, where its function makes it {size}")
        return pdu

    def size_of_reply(self, head: bytes) -> int | None:
        if self.code == WriteRegister.code:
            # The reply is a copy, even from a device whose registers are wider than we know.
            return len(self._pdu)
        return self._known.size_of_reply(head) if self._known else self._catalogue.reply_size(head)

    def reply_start(self) -> bytes:
        return self._known.reply_start() if self._known else self._pdu[:1]

    def reach(self) -> tuple[Table | None, range, range]:
        return self._known.reach() if self._known else super().reach()

    def explain(self, refusal: ExceptionResponse) -> None:
        """Adds no advice. The caller chose the bytes itself, and a gateway's client sees only the code."""

    def accepts(self, pdu: bytes) -> bool:
        return self._known is None or self._known.accepts(pdu)
