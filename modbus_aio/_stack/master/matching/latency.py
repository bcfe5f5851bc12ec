"""How soon a unit usually answers."""

from collections import deque

# How many of a unit's latest latencies are kept.
_SAMPLES = 16
# A reply is on time if it begins within this multiple of the smoothed latency.
_ON_TIME_FACTOR = 2
# An allowance in seconds for the scheduling of this process, which matters where the latency is tiny.
_JITTER = 0.002
# No exchange on a serial line takes less than this many seconds.
_QUICKEST_SERIAL_EXCHANGE = 0.001


class Latency:
    """One unit's latency: the time in seconds from the end of a request to the start of its reply."""

    def __init__(self) -> None:
        self._samples: deque[float] = deque(maxlen=_SAMPLES)
        # Whether the unit answers so quickly that it cannot be on a serial line behind a converter.
        self.rules_out_serial_line = False

    def record(self, latency: float) -> None:
        self._samples.append(latency)
        # The median can cross the limit only in the direction of the new sample.
        is_quick = latency < _QUICKEST_SERIAL_EXCHANGE
        if is_quick != self.rules_out_serial_line:
            self.rules_out_serial_line = self.smoothed < _QUICKEST_SERIAL_EXCHANGE

    @property
    def is_known(self) -> bool:
        return bool(self._samples)

    @property
    def smoothed(self) -> float:
        """The median of the latest latencies, or 0 if there are none. One slow reply does not move it."""
        if not self._samples:
            return 0.0
        # `statistics.median_low` does the same, but importing that module takes several milliseconds.
        in_order = sorted(self._samples)
        return max(in_order[(len(in_order) - 1) // 2], 0.0)

    @property
    def longest_recent(self) -> float:
        """The longest of the latest latencies, or 0 if there are none."""
        return max(0.0, *self._samples) if self._samples else 0.0

    @property
    def longest_usual(self) -> float:
        """The time within which nearly every reply of this unit begins."""
        return with_margin(self.smoothed)

    def is_usual(self, latency: float) -> bool:
        """Whether a reply with this latency is on time. No reply is on time until one has been measured."""
        return self.is_known and latency <= self.longest_usual


def with_margin(latency: float) -> float:
    """How long to wait for a reply that is expected after `latency` seconds."""
    return _ON_TIME_FACTOR * latency + _JITTER
