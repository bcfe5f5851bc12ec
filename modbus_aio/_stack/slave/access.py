"""Tells handlers and the authorisation hook who is asking, and for what."""

import inspect
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from ..errors import IllegalFunction
from ..pdu.function import Table
from ..pdu.request import Request


@dataclass(frozen=True, slots=True, kw_only=True)
class RequestInfo:
    """A request as a slave sees it.

    Attributes:
        peer: The client's `(host, port, ...)`, or the serial port's name.
        role: The role in the client's verified TLS certificate, if it has one.
        unit: The unit id in the request; 0 for a broadcast. A lone unit that is asked as 255 or 0 is named
            by its own id.
        function: The function code.
        modifies: False only for requests known to change nothing.
        table: "coils", "discrete_inputs", "holding_registers" or "input_registers"; else None.
        reads, writes: The addresses in `table`. Function 23 has both.
    """

    peer: Any
    role: str | None
    unit: int
    function: int
    modifies: bool
    table: Table | None
    reads: range
    writes: range


@dataclass(slots=True, eq=False)
class Client:
    """The other end of a session."""

    peer: Any = None
    role: str | None = None
    # Whether it is on a socket, and so may be one of many. A serial line has only one master.
    on_socket: bool = False
    # The responders that this client on a socket has put into listen-only mode, for itself alone.
    listen_only: set[object] = field(default_factory=set)

    def request_info(self, unit: int, request: Request[Any]) -> RequestInfo:
        table, reads, writes = request.reach()
        return RequestInfo(
            peer=self.peer,
            role=self.role,
            unit=unit,
            function=request.code,
            modifies=request.modifies,
            table=table,
            reads=reads,
            writes=writes,
        )


Authorize = Callable[[RequestInfo], bool]

# The client, the unit id and the request that are being served. Few handlers call `current_request`, so the
# RequestInfo is built only when one does.
serving: ContextVar[tuple[Client, int, Request[Any]]] = ContextVar("modbus_aio.serving")


def current_request() -> RequestInfo:
    """The request that the calling handler or watcher is serving. Raises RuntimeError anywhere else."""
    try:
        client, unit, request = serving.get()
    except LookupError:
        raise RuntimeError("current_request() was called outside a handler") from None
    return client.request_info(unit, request)


def read_only(request: RequestInfo) -> bool:
    """A policy for `authorize=`: it allows only what is known to change nothing."""
    return not request.modifies


def check_access(authorize: Authorize, request: RequestInfo) -> None:
    """Raises exception 01 if the hook refuses the request (Modbus/TCP Security, requirement R-31)."""
    verdict = authorize(request)
    refuse_awaitable("the authorize hook", verdict)
    if not verdict:
        raise IllegalFunction("not authorised")


def refuse_awaitable(name: str, verdict: object) -> None:
    """Raises TypeError if the user's check, called `name`, has returned an awaitable as its `verdict`.

    Nothing would await it, so the check would allow everything.
    """
    if verdict is None or not inspect.isawaitable(verdict):
        return
    # Closing a coroutine prevents Python's warning that it was never awaited.
    if hasattr(verdict, "close"):
        verdict.close()
    raise TypeError(f"{name} must decide at once, not return an awaitable")
