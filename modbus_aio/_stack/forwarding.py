"""The interface through which a slave forwards requests to a master, and so acts as a gateway.

It has a module of its own, so that neither the master nor the slave has to import the other.
"""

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
    """A destination for whole request PDUs. A master's unit is one, so a slave can serve it like a handler.

    The members have underscores because users see them on a master's unit. The slave does use them.
    """

    __slots__ = ()

    # The functions that the destination knows, including any vendor's.
    _catalogue: Catalogue
    # Whether the destination is all the units on a line, so that no reply comes.
    _is_broadcast: bool

    @abstractmethod
    def _forward(self, pdu: bytes, client: Hashable) -> "asyncio.Future[bytes | None]":
        """Queues a request. The future gives the reply PDU, or None if there is to be none.

        Requests with different `client` keys take turns. Cancelling the future drops a request that is still
        queued. Raises ValueError for a PDU that cannot be sent this way.
        """
