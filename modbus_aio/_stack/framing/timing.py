"""The times that follow from a line's speed (Serial Line, section 2.5.1.1)."""

from dataclasses import dataclass

# An RTU character has 11 bits (Serial Line, section 2.5.1). Shorter ones get the same gaps.
_MIN_CHARACTER_BITS = 11
# Above this baud rate, the standard recommends fixed values for t1.5 and t3.5. They are in seconds.
_FIXED_GAPS_ABOVE = 19200
_FIXED_T15 = 0.00075
_FIXED_T35 = 0.00175
# The least default slack in seconds. It is well above the 16 ms for which a USB adapter may keep bytes.
_MIN_SLACK = 0.05
# A UART may keep 16 bytes in its FIFO, and wait four more character times before it passes them on.
_FIFO_CHARACTERS = 20


@dataclass(frozen=True, slots=True)
class Timing:
    """The times of one link, in seconds. A socket has no wire to time, so by default it has only a slack.

    Attributes:
        character: How long one character takes on the wire.
        t15: The longest silence that the standard allows inside an RTU frame.
        t35: The shortest silence that it allows between two RTU frames.
        slack: How long a framer waits for the rest of an unfinished frame.
    """

    character: float = 0.0
    t15: float = 0.0
    t35: float = 0.0
    slack: float = _MIN_SLACK

    @classmethod
    def at(cls, baud: int, bits: float = _MIN_CHARACTER_BITS) -> "Timing":
        """The default times at a baud rate. `bits` includes the start, parity and stop bits."""
        character = max(bits, _MIN_CHARACTER_BITS) / baud
        slack = max(_MIN_SLACK, _FIFO_CHARACTERS * character)
        if baud > _FIXED_GAPS_ABOVE:
            return cls(character, _FIXED_T15, _FIXED_T35, slack)
        return cls(character, 1.5 * character, 3.5 * character, slack)

    @property
    def short_slack(self) -> float:
        """How long a framer waits for more bytes if those that it has could already be a whole frame.

        It is a serial port's default slack, or `slack` if that is less. The two differ only where `slack` is
        longer than that default, as on a socket.
        """
        return min(self.slack, max(_MIN_SLACK, _FIFO_CHARACTERS * self.character))
