"""What a link drives: a master's dispatcher, a slave's session, or a sniffer."""

from abc import ABC, abstractmethod

from ..framing.frame import Frame


class Role(ABC):
    """A role makes its own link, and is then told what happens on it."""

    __slots__ = ()

    @abstractmethod
    def link_opened(self) -> None: ...

    @abstractmethod
    def link_lost(self, error: Exception | None) -> None: ...

    @abstractmethod
    def frame_received(self, frame: Frame) -> None: ...

    @abstractmethod
    def damage_received(self, frame: Frame) -> None: ...

    @abstractmethod
    def tick(self, now: float) -> None:
        """All that arrived by `now` has been delivered. Acts on what is due, and asks for the next tick."""

    def echo_received(self, frame: Frame) -> None:
        return None

    def congested(self, congested: bool) -> None:
        """The peer has stopped taking what we write, or has begun again."""
        return

    def peer_finished(self) -> bool:
        """The peer will send no more. Returns whether the link stays open for what we still owe it."""
        return False
