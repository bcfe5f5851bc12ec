"""Tells the echo of our own frames from the other side's frames.

Some RS-485 adapters read back all that they send. The URL's `echo` option says whether this one does. Without
it, the filter finds out by watching for a copy: a received frame that is the same as the one that we sent.
A copy that is certain to be an echo overrules even `echo=false`.
But a copy is not always an echo. What it proves depends on whether the other side could have sent it:

    certain     It could not, as with most read requests.
    probable    It could send the same bytes followed by 00, which is a frame one byte longer with a good CRC.
    ambiguous   It could send the very same frame, as a slave does to confirm a write of one register.

The filter keeps two states. `Adapter` is what it believes of the adapter, and `Copy` is what it has heard of
the last frame that we sent. "Reply" stands for any other good frame with that frame's unit id.

    Adapter      Copy        Event                                     Next state           The frame is
    ----------   ---------   ---------------------------------------   ------------------   ------------
    not ECHOES   NONE        A certain copy comes.                     ECHOES               an echo
    not ECHOES   NONE        A probable copy comes.                    Copy.PROBABLE        an echo
    not ECHOES   PROBABLE    Damage comes that begins with 00.         Copy.NONE
    not ECHOES   PROBABLE    We send the next frame.                   ECHOES
    UNKNOWN      NONE        An ambiguous copy comes.                  Copy.AMBIGUOUS       an echo
    not ECHOES   AMBIGUOUS   A reply comes that the role expects.      ECHOES               passed on
    not ECHOES   AMBIGUOUS   A second copy comes.                      no change            passed on
    UNKNOWN      NONE        A reply comes, with no damage before.     NO_ECHO              passed on
    NO_ECHO      NONE        An ambiguous copy comes.                  no change            passed on
    ECHOES       any         A copy of any pending frame comes.        no change            an echo
    ECHOES       any         A reply beats the echo, 3 times in a row. NO_ECHO (see note)   passed on
    any          any         We send the next frame.                   Copy.NONE
    any          any         The role calls `conclude`.                ECHOES or NO_ECHO

Note: that row does not apply if the URL says `echo=true`.
"""

from collections.abc import Sequence
from enum import Enum, auto

from ..framing.expectations import Expectations
from ..framing.frame import Fault, Frame
from ..framing.rtu import CRC_SIZE
from ..log import logger
from ..pdu.catalogue import may_be_confirmed_by_copy
from .endpoint import Endpoint

# The most earlier frames that stay pending when another is sent.
_MAX_PENDING = 256
# Damage that differs from our frame in no more than this many bytes is taken for its echo.
_MAX_DAMAGED_BYTES = 2
# After this many undamaged exchanges in a row without an echo, the filter stops believing in one.
_MISSES_TO_UNLEARN = 3


class Adapter(Enum):
    """Whether the adapter echoes. The values are those of the URL's `echo` option."""

    UNKNOWN = None
    ECHOES = True
    NO_ECHO = False


class Copy(Enum):
    """What has been heard of our last frame, while the adapter is not known to echo."""

    # No copy has come that is still in doubt.
    NONE = auto()
    # A copy has come. It proves an echo, unless a 00 follows and makes it the other side's frame.
    PROBABLE = auto()
    # A copy has come and was dropped, but may have been the reply. It proves an echo only if a reply follows.
    AMBIGUOUS = auto()


class EchoFilter:
    """The link tells it of each frame that is sent, and asks it about each one that is received."""

    def __init__(self, endpoint: Endpoint, expectations: Expectations) -> None:
        self._endpoint = endpoint
        self._expectations = expectations
        self._adapter = Adapter(endpoint.echo)
        # The same state as True, False or None. Roles read it for each frame, so it is not a property.
        self.echoes = endpoint.echo
        self._copy = Copy.NONE
        # Our frames whose echo may still come, the oldest first. Other frames can overtake an echo.
        # Unless the adapter echoes, only the last frame is kept.
        self.pending: list[Frame] = []
        # How many seconds we wait for an echo. Only `sent` checks this. We send only after reading all input,
        # so the echo cannot then be waiting unread behind a stalled event loop.
        self._echo_timeout = endpoint.longest_frame + endpoint.times.slack
        # Whether the other side may rightly send the same frame as our last one.
        self._is_repeatable = False
        # True while a missing echo of our last frame counts as evidence. Damage clears it, since that may
        # have been the echo, and so does counting the miss.
        self._is_miss_evidence = True
        # How many exchanges in a row have had no echo, in the state ECHOES.
        self._misses = 0
        self._has_warned = False

    @property
    def is_awaited(self) -> bool:
        """Whether the adapter echoes, and the echo of one of our frames has yet to come."""
        return bool(self.echoes and self.pending)

    # Events

    def sent(self, frame: Frame, repeatable: bool) -> None:
        """We have sent a frame. `repeatable` says that the other side may rightly send the same one next.

        A copy of a repeatable frame is passed on, unless the adapter is known to echo. A slave needs that,
        since the copy of its confirmation may be the master's next write.
        """
        if self._copy is Copy.PROBABLE:
            self._learn_echo()
        self._copy = Copy.NONE
        self._is_repeatable = repeatable
        self._is_miss_evidence = True
        if self.echoes:
            latest = self.pending[-_MAX_PENDING:]
            self.pending = [each for each in latest if frame.time - each.time < self._echo_timeout]
            self.pending.append(frame)
        elif repeatable:
            # A copy of this frame would prove nothing, and must not be dropped.
            self.pending = []
        else:
            self.pending = [frame]

    def is_echo(self, frame: Frame) -> bool:
        """Takes a good frame, and returns whether it is our own. Call it only while `pending` has frames."""
        if self.echoes:
            return self._match_pending(frame)
        if frame.unit != self.pending[0].unit:
            return False
        sent = self.pending.pop()
        if frame.pdu == sent.pdu:
            return self._judge_copy(sent)

        # The frame is a reply.
        if self._copy is Copy.AMBIGUOUS:
            if self._expectations.expects(frame.unit, frame.pdu):
                self._learn_echo()
        elif self._adapter is Adapter.UNKNOWN and self._is_miss_evidence:
            self._enter(Adapter.NO_ECHO)
        return False

    def damage_received(self, frame: Frame) -> None:
        if self._copy is Copy.PROBABLE and frame.raw[0] == 0:
            self._copy = Copy.NONE
        # Stray bytes are too few to have been our echo. Any other damage may have been.
        if frame.fault is not Fault.STRAY:
            self._is_miss_evidence = False
        if self.is_awaited and _is_nearly_equal(frame.raw, self.pending[0].raw):
            # This was the echo, so a good copy that follows is the other side's.
            del self.pending[0]

    def conclude(self, echoes: bool) -> None:
        """The role has found out by its own means whether the adapter echoes."""
        if echoes:
            self._learn_echo()
        else:
            self._enter(Adapter.NO_ECHO)

    def _match_pending(self, frame: Frame) -> bool:
        """Returns whether the frame is an echo, in the state ECHOES."""
        for index, sent in enumerate(self.pending):
            if frame.unit == sent.unit and frame.pdu == sent.pdu:
                # Echoes come in order, so those of the earlier frames are lost.
                del self.pending[: index + 1]
                # A copy of a repeatable frame may be the other side's, so it is no proof of an echo.
                # `_is_repeatable` describes the last frame sent, which may not be the one that matched. At
                # worst, that makes the count of misses wrong.
                if not self._is_repeatable:
                    self._misses = 0
                return True
        if frame.unit == self.pending[-1].unit:
            self._count_miss()
        return False

    def _judge_copy(self, sent: Frame) -> bool:
        """Returns whether a copy of our frame `sent` is an echo, in the states UNKNOWN and NO_ECHO."""
        if self._copy is Copy.AMBIGUOUS:
            # A frame has only one echo, so the second copy is the other side's. It does not prove that the
            # first was an echo, because some links deliver a reply twice.
            return False
        expected_sizes = self._expected_sizes(sent.unit, sent.pdu)
        # Even a read can equal its reply. The PDU 01 03 00 00 18 asks for 24 coils, and is also a good reply
        # to that: function 01, the byte count 03, and three bytes of data.
        is_ambiguous = len(sent.pdu) in expected_sizes or may_be_confirmed_by_copy(sent.pdu)
        if is_ambiguous:
            if self._adapter is Adapter.NO_ECHO:
                return False
            self._copy = Copy.AMBIGUOUS
            # The frame stays pending, so that `is_echo` also sees what follows the copy.
            self.pending = [sent]
        elif len(sent.pdu) + 1 in expected_sizes:
            self._copy = Copy.PROBABLE
        else:
            self._learn_echo()
        return True

    def _count_miss(self) -> None:
        """A reply has come before the echo of our frame."""
        if self._endpoint.echo or not self._is_miss_evidence:
            return
        self._is_miss_evidence = False
        self._misses += 1
        if self._misses >= _MISSES_TO_UNLEARN:
            self._enter(Adapter.NO_ECHO)
            self.pending = []

    def _learn_echo(self) -> None:
        self._enter(Adapter.ECHOES)
        self._misses = 0
        self._copy = Copy.NONE
        if not self._has_warned:
            self._has_warned = True
            logger.warning(
                "%s echoes what we send: add echo=true to its URL, or the echo of a write may be "
                "taken for the other side's frame",
                self._endpoint,
            )

    def _enter(self, state: Adapter) -> None:
        self._adapter = state
        self.echoes = state.value

    # What the RTU framer asks

    def sizes(self, unit: int, head: bytes) -> Sequence[int]:
        """Like the role's `Expectations.sizes`, but it also allows for an echo, which the role does not."""
        for sent in self.pending:
            if unit != sent.unit:
                continue
            # Like `head`, this is the frame without its unit id.
            our_head = sent.raw[1:]
            if head.startswith(our_head):
                # All of our frame has come back.
                size = len(sent.pdu)
                # Unless the adapter echoes, this may be the start of a longer reply, which is tried first.
                return [size] if self.echoes else [*self._longer_sizes(unit, head, size), size]
            if our_head.startswith(head):
                # It is our echo so far. Give a PDU size that makes the frame one byte longer than what has
                # come, so that the framer waits for that byte, and then asks again.
                size_with_next_byte = max(len(head) + 1 - CRC_SIZE, 1)
                return [size_with_next_byte, *self._expectations.sizes(unit, head)]
        return self._expectations.sizes(unit, head)

    def _longer_sizes(self, unit: int, head: bytes, our_size: int) -> list[int]:
        """The sizes of the expected PDUs whose frames may begin with the whole of ours.

        A reply that is our frame plus one byte must end in 00 to have a good CRC. It then looks like our echo
        plus a glitch. So that size counts only if the adapter is known not to echo.
        """
        shortest = our_size + 1 if self._adapter is Adapter.NO_ECHO else our_size + 2
        return [size for size in self._expected_sizes(unit, head) if size >= shortest]

    def _expected_sizes(self, unit: int, head: bytes) -> Sequence[int]:
        """The sizes that a PDU with this head may have, if the role is waiting for one like it."""
        return self._expectations.sizes(unit, head) if self._expectations.expects(unit, head) else ()


def _is_nearly_equal(received: bytes, sent: bytes) -> bool:
    if len(received) != len(sent):
        return False
    wrong_bytes = [theirs for theirs, ours in zip(received, sent, strict=True) if theirs != ours]
    return len(wrong_bytes) <= _MAX_DAMAGED_BYTES
