"""Finds out whether a frame is the echo of a slave's own confirmation, or a master that repeats its write.

Some RS-485 adapters read back what they send. Functions such as 5 and 6 are confirmed with a copy of the
request, so the echo of such a confirmation looks like a new request. A slave that served it would confirm it
again, and so on without end.

Timing alone cannot tell the two apart. On a wire, most echoes come sooner than a master could repeat itself,
but on a pseudo-terminal a master is just as quick. And a USB adapter delivers an echo later than a quick
master's repeat.

Nearly always, the URL or the first reply that is no copy tells the link's echo filter whether the line
echoes. Failing that, a suspect copy is put on trial. The slave holds it back, and then sends a probe: the
first byte of the reply, which is the same whatever the reply will be. No master answers a single byte, so
if the probe comes back, the line echoes.

State        Event                                           Next state
-----------  ----------------------------------------------  ----------------------------------------
WATCHING     A suspect copy arrives.                         HOLDING
HOLDING      A frame or damaged bytes arrive.                WATCHING; the suspect is dropped
HOLDING      The hold time passes, and the probe is sent.    PROBING
PROBING      A frame arrives.                                WATCHING; the suspect is dropped
PROBING      The reply to an earlier request is sent.        HOLDING
PROBING      The hold time passes; the probe has come back.  WATCHING; the line is known to echo
PROBING      The hold time passes; other bytes have come.    WATCHING; the suspect is dropped
PROBING      The hold time passes in silence.                REPLY_BEGUN; the suspect is served
REPLY_BEGUN  The reply is sent, or a frame arrives.          PASSED

A master would wait for its reply, which is why further traffic shows that the suspect needs none. The frame
that ends one trial may itself be the suspect of the next.
"""

from collections import deque
from enum import Enum, auto
from typing import NamedTuple

from ..framing.frame import Frame
from ..framing.rtu_adaptive import GLITCHES
from ..link.link import Link

# How long a USB adapter may keep received bytes before it passes them on, in seconds. 16 ms is usual.
_ADAPTER_DELAY = 0.02
# How long a UART may keep them, in character times. Four is usual.
_UART_DELAY = 5
# A copy that comes this many seconds after our confirmation, or later, is not taken for an echo.
_SLOWEST_ECHO = 0.25
# A copy that was slower than an adapter's echo adds this multiple of its delay to the hold time.
_SLOW_ECHO_FACTOR = 1.5

# How many copies in a row make the last one suspect, if it is as quick as an adapter's echo.
_SHORT_RUN = 8
# The same for a slower copy, and for any copy on a socket.
_LONG_RUN = 32
# The same on a line that seems not to echo. One lost echo can cause that belief, and the slave must then
# still stop answering itself.
_VERY_LONG_RUN = 256

# How many confirmations are remembered while no copy of them has come.
_MAX_CONFIRMATIONS = 16
# A master waits only `Timing.slack` for the rest of a frame. We must send the rest of a reply at least this
# many seconds before that time is up.
_MARGIN = 0.005


class TrialState(Enum):
    # No frame is on trial. Each frame is compared with our recent confirmations.
    WATCHING = auto()
    # A suspect frame is held back, to see whether the master sends anything more.
    HOLDING = auto()
    # The probe has been sent, and we listen for its echo.
    PROBING = auto()
    # The suspect has proved to be a request. The probe counts as the first byte of its reply.
    REPLY_BEGUN = auto()
    # The line does not echo, as a trial or the URL has shown. We never probe again, because a probe leaves a
    # gap inside the reply, and a master with strict timing may reject that reply.
    PASSED = auto()


class _Confirmation(NamedTuple):
    """A reply of ours that was a copy of its request."""

    unit: int
    pdu: bytes
    # When its last byte left the wire.
    ended_at: float


class EchoTrial:
    """The trials on one link. The session tells it of each frame, each reply and each tick."""

    def __init__(self, link: Link, reply_delay: float) -> None:
        self._link = link
        self._reply_delay = reply_delay
        self._times = link.endpoint.times
        # An adapter's echo arrives within this many seconds.
        self._usual_echo_delay = _ADAPTER_DELAY + _UART_DELAY * self._times.character
        self._state = TrialState.PASSED if link.endpoint.echo is False else TrialState.WATCHING
        # Our recent confirmations of which no copy has come, the oldest first.
        self._confirmations: deque[_Confirmation] = deque(maxlen=_MAX_CONFIRMATIONS)
        self._copies_in_a_row = 0

        # In HOLDING and PROBING: the frame on trial, how many seconds each state lasts, and when it ends.
        self.suspect: Frame | None = None
        self._hold_time = 0.0
        self._hold_ends_at = 0.0
        # In PROBING and REPLY_BEGUN: the probe, when it left the wire, and the bytes received since.
        self._probe = b""
        self._probe_ended_at = 0.0
        self._received = b""

    def confirmation_sent(self, request: Frame, ended_at: float) -> None:
        """We have answered the request with a copy of it."""
        # On a line that is known to echo, the link's echo filter removes the echo.
        if self._state is not TrialState.PASSED and not self._link.echo.echoes:
            self._confirmations.append(_Confirmation(request.unit, request.pdu, ended_at))

    def holds_back(self, frame: Frame) -> bool:
        """Takes a good frame, and returns whether it is now on trial. If not, the session serves it."""
        if self.suspect:
            self._drop_suspect()
        elif self._state is TrialState.REPLY_BEGUN:
            self._state = TrialState.PASSED
        if not self._confirmations or self._link.echo.echoes:
            return False

        confirmation = self._take_confirmation_like(frame)
        if confirmation is None:
            self._other_frame_received(frame)
            return False
        delay = frame.time - confirmation.ended_at
        if delay < _SLOWEST_ECHO:
            self._copies_in_a_row += 1
        else:
            self._copies_in_a_row = 0
        if not self._is_suspect(delay):
            return False
        self._hold(frame, delay)
        return True

    def damage_received(self, frame: Frame) -> None:
        if self._state is TrialState.PROBING:
            self._received += frame.raw
        elif frame.raw.strip(GLITCHES):
            # This is more than a glitch. It may have been an echo, or the master's next request.
            self._confirmations.clear()
            if self._state is TrialState.HOLDING:
                self._drop_suspect()

    def tick(self, now: float) -> Frame | None:
        """Returns the frame that was held back, once it has proved to be a request."""
        if not self.suspect:
            return None
        if now < self._hold_ends_at:
            self._link.wake_by(self._hold_ends_at)
        elif self._state is TrialState.PROBING:
            return self._judge_probe()
        else:
            self._send_probe_when_clear(now)
        return None

    def take_bytes_sent_ahead(self, unit: int, now: float) -> int:
        """The unit is about to send a reply. Returns how many of its bytes have gone out as the probe."""
        if self._state is TrialState.REPLY_BEGUN:
            self._state = TrialState.PASSED
        elif self._state is TrialState.PROBING:
            # This reply is to an earlier request. It spoils the test, so a new probe must follow later.
            self._state = TrialState.HOLDING
            assert self.suspect
            if unit != self.suspect.unit:
                # An RTU probe is the suspect's unit id, so it cannot begin another unit's reply.
                return 0
            # The reply is the suspect's unit's, so the probe can serve as its first byte.
        else:
            return 0
        # The whole reply is needed if the master has discarded the probe, or if it must fit one datagram.
        master_has_probe = now < self._probe_ended_at + self._times.slack - _MARGIN
        if master_has_probe and self._link.endpoint.medium != "udp":
            return len(self._probe)
        return 0

    def _take_confirmation_like(self, frame: Frame) -> _Confirmation | None:
        """Removes and returns the oldest confirmation of which the frame is a copy, if there is one."""
        for confirmation in self._confirmations:
            if confirmation.unit == frame.unit and confirmation.pdu == frame.pdu:
                self._confirmations.remove(confirmation)
                return confirmation
        return None

    def _other_frame_received(self, frame: Frame) -> None:
        """A frame has come that is no copy. If an echo is overdue by now, the line seems not to echo."""
        self._copies_in_a_row = 0
        oldest = self._confirmations[0]
        if frame.time - oldest.ended_at > self._usual_echo_delay:
            self._confirmations.clear()
            self._link.echo.conclude(echoes=False)

    def _is_suspect(self, delay: float) -> bool:
        """Whether to put a copy on trial that came `delay` seconds after our confirmation.

        The likelier it is to be an echo, the fewer copies in a row it takes.
        """
        endpoint = self._link.endpoint
        copies = self._copies_in_a_row
        is_on_serial_port = endpoint.medium == "serial"
        is_quick = delay < self._usual_echo_delay
        if copies == 0:
            return False
        if self._link.echo.echoes is False:
            # A healthy master may repeat one write for ever, and a probe could cost it a reply. So the belief
            # is doubted only where the timing points to an echo. On a socket, or with slow copies, it does
            # not, and a line that echoes after all needs `echo=true`.
            return is_on_serial_port and is_quick and copies >= _VERY_LONG_RUN
        if not is_on_serial_port:
            return copies >= _LONG_RUN
        # A master keeps silent for t3.5 before it sends (Serial Line, section 2.5.1.1).
        if endpoint.timing == "strict":
            # With exact times, only a copy within t3.5 can be an echo.
            return delay < self._times.t35
        # So no request of a master can arrive sooner than t3.5 plus one character time.
        if delay < self._times.t35 + self._times.character:
            return True
        return copies >= (_SHORT_RUN if is_quick else _LONG_RUN)

    def _hold(self, frame: Frame, delay: float) -> None:
        self._state = TrialState.HOLDING
        self.suspect = frame
        self._hold_time = self._usual_echo_delay
        if delay > self._usual_echo_delay:
            # If this was an echo, the echo of the probe will be as slow.
            self._hold_time += _SLOW_ECHO_FACTOR * delay
        self._start_hold_time(frame.time)

    def _start_hold_time(self, start: float) -> None:
        self._hold_ends_at = start + self._hold_time
        self._link.wake_by(self._hold_ends_at)

    def _send_probe_when_clear(self, now: float) -> None:
        if not self._link.take_turn(now, self._reply_delay):
            return
        # Taking the turn reports any unfinished bytes as damage, which may have ended the trial.
        if not self.suspect:
            return
        self._probe, self._probe_ended_at = self._link.send_first_byte(
            self.suspect.unit, self.suspect.pdu, now
        )
        self._state = TrialState.PROBING
        self._received = b""
        self._start_hold_time(self._probe_ended_at)

    def _judge_probe(self) -> Frame | None:
        """Ends the trial by what has come since the probe. Returns the suspect if it is a request."""
        received = self._received + self._link.unfinished
        other_bytes = received.translate(None, delete=GLITCHES + self._probe)
        if other_bytes:
            # They are the master's next frame, so we have learnt nothing about the line.
            self._drop_suspect()
            return None
        if self._probe in received:
            self._link.discard_unfinished()
            self._link.echo.conclude(echoes=True)
            self._drop_suspect()
            return None
        request = self.suspect
        self._state = TrialState.REPLY_BEGUN
        self.suspect = None
        self._confirmations.clear()
        self._link.echo.conclude(echoes=False)
        return request

    def _drop_suspect(self) -> None:
        self._state = TrialState.WATCHING
        self.suspect = None
