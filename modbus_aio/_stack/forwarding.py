"""The meeting point of the two roles, neither of which imports the other."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Hashable

from .pdu.catalogue import Catalogue


class Servable:
    """What a slave can serve under a unit id: a Handler, a DataStore, a Simulator or a master's unit.

    It is for annotations, as in `units: dict[int, Servable] = {}`. For logic of your own, subclass Handler.
    """

    __slots__ = ()


class Route(Servable, ABC):
    """A way to pass whole PDUs on: what makes a master's unit a slave's handler."""

    __slots__ = ()

    _catalogue: Catalogue
    _is_broadcast: bool

    @abstractmethod
    def _forward(self, pdu: bytes, client: Hashable) -> "asyncio.Future[bytes | None]":
        """The reply PDU, or None if there is to be none. Cancelling drops a request that is still queued."""
