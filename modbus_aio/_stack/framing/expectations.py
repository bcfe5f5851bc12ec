"""What a role tells its framer about the frames that may come, so that they can be cut exactly.

Here `head` is the bytes that have come so far, from a frame's function code on. It may be shorter than the
PDU, or run on into the checksum and beyond.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar


class Expectations:
    """Answers a framer's questions. This base class expects any frame and knows no length."""

    # Whether an ASCII frame may still end in the usual delimiter after its unit was told to use another.
    lenient_delimiter: ClassVar[bool] = True

    def sizes(self, unit: int, head: bytes) -> Sequence[int]:
        """The lengths that an RTU frame's PDU may have, the likeliest first. Empty if that is unknown.

        While `head` is too short to tell, a length is a lower bound.
        """
        return ()

    def expects(self, unit: int, head: bytes) -> bool:
        """Whether a PDU that starts with `head` may be one that the role is waiting for."""
        return True

    def understands(self, unit: int, pdu: bytes) -> bool:
        """Whether a whole PDU is well-formed. The framer asks where an RTU frame could end in two places."""
        return True


class AwaitedReplies(Expectations, ABC):
    """A master's expectations. They are so exact that the framer can find a reply among foreign bytes."""

    # Whether any unit is allowed to state a wrong length in the MBAP header of a normal reply.
    allows_loose_length = False

    @abstractmethod
    def has_sent(self, transaction: int) -> bool:
        """Whether a reply with this transaction id may come."""

    @abstractmethod
    def reply_size(self, transaction: int, unit: int, head: bytes, stated: int) -> int | None:
        """The length of an MBAP reply's PDU, or None if no reply with this id, unit and function is awaited.

        That is the length `stated` in the header, unless the function's own length is more trustworthy.
        """
