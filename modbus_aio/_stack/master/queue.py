"""The order in which waiting requests get the link."""

from asyncio import Future
from collections import deque
from collections.abc import Hashable, Iterator
from typing import Any

from ..errors import ModbusError
from . import messages
from .transaction import Transaction

# The waiting requests of one client to one unit at one priority, in the order in which they are sent.
Lane = deque[Transaction]


class FairQueue:
    """Higher priorities go first. Within one priority, clients take turns, and so do each client's units.

    A client is a gateway's connection. All of the program's own requests count as one client.
    """

    def __init__(self, limit: int) -> None:
        self._limit = limit
        # Each waiting request, with its lane. A request that has been alone since it came has no lane,
        # which saves work in the usual case.
        self.waiting: dict[Transaction, Lane | None] = {}
        # The lanes by priority, client and unit. Each dict is in the order of turns, and none is empty.
        self._lanes: dict[int, dict[Hashable, dict[int, Lane]]] = {}
        # The waiting requests by their futures, so that one whose caller gives up can free its place.
        self._by_future: dict[Future[Any], Transaction] = {}

    def add(self, transaction: Transaction, *, first: bool = False) -> None:
        """Puts a request at the back of its lane, or `first` in it. If the queue is full, one fails."""
        self._by_future[transaction.future] = transaction
        transaction.future.add_done_callback(self._withdraw)
        if not self.waiting:
            self.waiting[transaction] = None
            return
        if not self._lanes:
            (only,) = self.waiting
            self._put_in_lane(only)
        self._put_in_lane(transaction, first=first)
        if len(self.waiting) > self._limit:
            error = messages.queue_full_error(self._limit)
            self.fail(self._least_deserving(transaction), error)

    def lend_turn(self, transaction: Transaction, client: Hashable) -> None:
        """Another client wants the same request. It moves to that client's lane, if it goes sooner there."""
        lane = self.waiting.get(transaction)
        if lane is None or client == transaction.client:
            return
        clients = self._lanes[transaction.target.priority]
        own_lanes = clients[transaction.client]
        rounds_before = lane.index(transaction)
        turns_before = rounds_before * len(own_lanes) + list(own_lanes).index(transaction.target.unit)
        turns_before_if_moved = sum(len(each) for each in clients.get(client, {}).values())
        if turns_before > turns_before_if_moved:
            self._remove(transaction)
            transaction.client = client
            self._put_in_lane(transaction)

    def heads(self) -> Iterator[Transaction]:
        """The first request of each lane, in the order of their turns."""
        if not self._lanes:
            yield from self.waiting
        for clients in self._lanes.values():
            for lanes in clients.values():
                for lane in lanes.values():
                    yield lane[0]

    def take(self, transaction: Transaction) -> None:
        """Removes a request whose turn has come. One that was cancelled does not use up the turn."""
        if self._lanes and not transaction.future.done():
            self.end_turn(transaction)
        self._remove(transaction)
        if transaction.future.remove_done_callback(self._withdraw):
            del self._by_future[transaction.future]

    def fail(self, transaction: Transaction, error: ModbusError, received: bytes = b"") -> None:
        """Fails a request, and removes it if it is waiting."""
        self._remove(transaction)
        transaction.fail(error, received)

    def _put_in_lane(self, transaction: Transaction, *, first: bool = False) -> None:
        target = transaction.target
        if target.priority not in self._lanes:
            self._lanes[target.priority] = {}
            self._lanes = dict(sorted(self._lanes.items(), reverse=True))
        lanes = self._lanes[target.priority].setdefault(transaction.client, {})
        self.waiting[transaction] = lane = lanes.setdefault(target.unit, deque())
        if first:
            lane.appendleft(transaction)
        else:
            lane.append(transaction)

    def end_turn(self, transaction: Transaction) -> None:
        """Moves the request's unit behind its client's other units, and the client behind the others."""
        if not self._lanes:
            return
        clients = self._lanes[transaction.target.priority]
        lanes = clients[transaction.client] = clients.pop(transaction.client)
        lanes[transaction.target.unit] = lanes.pop(transaction.target.unit)

    def _withdraw(self, future: "Future[Any]") -> None:
        self._remove(self._by_future.pop(future))

    def _remove(self, transaction: Transaction) -> None:
        lane = self.waiting.pop(transaction, None)
        if lane is None:
            return
        # A full queue fails the last request of a long lane, and `remove` would search it from the front.
        if lane[-1] is transaction:
            lane.pop()
        else:
            lane.remove(transaction)
        priority, client = transaction.target.priority, transaction.client
        clients = self._lanes[priority]
        if not lane:
            del clients[client][transaction.target.unit]
        if not clients[client]:
            del clients[client]
        if not clients:
            del self._lanes[priority]

    def _least_deserving(self, newcomer: Transaction) -> Transaction:
        """The request that fails when the queue is full: the last in the longest lane of the lowest priority.

        So one unit's backlog cannot shut the other units out. Between equal lanes, the newcomer's loses.
        """
        newcomers_lane = self.waiting[newcomer]
        lowest_priority = next(reversed(self._lanes.values()))
        lanes = [lane for by_unit in lowest_priority.values() for lane in by_unit.values()]
        longest = max(lanes, key=lambda lane: (len(lane), lane is newcomers_lane))
        return longest[-1]
