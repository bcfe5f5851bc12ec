"""How soon a unit usually answers."""

from ..._framing.frame import Frame
from ..transaction import Transaction

_LATENCY_MARGIN = 2
_JITTER = 0.002
# With each reply, so that one slow answer is forgotten after some hundreds.
_FADING = 0.99
# Of each reply in the usual latency.
_WEIGHT = 0.125
# No exchange on a serial line is this quick, so no converter's line can be behind it.
_QUICKER_THAN_SERIAL = 0.001


class Latency:
    """From the end of a request to the start of its reply."""

    def __init__(self) -> None:
        # Whether any reply has been timed, and whether one that was surely its request's.
        self.is_guessed = self.is_known = False
        # The longest of late, and a mean on which an odd slow one has little effect.
        self._longest = self._usual = 0.0

    @property
    def patience(self) -> float:
        """How long a reply that is on its way may take to begin."""
        return _LATENCY_MARGIN * self._longest + _JITTER

    @property
    def promptness(self) -> float:
        """How soon nearly every reply begins."""
        return _LATENCY_MARGIN * self._usual + _JITTER

    @property
    def rules_out_serial(self) -> bool:
        return self.is_known and self._usual < _QUICKER_THAN_SERIAL

    def is_prompt(self, waiting: Transaction, frame: Frame) -> bool:
        return not self.is_guessed or frame.time <= waiting.sent_until + self.promptness

    def record(self, waiting: Transaction, frame: Frame) -> None:
        latency = max(frame.time - waiting.sent_until, 0.0)
        self._longest = max(latency, self._longest * _FADING)
        if self.is_known:
            self._usual += (min(latency, self.promptness) - self._usual) * _WEIGHT
        else:
            self._usual, self.is_known, self.is_guessed = latency, True, True

    def guess(self, waiting: Transaction, frame: Frame) -> None:
        """The frame may answer an earlier attempt. It counts only until there is something better."""
        if not self.is_guessed:
            self._longest = self._usual = max(frame.time - waiting.sent_until, 0.0)
            self.is_guessed = True
