"""The two ways in which a broker refuses a message: with a code, and by hanging up."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

# After this many hang-ups at one message, its topic is banned. Each further one doubles the ban's seconds.
_STRIKES = 3
_FIRST_BAN = 5.0
_LONGEST_BAN = 120.0
# How many topics may be under suspicion at once.
_MOST_TOPICS = 20_000


class Refusal(NamedTuple):
    cause: str
    # The fault is the message's own, so there is no use in sending it again.
    final: bool = False


_BY_CODE = {
    0x87: Refusal("not authorized"),
    0x90: Refusal("topic name invalid"),
    0x95: Refusal("packet too large", final=True),
    0x97: Refusal("quota exceeded"),
    0x99: Refusal("payload format invalid", final=True),
}


def refusal_of(code: int) -> Refusal | None:
    """Reason codes from 0x80 up are failures (MQTT 5, section 2.4)."""
    if code < 0x80:
        return None
    return _BY_CODE.get(code, Refusal(f"reason code 0x{code:02X}"))


class Outline(NamedTuple):
    topic: str
    size: int


class HangUps:
    """Finds a message that ends every connection, which would otherwise stop all others for good.

    What was unanswered when the broker hung up is next sent alone. If the broker hangs up on it alone
    several times, it counts as refused for a while, and so does any as large on the same topic. A network
    that keeps failing looks the same, so no message is ever given up for this.
    """

    def __init__(self) -> None:
        self._suspects: Counter[str] = Counter()
        self._strikes: Counter[str] = Counter()
        # By topic: the size, and when the ban ends.
        self._bans: dict[str, tuple[int, float]] = {}

    def suspects(self, message: Outline) -> bool:
        return message.topic in self._suspects

    def refusal(self, message: Outline) -> Refusal | None:
        if message.topic not in self._bans:
            return None
        size, ends_at = self._bans[message.topic]
        if message.size < size or asyncio.get_running_loop().time() > ends_at:
            return None
        return Refusal("it hangs up on such a message")

    def taken(self, message: Outline) -> None:
        if (topic := message.topic) in self._suspects:
            self._suspects -= Counter([topic])
            del self._strikes[topic]

    def hung_up(self, unanswered: Sequence[Outline]) -> None:
        if len(unanswered) == 1 and self.suspects(message := unanswered[0]):
            self._strikes[message.topic] += 1
            if (beyond := self._strikes[message.topic] - _STRIKES) >= 0:
                ban = min(_FIRST_BAN * 2 ** min(beyond, 10), _LONGEST_BAN)
                self._bans[message.topic] = message.size, asyncio.get_running_loop().time() + ban
        elif len(self._suspects) < _MOST_TOPICS:
            self._suspects |= Counter(each.topic for each in unanswered)
