"""Tells our own frames from the other side's, on adapters that read back what they send."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._framing.frame import Frame
from .._framing.rtu import OVERHEAD
from .._log import logger
from .endpoint import Endpoint

if TYPE_CHECKING:
    from .protocol import Role

_MAX_PENDING = 256


class EchoFilter:
    def __init__(self, endpoint: Endpoint, role: "Role") -> None:
        self._endpoint, self._role = endpoint, role
        # None until the URL, or a frame that cannot be mistaken, has shown whether the adapter echoes.
        self.echoes = endpoint.echo
        # Our frames whose echo may still come, oldest first. Others' frames can overtake it.
        self.pending: list[Frame] = []
        self._patience = endpoint.longest_frame + endpoint.times.slack

    def sent(self, frame: Frame, repeatable: bool) -> None:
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
            for index, sent in enumerate(self.pending):
                if (frame.unit, frame.pdu) == (sent.unit, sent.pdu):
                    del self.pending[: index + 1]
                    return True
            return False
        if frame.unit != self.pending[0].unit:
            return False
        if frame.pdu != self.pending.pop().pdu:
            self.echoes = False
            return False
        expected = self._expected_sizes(frame.unit, frame.pdu)
        # A reply with three bytes of bits can equal its request. Believe it on a line that had no echo.
        if self.echoes is False and len(frame.pdu) in expected:
            return False
        # If this may have been the start of a reply, it proves nothing.
        if len(frame.pdu) + 1 not in expected:
            self.echoes = True
            logger.warning(
                "%s echoes what we send: add echo=true to its URL, or the echo of a write may be "
                "taken for its confirmation",
                self._endpoint,
            )
        return True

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
                return [max(len(head) + 2 - OVERHEAD, 1), *self._role.sizes(unit, head)]
        return self._role.sizes(unit, head)

    def _longer_readings(self, unit: int, head: bytes, size: int) -> list[int]:
        """The other side's frame can begin with all of ours.

        If it is just one byte longer, that byte is 00, and it may as well be our echo and a glitch. Only on
        a line that is known not to echo is it then believed.
        """
        shortest = size + (1 if self.echoes is False else 2)
        return [each for each in self._expected_sizes(unit, head) if each >= shortest]

    def _expected_sizes(self, unit: int, head: bytes) -> Sequence[int]:
        return self._role.sizes(unit, head) if self._role.expects(unit, head) else ()
