"""A role is the user of a link: a master's dispatcher, a slave's session, or a sniffer."""

from abc import ABC, abstractmethod

from ..framing.frame import Frame


class Role(ABC):
    """A role makes its own link. The link then calls these methods to tell it what happens."""

    __slots__ = ()

    @abstractmethod
    def link_opened(self) -> None:
        """The link is open. This is the first call."""

    @abstractmethod
    def link_lost(self, error: Exception | None) -> None:
        """The link has ended. `error` is None if either side closed it in good order."""

    @abstractmethod
    def frame_received(self, frame: Frame) -> None:
        """A good frame has come that is not an echo of our own."""

    @abstractmethod
    def damage_received(self, frame: Frame) -> None:
        """Bytes have come that are not a good frame. `frame.fault` says why."""

    @abstractmethod
    def tick(self, now: float) -> None:
        """The link's timer has fired, and all that arrived by `now` has been delivered.

        The role acts on what is due, and calls the link's `wake_by` for every time that it still needs.
        """

    def echo_received(self, frame: Frame) -> None:
        """The adapter has read back a frame that we sent."""
        return

    def congested(self, congested: bool) -> None:
        """The peer has stopped taking what we write (True), or has begun to take it again (False)."""
        return

    def peer_finished(self) -> bool:
        """The peer will send no more. Returns whether the link should stay open for our last replies."""
        return False
