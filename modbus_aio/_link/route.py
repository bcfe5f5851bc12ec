"""The meeting point of the two roles, neither of which imports the other."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Hashable

from .._pdu.catalogue import Catalogue

BROADCAST = 0
RESERVED_UNITS = range(248, 256)


class Route(ABC):
    """A way to pass whole PDUs on: what makes a master's unit a slave's handler."""

    __slots__ = ()

    _catalogue: Catalogue
    _is_broadcast: bool

    @abstractmethod
    def _forward(self, pdu: bytes, client: Hashable) -> "asyncio.Future[bytes | None]":
        """The reply PDU, or None if there is to be none. Cancelling drops a request that is still queued."""


def check_serial_unit(unit: int, quirks: frozenset[str]) -> None:
    if (unit == BROADCAST or unit in RESERVED_UNITS) and "reserved_unit_id" not in quirks:
        raise ValueError(
            f"unit {unit} is {'reserved' if unit else 'the broadcast address'} on a serial line, where units "
            "are 1 to 247 (the quirk 'reserved_unit_id' allows it)"
        )
