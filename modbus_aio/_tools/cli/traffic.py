"""What a gateway's live view counts. It is told of each frame, and of the time."""

from collections import Counter, OrderedDict, deque
from dataclasses import dataclass
from typing import Any

import modbus_aio as mb

_MAX_CLIENTS = 256
_FORGOTTEN_AFTER = 60.0
_LOAD_WINDOW = 5.0
_EXCEPTION_FLAG = 0x80


@dataclass(slots=True)
class Client:
    requests: int = 0
    exceptions: int = 0
    # Of its last request.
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
        """With their peers, the latest first."""
        return [each for each in reversed(self._by_peer.items()) if now - each[1].time < _FORGOTTEN_AFTER]


class LineLoad:
    """The line is busy from a request until the end of its reply or its timeout, and during each delay."""

    def __init__(self, timeout: float, delay: float, broadcast: int | None, now: float) -> None:
        """`broadcast` is the unit id whose requests get no reply, if there is one."""
        self._timeout, self._delay, self._broadcast = timeout, delay, broadcast
        self._busy, self._requests = 0.0, 0
        self._asked_at: float | None = None
        # The time, the busy seconds and the requests, as they stood at each recent look.
        self._looks = deque([(now, 0.0, 0)])

    def take(self, event: mb.FrameEvent, now: float) -> None:
        if event.direction == "tx":
            self._busy += self._waited(now) + self._delay
            self._asked_at = None if event.unit == self._broadcast else now
            self._requests += 1
        elif self._asked_at is not None and not event.fault:
            self._busy += now - self._asked_at
            self._asked_at = None

    def look(self, now: float) -> tuple[float, float]:
        """The share of the last few seconds that it was busy, and the requests a second."""
        looks, busy = self._looks, self._busy + self._waited(now)
        while len(looks) > 1 and looks[1][0] <= now - _LOAD_WINDOW:
            looks.popleft()
        since, busy_then, requests_then = looks[0]
        looks.append((now, busy, self._requests))
        if now <= since:
            return 0.0, 0.0
        return min(1.0, (busy - busy_then) / (now - since)), (self._requests - requests_then) / (now - since)

    def _waited(self, now: float) -> float:
        return 0.0 if self._asked_at is None else min(now - self._asked_at, self._timeout)
