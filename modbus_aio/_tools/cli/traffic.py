"""The counts behind a gateway's live view. Its caller passes in each frame and the time, in seconds."""

from collections import Counter, OrderedDict, deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import modbus_aio as mb

# The most clients that are remembered. The one that has been idle for longest makes room for a new one.
_MAX_CLIENTS = 256
# A client is no longer shown once it has been idle for this many seconds.
_FORGOTTEN_AFTER = 60.0
# The line's load is averaged over this many seconds.
_LOAD_WINDOW = 5.0
# The bit of the function code that marks an exception reply.
_EXCEPTION_FLAG = 0x80


@dataclass(slots=True)
class Client:
    requests: int = 0
    exceptions: int = 0
    # The unit id and the time of its last request.
    unit: int | None = None
    time: float = 0.0


class Clients:
    """The latest clients, and how often each unit id was asked for."""

    def __init__(self) -> None:
        # The one that asked last is at the end.
        self._by_peer: OrderedDict[Any, Client] = OrderedDict()
        self.asked = Counter[int]()

    def take(self, event: mb.FrameEvent, now: float) -> None:
        if event.fault or event.unit is None or not event.pdu:
            return
        client = self._by_peer.get(event.peer)
        if event.direction == "rx":
            if not client:
                client = self._by_peer[event.peer] = Client()
                if len(self._by_peer) > _MAX_CLIENTS:
                    self._by_peer.popitem(last=False)
            self._by_peer.move_to_end(event.peer)
            client.requests += 1
            client.unit, client.time = event.unit, now
            self.asked[event.unit] += 1
        elif client and event.pdu[0] & _EXCEPTION_FLAG:
            client.exceptions += 1

    def recent(self, now: float) -> list[tuple[Any, Client]]:
        """The clients that have asked lately, each with its peer address. The latest comes first."""
        latest_first = reversed(self._by_peer.items())
        return [(peer, client) for peer, client in latest_first if now - client.time < _FORGOTTEN_AFTER]


class _Totals(NamedTuple):
    """A line's running totals as they stood at one time."""

    time: float
    busy_seconds: float
    requests: int


class LineLoad:
    """Measures how busy a line is.

    It is busy from a request until the end of its reply or its timeout, and during each delay.
    """

    def __init__(self, timeout: float, delay: float, broadcast: int | None, now: float) -> None:
        """`broadcast` is the unit id whose requests get no reply, if there is one."""
        self._timeout = timeout
        self._delay = delay
        self._broadcast = broadcast
        self._busy_seconds = 0.0
        self._requests = 0
        # When the request that awaits a reply was sent, if there is one.
        self._asked_at: float | None = None
        # The totals at each recent call of `measure`, the oldest first.
        self._history = deque([_Totals(now, 0.0, 0)])

    def take(self, event: mb.FrameEvent, now: float) -> None:
        if event.direction == "tx":
            self._busy_seconds += self._waited(now) + self._delay
            self._asked_at = None if event.unit == self._broadcast else now
            self._requests += 1
        elif self._asked_at is not None and not event.fault:
            self._busy_seconds += now - self._asked_at
            self._asked_at = None

    def measure(self, now: float) -> tuple[float, float]:
        """The share of the last few seconds in which the line was busy, and the requests a second."""
        # Of the totals from before the window, only the newest are kept, to mark its start.
        while len(self._history) > 1 and self._history[1].time <= now - _LOAD_WINDOW:
            self._history.popleft()
        start = self._history[0]
        end = _Totals(now, self._busy_seconds + self._waited(now), self._requests)
        self._history.append(end)
        elapsed = end.time - start.time
        if elapsed <= 0:
            return 0.0, 0.0
        busy_share = min(1.0, (end.busy_seconds - start.busy_seconds) / elapsed)
        return busy_share, (end.requests - start.requests) / elapsed

    def _waited(self, now: float) -> float:
        """The seconds for which an unanswered request has held the line so far."""
        return 0.0 if self._asked_at is None else min(now - self._asked_at, self._timeout)
