"""Tells our own frames from the other side's, on adapters that read back what they send.

Where the URL does not say, a copy of our frame teaches that the adapter echoes, but only a copy that cannot
be the other side's. One that could be a confirmation, as of a broadcast or a vendor's request, teaches
nothing unless the real answer follows it.
"""

from collections.abc import Sequence

from ..framing.expectations import Expectations
from ..framing.frame import Fault, Frame
from ..framing.rtu import OVERHEAD
from ..log import logger
from ..pdu.catalogue import may_be_confirmed_by_copy
from .endpoint import Endpoint

_MAX_PENDING = 256
# Damage that differs from our frame in no more bytes than this is its echo.
_MAX_DAMAGED_BYTES = 2
# So many clean exchanges in a row without an echo undo one that was learnt.
_MISSES_TO_UNLEARN = 3


class EchoFilter:
    def __init__(self, endpoint: Endpoint, expectations: Expectations) -> None:
        self._endpoint, self._expectations = endpoint, expectations
        # None until the URL, or a frame that cannot be mistaken, has shown whether the adapter echoes.
        self.echoes = endpoint.echo
        # Our frames whose echo may still come, oldest first. Others' frames can overtake it.
        self.pending: list[Frame] = []
        self._patience = endpoint.longest_frame + endpoint.times.slack
        # Of our last frame: whether the other side may send its like, and whether its echo may be spoilt.
        self._repeatable = self._disturbed = False
        # Its like was heard, which proves an echo unless a 00 follows and makes it a frame of the other side.
        self._presumed = False
        # Its like was heard and dropped, but may have been the answer.
        self._copied = False
        self._misses = 0
        self._advised = False

    @property
    def is_awaited(self) -> bool:
        return bool(self.echoes and self.pending)

    def sent(self, frame: Frame, repeatable: bool) -> None:
        if self._presumed:
            self._learn()
        self._repeatable, self._disturbed, self._copied = repeatable, False, False
        if self.echoes:
            recent = [
                each for each in self.pending[-_MAX_PENDING:] if frame.time - each.time < self._patience
            ]
            self.pending = [*recent, frame]
        else:
            self.pending = [] if repeatable else [frame]

    def is_echo(self, frame: Frame) -> bool:
        """For a good frame, while some are pending."""
        if self.echoes:
            return self._is_awaited_echo(frame)
        if frame.unit != self.pending[0].unit:
            return False
        sent = self.pending.pop()
        if frame.pdu == sent.pdu:
            return not self._copied and self._is_first_echo(sent)
        if self._copied:
            if self._expectations.expects(frame.unit, frame.pdu):
                self._learn()
        elif not self._disturbed:
            self.echoes = False
        return False

    def _is_awaited_echo(self, frame: Frame) -> bool:
        for index, sent in enumerate(self.pending):
            if (frame.unit, frame.pdu) == (sent.unit, sent.pdu):
                del self.pending[: index + 1]
                if not self._repeatable:
                    self._misses = 0
                return True
        if frame.unit == self.pending[-1].unit:
            self._missed()
        return False

    def _is_first_echo(self, sent: Frame) -> bool:
        """Judges a copy of our frame, on a line that is not known to echo."""
        expected = self._expected_sizes(sent.unit, sent.pdu)
        # A reply with three bytes of bits can equal its request too.
        if len(sent.pdu) in expected or may_be_confirmed_by_copy(sent.pdu):
            if self.echoes is False:
                return False
            self.pending, self._copied = [sent], True
        elif len(sent.pdu) + 1 in expected:
            self._presumed = True
        else:
            self._learn()
        return True

    def conclude(self, echoes: bool) -> None:
        """Takes what the role has found out by its own means."""
        if echoes:
            self._learn()
        else:
            self.echoes = False

    def damage_received(self, frame: Frame) -> None:
        self._presumed &= frame.raw[0] != 0
        self._disturbed |= frame.fault is not Fault.STRAY
        if self.echoes and self.pending and _nearly_equal(frame.raw, self.pending[0].raw):
            del self.pending[0]

    def _learn(self) -> None:
        self.echoes, self._presumed, self._misses = True, False, 0
        if self._advised:
            return
        self._advised = True
        logger.warning(
            "%s echoes what we send: add echo=true to its URL, or the echo of a write may be "
            "taken for the other side's frame",
            self._endpoint,
        )

    def _missed(self) -> None:
        """The other side has spoken before our echo came."""
        if self._endpoint.echo or self._disturbed:
            return
        self._disturbed = True
        self._misses += 1
        if self._misses >= _MISSES_TO_UNLEARN:
            self.echoes, self.pending = False, []

    def sizes(self, unit: int, head: bytes) -> Sequence[int]:
        """The role's, and those of an echo."""
        for sent in self.pending:
            if unit != sent.unit:
                continue
            ours, size = sent.raw[1:], len(sent.pdu)
            if head.startswith(ours):
                return [size] if self.echoes else [*self._longer_readings(unit, head, size), size]
            if ours.startswith(head):
                # It is our echo so far. One more byte may tell otherwise.
                return [max(len(head) + 2 - OVERHEAD, 1), *self._expectations.sizes(unit, head)]
        return self._expectations.sizes(unit, head)

    def _longer_readings(self, unit: int, head: bytes, size: int) -> list[int]:
        """The other side's frame can begin with all of ours.

        If it is just one byte longer, that byte is 00, and it may as well be our echo and a glitch. Only on
        a line that is known not to echo is it then believed.
        """
        shortest = size + (1 if self.echoes is False else 2)
        return [each for each in self._expected_sizes(unit, head) if each >= shortest]

    def _expected_sizes(self, unit: int, head: bytes) -> Sequence[int]:
        return self._expectations.sizes(unit, head) if self._expectations.expects(unit, head) else ()


def _nearly_equal(heard: bytes, sent: bytes) -> bool:
    return len(heard) == len(sent) and sum(map(int.__ne__, heard, sent)) <= _MAX_DAMAGED_BYTES
