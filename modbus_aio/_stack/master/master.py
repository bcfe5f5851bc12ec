"""`open_master` and what it opens."""

import ssl
from collections.abc import Callable, Coroutine, Iterable
from dataclasses import replace
from types import EllipsisType
from typing import Any

from ..arguments import check_plain_callable, integer, seconds
from ..link.observer import Counters, FrameHook, Observer
from ..link.unit_ids import BROADCAST, check_serial_unit
from ..link.urls import parse_endpoint
from ..opening import Closable, Opening
from ..pdu.catalogue import Catalogue
from ..pdu.fields import STANDARD_WIDTH, RegisterWidth
from ..pdu.function import Function
from ..transports.connector import Connect, Connector, check_connect
from ..transports.tls import check_tls_arguments, tls_context
from .dispatcher import Dispatcher
from .events import LinkEvent
from .request_events import RequestHook
from .target import Target
from .unit import Broadcast, Unit

_MAX_IN_FLIGHT = 4096


class Master(Closable):
    """One link, shared by any number of tasks. `open_master` makes it.

    Closing it fails the requests that are still waiting with LinkError.
    """

    def __init__(self, dispatcher: Dispatcher, defaults: Target) -> None:
        self._dispatcher, self._defaults = dispatcher, defaults
        self._plain_units: dict[int, Unit] = {}
        self._broadcast = Broadcast(
            dispatcher, replace(defaults, unit=BROADCAST, broadcast=True), dispatcher.catalogue
        )

    def __repr__(self) -> str:
        return f"<Master on {self._dispatcher.endpoint}>"

    @property
    def broadcast(self) -> Broadcast:
        """Writes to all the units at once."""
        return self._broadcast

    @property
    def counters(self) -> Counters:
        """A snapshot of the link's counters."""
        return self._dispatcher.observer.total()

    @property
    def connected(self) -> bool:
        """Whether the link is open at this moment."""
        return self._dispatcher.connection.link is not None

    def watch(self, callback: Callable[[LinkEvent], object]) -> Callable[[], None]:
        """Calls `callback` when the link goes down or up, and when a unit falls silent or answers again.

        Returns a function that stops this. Closing the master stops it too.
        """
        return self._dispatcher.watchers.add(callback)

    async def reconnect(self) -> None:
        """Closes the link once the requests in flight are over, and opens it again.

        Handles stay good, waiting requests keep their places, and a late reply is still known for one.

        Raises:
            LinkError: The link cannot be opened. The master keeps trying, as after any loss.
        """
        await self._dispatcher.reconnect()

    def unit(
        self,
        unit: int,
        *,
        timeout: float | None = None,
        retries: int | None = None,
        retry_writes: bool | None = None,
        retry_busy: bool | None = None,
        guard: float | None = None,
        delay: float | None = None,
        max_age: float | EllipsisType | None = ...,
        resync: str | EllipsisType | None = ...,
        resync_always: bool | None = None,
        send_within: float | EllipsisType | None = ...,
        priority: int = 0,
        quirks: Iterable[str] = (),
        register_width: RegisterWidth = STANDARD_WIDTH,
    ) -> Unit:
        """A handle for one device. It is cheap, and one device may have several with different settings.

        Args:
            unit: 1 to 247 with serial framing, 0 to 255 with MBAP.
            timeout, retries, retry_writes, retry_busy, guard, delay, resync_always: As for `open_master`,
                which gives the defaults.
            max_age, resync, send_within: Likewise. None turns one of these off for this handle, even if the
                master has it.
            priority: Requests of a higher priority go first.
            quirks: Added to the master's.
            register_width: Bytes per address: a number, `{range: bytes}`, or a function of (table, address).
        """
        # A handle with no settings of its own is kept, because programs ask for one at every request.
        is_plain = (
            type(unit) is int
            and (timeout, retries, retry_writes, retry_busy, guard, delay, resync_always) == (None,) * 7
            and (max_age, resync, send_within) == (..., ..., ...)
            and (priority, quirks, register_width) == (0, (), STANDARD_WIDTH)
        )
        if is_plain and unit in self._plain_units:
            return self._plain_units[unit]
        dispatcher = self._dispatcher
        target = self._defaults.changed(
            unit=integer("the unit", unit, 0, 255),
            priority=integer("priority", priority, -(2**31), 2**31),
            timeout=timeout,
            retries=retries,
            retry_writes=retry_writes,
            retry_busy=retry_busy,
            guard=guard,
            delay=delay,
            max_age=max_age,
            resync=resync,
            resync_always=resync_always,
            send_within=send_within,
            quirks=quirks,
        )
        if dispatcher.endpoint.framing != "mbap":
            check_serial_unit(unit, target.quirks)
        dispatcher.adopt(target)
        handle = Unit(dispatcher, target, dispatcher.catalogue.with_width(register_width))
        if is_plain:
            self._plain_units[unit] = handle
        return handle

    def _begin_closing(self) -> Coroutine[Any, Any, None]:
        self._dispatcher.close()
        return self._dispatcher.connection.connector.close()


def open_master(
    url: str,
    *,
    timeout: float = 1.0,
    retries: int = 2,
    retry_writes: bool = False,
    retry_busy: bool = False,
    guard: float | None = None,
    delay: float = 0.0,
    max_age: float | None = None,
    resync: str | None = None,
    resync_always: bool = False,
    send_within: float | None = None,
    turnaround: float = 0.1,
    max_in_flight: int = 1,
    max_queue: int = 1024,
    quirks: Iterable[str] = (),
    functions: Iterable[type[Function[Any]]] = (),
    on_frame: FrameHook | None = None,
    on_request: RequestHook | None = None,
    ssl: ssl.SSLContext | None = None,
    connect: Connect | None = None,
    lazy: bool = False,
) -> Opening[Master]:
    """Opens a master. Await the result, or use it with `async with`. Times are in seconds.

    Args:
        url: The endpoint, such as `rtu:///dev/ttyUSB0?baud=9600` or `tcp://192.0.2.1:502`.
        timeout: From the end of a request on the wire to the start of its reply.
        retries: Further attempts after a timeout, a bad reply or a lost link.
        retry_writes: Also repeat a write that may have been carried out.
        retry_busy: Also repeat a read that gets exception 06, after a pause.
        guard: How long after its timeout a late reply is still expected, at the least. The default is the
            timeout. With 0, any reply that fits the waiting request is taken.
        delay: The least silence before each request.
        max_age: Lets identical reads share a request. With 0, a read joins one that has not been sent yet.
            With more, it may take a reply whose request was sent that recently. None shares nothing.
        resync: A harmless request that the master sends after a timeout, to rule out that a late reply is
            taken for the next request's. It is "loopback" for function 8, sub-function 0, or a read such as
            "holding:10:3" (table, address, count). With None, the master waits for late replies instead.
        resync_always: Also send that request between any two requests of the same function. This rules out
            repeated replies too, at about half the speed.
        send_within: A request that cannot be sent this soon after its call fails unsent, with
            ResponseTimeout. A write is not repeated after that time either. None sets no limit.
        turnaround: The pause after a broadcast.
        max_in_flight: How many requests are pipelined. MBAP only.
        max_queue: How many requests may wait. More raise QueueFull.
        quirks: Departures from the standard to accept from all units.
        functions: Vendor functions, so that raw and forwarded requests are framed by their lengths.
        on_frame: Called with a FrameEvent for each frame.
        on_request: Called with a RequestEvent for each call that has finished.
        ssl: A context for `tls://`, in place of the URL's `ca`, `cert` and `key`.
        connect: Opens a transport of the caller's own. It gets a protocol factory, on each reopening too.
        lazy: Do not wait for the link; requests fail until it can be opened.

    Raises:
        LinkError: The link cannot be opened. A link that is lost later is reopened.
    """
    defaults = Target().changed(
        timeout=timeout,
        retries=retries,
        retry_writes=retry_writes,
        retry_busy=retry_busy,
        guard=guard,
        delay=delay,
        max_age=max_age,
        resync=resync,
        resync_always=resync_always,
        send_within=send_within,
        quirks=quirks,
    )
    endpoint = parse_endpoint(url, socket_slack=max(1.0, defaults.timeout))
    check_tls_arguments(endpoint, ssl, server=False)
    check_connect(endpoint, connect)
    if integer("max_in_flight", max_in_flight, 1, _MAX_IN_FLIGHT) > 1 and endpoint.framing != "mbap":
        raise ValueError(
            f"max_in_flight must be 1 on {endpoint.scheme}://, whose frames have no transaction id"
        )
    integer("max_queue", max_queue, 1)
    seconds("turnaround", turnaround)
    check_plain_callable("on_request", on_request)
    catalogue, observer = Catalogue.including(functions), Observer(on_frame)

    async def start() -> Master:
        context = await tls_context(endpoint, ssl, server=False)
        dispatcher = Dispatcher(
            endpoint,
            catalogue,
            observer,
            max_in_flight=max_in_flight,
            max_queue=max_queue,
            turnaround=turnaround,
            on_request=on_request,
        )
        connector = Connector(endpoint, dispatcher.new_link, connect, context, dispatcher.opening_failed)
        dispatcher.connection.connector = connector
        dispatcher.adopt(defaults)
        await connector.start(lazy=lazy)
        return Master(dispatcher, defaults)

    return Opening(start)
