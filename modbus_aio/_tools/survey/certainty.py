"""Decides whether an overheard reply is certain to answer the request that it follows.

A reply names no address. If read A gets no reply and B is sent, the next reply may be A's. B is then still
unanswered, and the doubt passes on to the next request. From there on, a lost frame and a unit that runs one
reply behind look alike, until a reply's size or its values tell them apart.

A master ends such doubt by holding its requests back. A sniffer cannot, so it has these rules of its own.
"""

from collections import deque
from collections.abc import Callable

from ..._stack.pdu.bits import ReadCoils, ReadDiscreteInputs
from ..._stack.pdu.function import EXCEPTION_FLAG
from ..._stack.pdu.registers import ReadHoldingRegisters, ReadInputRegisters, ReadWriteRegisters

# Says whether a reply has the right size for a read, given the widths of the unit's registers. It takes the
# request's PDU and the reply's.
SizeTest = Callable[[bytes, bytes], bool]

_BIT_READS = (ReadCoils.code, ReadDiscreteInputs.code)
_REGISTER_READS = (ReadHoldingRegisters.code, ReadInputRegisters.code, ReadWriteRegisters.code)
# How many outstanding requests, and how many certain replies, are kept for one unit. The oldest go first.
_MAX_OUTSTANDING = 64
_MAX_CERTAIN_REPLIES = 256
# A unit counts as in step again after this many replies in a row of which none shows it to be behind.
_IN_STEP_AFTER = 20


class OutstandingRequests:
    """The requests that one unit may still answer, which it does in order. Requests and replies are PDUs."""

    def __init__(self, fits_wide_registers: SizeTest) -> None:
        self._fits_wide_registers = fits_wide_registers
        # The oldest comes first.
        self._requests: deque[bytes] = deque(maxlen=_MAX_OUTSTANDING)
        # For each request, the last reply that was certain to be its own.
        self._certain_replies: dict[bytes, bytes] = {}
        # The replies since a frame was last missed, or since one last showed the unit to be behind.
        self._plausible_replies = 0

    def add(self, request: bytes) -> None:
        self._requests.append(request)

    def frame_missed(self) -> None:
        """Takes note that a request got no reply, or that a frame was damaged."""
        self._plausible_replies = 0

    def match(self, reply: bytes, request: bytes | None) -> bool:
        """Takes in a reply, and says whether it is certain to answer `request`.

        `request` is the one that the reply seems to answer. It is None if there seems to be none.
        """
        candidates = self._candidates(reply, request)
        if not candidates:
            return False
        if request is None or request not in candidates:
            self._remove_up_to(candidates[0])
            return False

        rivals = set(candidates) - {request}
        self._count(reply, request, rivals)
        if self._is_known_by_its_values(reply, request, rivals) or self._plausible_replies > _IN_STEP_AFTER:
            # The unit is in step, so the earlier requests will never be answered.
            self._requests.clear()
            self._plausible_replies = 0
        else:
            self._remove_up_to(candidates[0])
            if rivals:
                return False
        self._remember(reply, request)
        return True

    def _candidates(self, reply: bytes, request: bytes | None) -> list[bytes]:
        """The outstanding requests that the reply may answer, the oldest first."""
        if request is not None and len(self._requests) == 1:
            (only,) = self._requests
            # No other request can claim the reply, so its size need not be checked.
            if only[0] == reply[0] & ~EXCEPTION_FLAG:
                return [only]
        return [each for each in self._requests if self._fits(each, reply)]

    def _fits(self, request: bytes, reply: bytes) -> bool:
        """Whether the reply has the function code and the size that the request calls for."""
        function = request[0]
        if reply[0] != function:
            return reply[0] == function | EXCEPTION_FLAG
        # A read has its count after the function code and the address. Its reply has the data after the
        # function code and the byte count.
        count = int.from_bytes(request[3:5])
        data_size = len(reply) - 2
        if function in _BIT_READS:
            return data_size == (count + 7) // 8
        if function in _REGISTER_READS:
            return data_size == 2 * count or self._fits_wide_registers(request, reply)
        return True

    def _count(self, reply: bytes, request: bytes, rivals: set[bytes]) -> None:
        """Counts a reply towards `_IN_STEP_AFTER`, or starts that count again.

        The count runs only while there is doubt. So it restarts if the unit is shown to be behind, and also
        if there is no doubt at all.
        """
        unit_is_behind = self._repeats_any(reply, rivals) and not self._repeats_any(reply, {request})
        is_in_step_already = len(self._requests) == 1
        if unit_is_behind or is_in_step_already:
            self._plausible_replies = 0
        else:
            self._plausible_replies += 1

    def _is_known_by_its_values(self, reply: bytes, request: bytes, rivals: set[bytes]) -> bool:
        """Whether the reply repeats the request's earlier one, while each rival is known to get another."""
        if not rivals or not rivals <= self._certain_replies.keys():
            return False
        return self._repeats_any(reply, {request}) and not self._repeats_any(reply, rivals)

    def _repeats_any(self, reply: bytes, requests: set[bytes]) -> bool:
        """Whether the reply is the same as the last certain reply to one of these requests."""
        return any(self._certain_replies.get(each) == reply for each in requests)

    def _remove_up_to(self, answered: bytes) -> None:
        """Removes the oldest such request, and those before it, which the unit has passed over."""
        for _ in range(self._requests.index(answered) + 1):
            self._requests.popleft()

    def _remember(self, reply: bytes, request: bytes) -> None:
        self._certain_replies[request] = reply
        if len(self._certain_replies) > _MAX_CERTAIN_REPLIES:
            oldest = next(iter(self._certain_replies))
            del self._certain_replies[oldest]
