"""The times that follow from a line's speed."""

from dataclasses import dataclass

_MIN_CHARACTER_BITS = 11
_FIXED_GAPS_ABOVE = 19200
_SLACK = 0.05
# A UART may keep a FIFO's worth of bytes, and wait four character times more.
_FIFO_CHARACTERS = 20


@dataclass(frozen=True, slots=True)
class Timing:
    """All in seconds. On a socket there is no wire to time, and all but `slack` are 0."""

    character: float = 0.0
    t15: float = 0.0
    t35: float = 0.0
    # How long an unfinished frame is held.
    slack: float = _SLACK

    @classmethod
    def at(cls, baud: int, bits: float = _MIN_CHARACTER_BITS) -> "Timing":
        character = max(bits, _MIN_CHARACTER_BITS) / baud
        slack = max(_SLACK, _FIFO_CHARACTERS * character)
        if baud > _FIXED_GAPS_ABOVE:
            return cls(character, 0.00075, 0.00175, slack)
        return cls(character, 1.5 * character, 3.5 * character, slack)

    @property
    def settle(self) -> float:
        """How long bytes are held that could be a whole frame already. Less than a socket's long slack."""
        return min(self.slack, max(_SLACK, _FIFO_CHARACTERS * self.character))
