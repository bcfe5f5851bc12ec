"""Which of a unit's overheard replies can be trusted to answer the request before them.

A reply names no address, so after an unanswered read it may be that read's, and the request that it seems to
answer is then owed in turn. A lost frame and a unit that runs one reply behind look alike from there on,
until a reply's size or its values tell them apart.
"""

from collections import deque
from itertools import islice

import modbus_aio as mb

_BIT_READS, _REGISTER_READS = (1, 2), (3, 4, 23)
_EXCEPTION_FLAG = 0x80
_MAX_OWED, _MAX_KNOWN = 64, 256
# Replies in a row, with none missing and none that shows the unit to be behind.
_IN_STEP_AFTER = 20


class OwedReplies:
    """For one unit, which answers in order. Requests and replies are PDUs."""

    def __init__(self, profile: mb.Profile) -> None:
        self._profile = profile
        self._owed: deque[bytes] = deque(maxlen=_MAX_OWED)
        # By request: the last reply that could be no other's.
        self._known: dict[bytes, bytes] = {}
        self._in_a_row = 0

    def asked(self, request: bytes) -> None:
        self._owed.append(request)

    def missed(self) -> None:
        self._in_a_row = 0

    def answers(self, request: bytes | None, reply: bytes) -> bool:
        """Takes each reply. `request` is the one that it seems to answer, if there is one."""
        if request and len(self._owed) == 1 and self._owed[0][0] == reply[0] & ~_EXCEPTION_FLAG:
            fitting = [0]
        elif not (fitting := [at for at, each in enumerate(self._owed) if self._fits(each, reply)]):
            return False
        claimants = {self._owed[at] for at in fitting}
        is_sure = claimants == {request}
        if request in claimants and self._is_in_step(request, reply, claimants - {request}):
            self._owed.clear()
            self._in_a_row, is_sure = 0, True
        else:
            self._owed = deque(islice(self._owed, fitting[0] + 1, None), _MAX_OWED)
        if request and is_sure:
            self._known[request] = reply
            if len(self._known) > _MAX_KNOWN:
                del self._known[next(iter(self._known))]
        return is_sure

    def _is_in_step(self, request: bytes, reply: bytes, rivals: set[bytes]) -> bool:
        is_as_before = self._known.get(request) == reply
        is_a_rivals = any(self._known.get(each) == reply for each in rivals)
        if rivals and is_as_before and not is_a_rivals and rivals <= self._known.keys():
            return True
        is_behind = is_a_rivals and not is_as_before
        self._in_a_row = 0 if is_behind or len(self._owed) == 1 else self._in_a_row + 1
        return self._in_a_row > _IN_STEP_AFTER

    def _fits(self, request: bytes, reply: bytes) -> bool:
        if request[0] != reply[0]:
            return request[0] | _EXCEPTION_FLAG == reply[0]
        count, size = int.from_bytes(request[3:5]), len(reply) - 2
        if request[0] in _BIT_READS:
            return size == (count + 7) // 8
        if request[0] in _REGISTER_READS:
            # Only the profile knows of wider registers.
            return size == 2 * count or bool(mb.decode_exchange(self._profile, request, reply))
        return True
