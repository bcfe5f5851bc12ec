"""The order in which waiting requests get the line."""

from asyncio import Future
from collections import deque
from collections.abc import Hashable, Iterator
from typing import Any

from .._errors import ModbusError, QueueFull
from .transaction import Transaction

Lane = deque[Transaction]


class FairQueue:
    """Higher priorities go first. Within one, clients take turns, and so do each client's units.

    A client is a gateway's connection; all of the application's own requests are one client.
    """

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self.waiting: dict[Transaction, Lane] = {}
        # priority -> client -> unit -> lane. Each dict is in the order of turns, and none is empty.
        self._levels: dict[int, dict[Hashable, dict[int, Lane]]] = {}
        # The requests whose callers are watched, since one that gives up frees a place.
        self._by_future: dict[Future[Any], Transaction] = {}

    def add(self, transaction: Transaction, *, first: bool = False) -> None:
        """To the back of its lane, or `first` in it. Over the limit, the least deserving request fails."""
        self._place(transaction, first)
        self._by_future[transaction.future] = transaction
        transaction.future.add_done_callback(self._withdraw)
        if len(self.waiting) > self._limit:
            advice = "poll less often, or raise max_queue"
            error = QueueFull(f"{self._limit} requests are already waiting ({advice})")
            self.fail(self._least_deserving(transaction), error)

    def lend_turn(self, transaction: Transaction, client: Hashable) -> None:
        """Another client wants the same request. It moves to that client's lane, if it goes sooner there."""
        lane = self.waiting.get(transaction)
        if lane is None or client == transaction.client:
            return
        clients = self._levels[transaction.target.priority]
        lanes = clients[transaction.client]
        turns_before = lane.index(transaction) * len(lanes) + list(lanes).index(transaction.target.unit)
        if turns_before > sum(map(len, clients.get(client, {}).values())):
            self._remove(transaction)
            transaction.client = client
            self._place(transaction, first=False)

    def heads(self) -> Iterator[Transaction]:
        """The first request of each lane, in the order of their turns."""
        for clients in self._levels.values():
            for lanes in clients.values():
                for lane in lanes.values():
                    yield lane[0]

    def take(self, transaction: Transaction) -> None:
        self._remove(transaction, had_turn=not transaction.future.done())
        if transaction.future.remove_done_callback(self._withdraw):
            del self._by_future[transaction.future]

    def fail(self, transaction: Transaction, error: ModbusError, received: bytes = b"") -> None:
        self._remove(transaction)
        transaction.fail(error, received)

    def _place(self, transaction: Transaction, first: bool) -> None:
        target = transaction.target
        if target.priority not in self._levels:
            self._levels[target.priority] = {}
            if len(self._levels) > 1:
                self._levels = dict(sorted(self._levels.items(), reverse=True))
        lanes = self._levels[target.priority].setdefault(transaction.client, {})
        self.waiting[transaction] = lane = lanes.setdefault(target.unit, deque())
        lane.insert(0 if first else len(lane), transaction)

    def _withdraw(self, future: "Future[Any]") -> None:
        self._remove(self._by_future.pop(future))

    def _remove(self, transaction: Transaction, *, had_turn: bool = False) -> None:
        lane = self.waiting.pop(transaction, None)
        if lane is None:
            return
        if lane[-1] is transaction:
            lane.pop()
        else:
            lane.remove(transaction)
        priority, client, unit = transaction.target.priority, transaction.client, transaction.target.unit
        clients = self._levels[priority]
        lanes = clients[client]
        if had_turn or not lane:
            del lanes[unit]
            if lane:
                lanes[unit] = lane
        if had_turn or not lanes:
            del clients[client]
            if lanes:
                clients[client] = lanes
        if not clients:
            del self._levels[priority]

    def _least_deserving(self, newcomer: Transaction) -> Transaction:
        """Who goes when the queue is over its limit: the last of the longest lane of the lowest priority.

        So one unit's backlog cannot shut the other units out.
        """
        own = self.waiting[newcomer]
        lowest = next(reversed(self._levels.values()))
        lanes = (lane for units in lowest.values() for lane in units.values())
        return max(lanes, key=lambda lane: (len(lane), lane is own))[-1]
