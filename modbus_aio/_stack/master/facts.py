"""What the master tells the instruments and the tools, beyond its public interface.

They ask for these facts, so that none of them has to work them out again from the counters.
"""

from typing import NamedTuple

from ..link.timer import Clock
from .transaction import Transaction


class UnitStatus(NamedTuple):
    """What the master knows of one unit at one moment. A miss is a timeout, or exception 0B."""

    # Whether the unit counts as silent. `SilentUnits` decides that.
    is_silent: bool
    # Whether its misses in a row are enough to use up all the attempts of a call through this handle.
    has_missed_whole_call: bool
    # Whether a late reply has come since its last miss, so that it may be only slow.
    has_replied_late: bool
    # Whether a reply from it has just come, which the matcher is holding in case a better one follows.
    is_replying: bool
    # Whether it has ever answered with something other than an exception.
    has_given_values: bool
    # For a silent unit, the seconds since it was last asked or last missed a reply.
    untried_for: float
    # The longest time in seconds that it has taken to answer. It is infinite if it has never answered.
    longest_latency: float


class CallGroup:
    """The calls that make up one operation, such as the read and the write that change one bit.

    The operation must begin by a deadline. Once one of its requests has been sent, the rest may follow later.
    """

    def __init__(self, begin_within: float, clock: Clock) -> None:
        self._clock = clock
        self._begin_by = clock() + begin_within
        self._calls: list[Transaction] = []

    @property
    def has_begun(self) -> bool:
        """Whether any of the requests has been sent."""
        return any(call.attempts for call in self._calls)

    @property
    def has_sent_write(self) -> bool:
        """Whether a request that may change the unit has been sent."""
        return any(call.attempts and call.request.modifies for call in self._calls)

    @property
    def is_overdue(self) -> bool:
        """Whether the deadline has passed with nothing sent."""
        return self._clock() > self._begin_by and not self.has_begun

    def admit(self, call: Transaction) -> bool:
        """Adds a new call, and returns whether it may still be sent."""
        if not self.has_begun:
            call.send_by = min(call.send_by, self._begin_by)
        self._calls.append(call)
        return not self.is_overdue
