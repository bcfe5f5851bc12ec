"""The setting `resync`: the harmless request that the master may send to get back in step with a unit."""

import re
from dataclasses import dataclass, field, replace
from typing import Any, Self

from ..errors import message_of
from ..hints import compose
from ..pdu.catalogue import READS, Catalogue
from ..pdu.diagnostics import Diagnostic, Diagnostics
from ..pdu.numbering import parse_table
from ..pdu.reads import Read
from ..pdu.request import Request

_LOOPBACK = "loopback"
_FORMS = "'loopback', or a read as TABLE:ADDRESS:COUNT, such as 'holding:10:3'"
_NUMBER = "(0[xX][0-9a-fA-F]{1,4}|[0-9]{1,5})"
_READ = re.compile(f"([A-Za-z0-9_ -]+):{_NUMBER}(?::{_NUMBER})?")


class NumberedLoopback(Diagnostics):
    """Function 8, sub-function 0, which returns its data (Application Protocol, section 6.8.1).

    The data is a serial number, so the reply says which request it answers.
    """

    def __init__(self, number: int, *, must_be_copied: bool) -> None:
        super().__init__(Diagnostic.LOOP_BACK, (number & 0xFFFF).to_bytes(2))
        # Some devices return other data, and their reply still counts. But from a device that is known to
        # return the data, a reply with another number is a repeat of an earlier reply.
        self.takes_any_reply = not must_be_copied

    def reply_start(self) -> bytes:
        return self.encode()

    def decode_reply(self, pdu: bytes) -> bytes:
        return pdu


@dataclass(frozen=True, slots=True)
class ResyncSetting:
    # As the user wrote it.
    text: str
    # None for the loopback request.
    read: Read[Any] | None = field(default=None, compare=False)

    @classmethod
    def parse(cls, text: object) -> Self:
        if not isinstance(text, str):
            raise TypeError(f"resync must be {_FORMS}, not {text!r}")
        if text == _LOOPBACK:
            return cls(text)
        if not (found := _READ.fullmatch(text)):
            raise ValueError(f"resync must be {_FORMS}, not {text!r}")
        table, address, count = found.groups(default="1")
        try:
            return cls(text, READS[parse_table(table)].of(_integer(address), _integer(count)))
        except ValueError as error:
            raise ValueError(compose(f"resync names the read {text!r}, but ", message_of(error))) from None

    def for_width(self, catalogue: Catalogue) -> Self:
        """The setting for a unit with the register width of `catalogue`, which decides a reply's length."""
        if self.read is None:
            return self
        function: Any = catalogue[self.read.code]
        if not issubclass(function, Read):
            return self
        return replace(self, read=function.of(self.read.address, self.read.count))

    def make_request(self, number: int, *, must_be_copied: bool) -> Request[Any]:
        return self.read or NumberedLoopback(number, must_be_copied=must_be_copied)

    def has_shape_of(self, request: Request[Any]) -> bool:
        """Whether the normal replies to the resync request and to `request` look alike."""
        if self.read:
            return self.read.has_reply_like(request)
        return request.code == Diagnostics.code


def _integer(text: str) -> int:
    return int(text, 16 if text.lower().startswith("0x") else 10)
