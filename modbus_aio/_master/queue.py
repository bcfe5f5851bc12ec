"""The order in which waiting requests get the line."""

from collections import deque
from collections.abc import Hashable, Iterator

from .transaction import Transaction

Lane = deque[Transaction]


class FairQueue:
    """Higher priorities go first. Within one, clients take turns, and so do each client's units.

    A client is a gateway's connection; all of the application's own requests are one client.
    """

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.members: dict[Transaction, Lane] = {}
        # priority -> client -> unit -> lane. Each dict is in the order of turns, and none is empty.
        self._levels: dict[int, dict[Hashable, dict[int, Lane]]] = {}

    def push(self, transaction: Transaction) -> None:
        target = transaction.target
        if target.priority not in self._levels:
            self._levels[target.priority] = {}
            if len(self._levels) > 1:
                self._levels = dict(sorted(self._levels.items(), reverse=True))
        lanes = self._levels[target.priority].setdefault(transaction.client, {})
        self.members[transaction] = lane = lanes.setdefault(target.unit, deque())
        lane.append(transaction)

    def heads(self) -> Iterator[Transaction]:
        """The first request of each lane, in the order of their turns."""
        for clients in self._levels.values():
            for lanes in clients.values():
                for lane in lanes.values():
                    yield lane[0]

    def remove(self, transaction: Transaction, *, had_turn: bool = False) -> None:
        lane = self.members.pop(transaction, None)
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

    def least_deserving(self, newcomer: Transaction) -> Transaction:
        """Who goes when the queue is over its limit: the last of the longest lane of the lowest priority.

        So one unit's backlog cannot shut the other units out.
        """
        own = self.members[newcomer]
        lowest = next(reversed(self._levels.values()))
        lanes = (lane for units in lowest.values() for lane in units.values())
        return max(lanes, key=lambda lane: (len(lane), lane is own))[-1]
