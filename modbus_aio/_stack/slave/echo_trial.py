"""Tells the echo of a slave's confirmation from a master that repeats its write, while the line is unknown.

The two are the same bytes, and time alone cannot tell them apart. On a wire, no master can repeat itself as
soon as most echoes come, but on a pseudo-terminal it can. And a USB adapter delivers an echo later than a
quick master's repeat. Any other reply would settle the matter, and nearly always does first. Failing that, a
copy that is too early for a master, or is the last of a run, is put on trial:

1. It is held back for a moment. A master would wait for its reply, so any further frame disposes of it.
2. The first byte of the reply is sent, which is the same whatever the reply will be. No master answers that.
3. If the byte comes back, the line echoes, and the copy is dropped. If not, it is a request, and is served.

The pause after that byte can cost a strict master one reply. So a line that has passed is not tried again.
"""

from collections import deque
from math import inf

from ..framing.frame import Frame
from ..framing.rtu_adaptive import GLITCHES
from ..link.link import Link

# A USB adapter keeps what it has heard for up to 16 ms, and a UART for four characters.
_ADAPTER_DELAY, _UART_CHARACTERS = 0.02, 5
_SLOWEST_ECHO = 0.25
# So many copies in a row are put on trial: of those as prompt as an adapter's, and of any others.
_SHORT_RUN, _LONG_RUN = 8, 32
# One lost echo can make a line seem to have none. Even then, prompt copies must come to an end.
_ENDLESS_RUN = 256
_REMEMBERED = 16
# The rest of a reply must reach a master this much before its slack runs out.
_MARGIN = 0.005


class EchoTrial:
    def __init__(self, link: Link, reply_delay: float) -> None:
        self._link, self._reply_delay = link, reply_delay
        self._times = link.endpoint.times
        self._prompt = _ADAPTER_DELAY + _UART_CHARACTERS * self._times.character
        # Our latest confirmations of which no copy has come, each with when it left the wire.
        self._confirmations: deque[tuple[tuple[int, bytes], float]] = deque(maxlen=_REMEMBERED)
        self._run = 0
        self._passed = link.endpoint.echo is False
        self.suspect: Frame | None = None
        self._patience = self._due = inf
        # The reply's first byte once it has been sent, when that was, and what has been heard since.
        self._probe, self._probed_at, self._heard = b"", -inf, b""

    def confirmed(self, request: Frame, end: float) -> None:
        """We have answered the request with a copy of it."""
        if not (self._passed or self._link.echo.echoes):
            self._confirmations.append(((request.unit, request.pdu), end))

    def holds_back(self, frame: Frame) -> bool:
        """Whether a good frame is not to be served, or not yet."""
        self.suspect, self._probe = None, b""
        if not self._confirmations or self._passed or self._link.echo.echoes:
            return False
        delay = self._delay_as_echo(frame)
        if delay is None:
            self._run = 0
            if frame.time - self._confirmations[0][1] > self._prompt:
                self._confirmations.clear()
                self._link.echo.conclude(echoes=False)
            return False
        self._run = self._run + 1 if delay < _SLOWEST_ECHO else 0
        if self._run < self._run_for_trial(delay):
            return False
        self.suspect, self._patience = frame, self._prompt + (1.5 * delay if delay > self._prompt else 0.0)
        self._wait_from(frame.time)
        return True

    def damage_received(self, frame: Frame) -> None:
        if self._probe:
            self._heard += frame.raw
        elif frame.raw.strip(GLITCHES):
            # It may have been an echo, or the master's next request.
            self._confirmations.clear()
            self.suspect = None

    def tick(self, now: float) -> Frame | None:
        """Returns the frame that was held back, once it has proved to be a request."""
        if not self.suspect:
            return None
        if now < self._due:
            self._link.wake_by(self._due)
        elif self._probe:
            return self._verdict()
        elif self._link.take_turn(now, self._reply_delay) and self.suspect:
            self._probe, self._probed_at = self._link.send_first_byte(
                self.suspect.unit, self.suspect.pdu, now
            )
            self._heard = b""
            self._wait_from(self._probed_at)
        return None

    def sent_ahead(self, now: float) -> int:
        """How many bytes of the reply that is due a master still has. After too long, it needs them again."""
        probe, self._probe = self._probe, b""
        in_time = now < self._probed_at + self._times.slack - _MARGIN
        return len(probe) if in_time and self._link.endpoint.medium != "udp" else 0

    def _delay_as_echo(self, frame: Frame) -> float | None:
        """How long after one of our confirmations this copy of it began. None if it is no copy."""
        for each in self._confirmations:
            sent, end = each
            if sent == (frame.unit, frame.pdu):
                self._confirmations.remove(each)
                return frame.time - end
        return None

    def _run_for_trial(self, delay: float) -> float:
        """The likelier a copy is an echo, the sooner it is tried."""
        endpoint, times = self._link.endpoint, self._times
        if self._link.echo.echoes is False:
            return _ENDLESS_RUN if delay < self._prompt and endpoint.medium == "serial" else inf
        if endpoint.medium != "serial":
            return _LONG_RUN
        if endpoint.timing == "strict":
            # Its port tells the true time, and its master may be as strict.
            return 1 if delay < times.t35 else inf
        # A master keeps silent for t3.5, and then needs a character's time for its first byte.
        if delay < times.t35 + times.character:
            return 1
        return _SHORT_RUN if delay < self._prompt else _LONG_RUN

    def _wait_from(self, start: float) -> None:
        self._due = start + self._patience
        self._link.wake_by(self._due)

    def _verdict(self) -> Frame | None:
        suspect, self.suspect = self.suspect, None
        heard = self._heard + self._link.unfinished
        others = heard.translate(None, GLITCHES + self._probe)
        if not others and self._probe not in heard:
            self._passed = True
            self._link.echo.conclude(echoes=False)
            return suspect
        # Other bytes are the master's next frame, which leaves the question open.
        if not others:
            self._link.discard_unfinished()
            self._link.echo.conclude(echoes=True)
        self._probe = b""
        return None
