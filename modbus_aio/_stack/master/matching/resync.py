"""The resync request, and how the master learns whether a unit answers it."""

import asyncio
from enum import Enum, auto

from ..transaction import Transaction

# How often a unit must ignore the resync request, and then answer another request, to count as ignoring it.
_TIMES_IGNORED = 3
# The limit is higher if the latest other reply was not on time. The unit may have been too busy to listen.
_TIMES_IGNORED_BY_SLOW_UNIT = 10
# After this many failed resync requests in a row, the unit may have been replaced by another model.
_FAILURES_TO_DOUBT_SUPPORT = 10


class Support(Enum):
    """Whether a unit answers the resync request. An exception reply counts as an answer."""

    # If the resync request fails, the call is sent all the same. Its reply shows whether the unit is alive.
    UNKNOWN = auto()
    # If the resync request fails, the unit is down or a frame was lost. The call waits for another try.
    ANSWERS = auto()
    # The master has fallen back to drain periods.
    IGNORES = auto()


class ResyncTransaction(Transaction):
    """One resync request. It is sent in the turn of a call, which stays in the queue meanwhile."""

    is_resync = True

    def __init__(self, for_call: Transaction, record: "ResyncRecord") -> None:
        assert for_call.target.resync
        request = for_call.target.resync.make_request(
            record.next_number(), must_be_copied=record.returns_data
        )
        # Nobody awaits the outcome, so this behaves like a call whose caller has given up.
        nobody: asyncio.Future[None] = asyncio.Future()
        nobody.cancel()
        super().__init__(for_call.target, request, nobody, for_call.client)
        self.for_call = for_call
        # `call` is only compared for identity. All the resync requests to one unit share one such token, so
        # that the reply to an earlier one is not ambiguous.
        self.call = record


class ResyncRecord:
    """How one unit has dealt with resync requests."""

    def __init__(self) -> None:
        self.support = Support.UNKNOWN
        # Whether the unit has been seen to return the data of a loopback request, which is a sequence number.
        self.returns_data = False
        self._requests_made = 0
        self._failures_in_a_row = 0
        self._times_ignored = 0
        # Whether the latest resync request failed, and the unit has not replied to anything since.
        self.has_just_failed = False

    def next_number(self) -> int:
        self._requests_made += 1
        return self._requests_made

    def answered(self, *, with_copy: bool) -> None:
        """`with_copy` says whether the reply was an exact copy of the request."""
        self.support = Support.ANSWERS
        if with_copy:
            self.returns_data = True
        self._failures_in_a_row = self._times_ignored = 0
        self.has_just_failed = False

    def failed(self) -> None:
        self.has_just_failed = True
        self._failures_in_a_row += 1
        if self._failures_in_a_row >= _FAILURES_TO_DOUBT_SUPPORT:
            self.support = Support.UNKNOWN

    def other_request_answered(self, *, on_time: bool) -> bool:
        """Notes that the unit is alive, though it has just not answered a resync request.

        Returns whether that has now happened so often that the master falls back to drain periods.
        """
        self.has_just_failed = False
        if self.support is not Support.UNKNOWN:
            return False
        self._times_ignored += 1
        limit = _TIMES_IGNORED if on_time else _TIMES_IGNORED_BY_SLOW_UNIT
        if self._times_ignored < limit:
            return False
        self.support = Support.IGNORES
        return True
