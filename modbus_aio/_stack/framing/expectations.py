"""What a role tells its framer about the frames that may come, so that they can be cut exactly."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar


class Expectations:
    """As it stands, it expects any frame and knows no length."""

    # Whether an ASCII frame may end in the line's delimiter after its unit's was changed.
    lenient_delimiter: ClassVar[bool] = True

    def sizes(self, unit: int, head: bytes) -> Sequence[int]:
        """The lengths that an RTU frame's PDU may have, the likeliest first. Empty if that is unknown.

        While `head` is too short to tell, a length is a lower bound.
        """
        return ()

    def expects(self, unit: int, head: bytes) -> bool:
        """Whether a PDU that starts so may be one that the role is waiting for."""
        return True

    def understands(self, unit: int, pdu: bytes) -> bool:
        """Whether a whole PDU is well-formed. It is asked where an RTU frame can be read in two ways."""
        return True


class AwaitedReplies(Expectations, ABC):
    """A master's. It knows so much of a reply that one can be found among foreign bytes."""

    # Whether any unit may have a wrong MBAP length in front of its data.
    bends_lengths = False

    @abstractmethod
    def has_sent(self, transaction: int) -> bool:
        """Whether a reply with this transaction id may come."""

    @abstractmethod
    def reply_size(self, transaction: int, unit: int, head: bytes, stated: int) -> int | None:
        """None unless an MBAP reply with this id, unit and function is awaited.

        Otherwise the length of its PDU: the `stated` one, or its function's where that is to be believed.
        """
