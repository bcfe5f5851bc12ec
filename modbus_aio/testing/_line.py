"""The virtual line and its nodes. What one node sends reaches all the others, with any injected faults."""

import heapq
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from math import inf
from typing import Any, NamedTuple, Self

from .._stack.arguments import integer, octets, seconds
from .._stack.framing.timing import Timing
from .._stack.link.endpoint import DEFAULT_BAUD
from .._stack.link.timer import Timer
from ._ports import MemoryPort, PseudoTerminal

# The most bytes of noise that can be injected on each side of a frame.
_MAX_NOISE = 4096


@dataclass(slots=True)
class _Fault:
    """The arguments of one call of `Node.inject`. With the defaults, a frame passes unharmed."""

    # How many more frames it applies to, or None for all.
    frames: int | None = None
    delay: float = 0.0
    split: int | None = None
    gap: float = 0.0
    before: bytes = b""
    after: bytes = b""
    corrupt: bool = False
    lose: bool = False

    def pieces(self, frame: bytes) -> Iterator[tuple[float, bytes]]:
        """What is sent in place of the frame, each piece with the pause before it."""
        if self.corrupt:
            middle = len(frame) // 2
            frame = frame[:middle] + bytes([frame[middle] ^ 0x01]) + frame[middle + 1 :]
        if self.lose:
            frame = b""
        data = self.before + frame + self.after
        if not data:
            return
        size = self.split or len(data)
        yield self.delay, data[:size]
        for start in range(size, len(data), size):
            yield self.gap, data[start : start + size]


class _Delivery(NamedTuple):
    """Bytes that are on their way along the line. Deliveries sort by their time of arrival."""

    arrives_at: float
    # This keeps deliveries with equal times in the order in which they were sent.
    sequence: int
    sender: "Node"
    data: bytes


class Node:
    """One place on a VirtualLine, for a master, a slave or another program. `VirtualLine.node` makes it.

    Attributes:
        echo: Whether the node hears what it sends, as through some RS-485 adapters.
    """

    def __init__(self, line: "VirtualLine", echo: bool) -> None:
        self._line = line
        self.echo = echo
        self._terminal: PseudoTerminal | None = None
        self._memory: MemoryPort | None = None
        self._faults: deque[_Fault] = deque()
        # When all that this node has sent will have crossed the line. Its next bytes follow after that.
        self._busy_until = -inf

    @property
    def path(self) -> str:
        """The node as a serial port: a pseudo-terminal, made on first use."""
        self._line._check_open()
        if self._terminal is None:
            self._terminal = PseudoTerminal(self.send)
        return self._terminal.path

    @property
    def url(self) -> str:
        """An `rtu://` endpoint for `path`, with the line's baud rate. More options can be appended."""
        return f"rtu://{self.path}?baud={self._line.baud}"

    async def connect(self, protocol_factory: Callable[[], Any]) -> None:
        """For `connect=`: joins the line in memory, without a pseudo-terminal.

        A master, slave or sniffer that joins in this way measures its gaps by the line's own times. They are
        exact even if the event loop is held up.
        """
        self._line._check_open()
        if self._memory:
            self._memory.close()
        self._memory = MemoryPort(self.send, protocol_factory())

    def send(self, data: bytes) -> None:
        """Puts bytes on the line from this node."""
        data = bytes(memoryview(data))
        if not data:
            return
        now = self._line._check_open().clock()
        at = max(now, self._busy_until)
        for pause, piece in self._next_fault().pieces(data):
            at = self._line._schedule(self, piece, at + pause)
        self._busy_until = at

    def inject(
        self,
        *,
        delay: float = 0.0,
        split: int | None = None,
        gap: float = 0.016,
        before: bytes = b"",
        after: bytes = b"",
        corrupt: bool = False,
        lose: bool = False,
        frames: int | None = 1,
    ) -> None:
        """Injects a fault into this node's next frames. Further calls queue up behind this one.

        Args:
            delay: Seconds by which the frame is late.
            split: Sends it in pieces of this many bytes, `gap` seconds apart.
            before, after: Noise on either side of it.
            corrupt: Flips one of its bits.
            lose: Drops it.
            frames: How many frames are affected, or None for all until `heal`.
        """
        self._faults.append(
            _Fault(
                frames=None if frames is None else integer("frames", frames, 1),
                delay=seconds("delay", delay),
                split=None if split is None else integer("split", split, 1),
                gap=seconds("gap", gap),
                before=octets("before", before, 0, _MAX_NOISE),
                after=octets("after", after, 0, _MAX_NOISE),
                corrupt=corrupt,
                lose=lose,
            )
        )

    def heal(self) -> None:
        """Drops the faults that have not happened yet."""
        self._faults.clear()

    def _next_fault(self) -> _Fault:
        """The fault for the frame that is being sent. That frame counts against the fault's `frames`."""
        if not self._faults:
            return _Fault()
        fault = self._faults[0]
        if fault.frames is not None:
            fault.frames -= 1
            if fault.frames == 0:
                self._faults.popleft()
        return fault

    def _ports(self) -> list[PseudoTerminal | MemoryPort]:
        return [port for port in (self._terminal, self._memory) if port]


class VirtualLine:
    """A multi-drop serial line inside this process. Use it with `async with`.

    Args:
        baud: The line's speed.
        paced: Deliver each byte at the end of its character time, rather than each frame at once.
        batch: With `paced`, how many bytes are delivered together, as by a UART's FIFO.
    """

    def __init__(self, baud: int = DEFAULT_BAUD, *, paced: bool = False, batch: int = 1) -> None:
        self.baud = integer("baud", baud, 1)
        # How many seconds one byte takes to cross the line.
        self._character_time = Timing.at(baud).character if paced else 0.0
        self._batch = integer("batch", batch, 1)
        self._nodes: list[Node] = []
        # The timer exists only inside the `async with` block.
        self._timer: Timer | None = None
        # A heap, with the next delivery first.
        self._underway: list[_Delivery] = []
        self._sequence = count()

    async def __aenter__(self) -> Self:
        self._timer = Timer(self._deliver, precise=True)
        return self

    async def __aexit__(self, *_: object) -> None:
        """Closes the line. A master or a slave that is still on it loses its link."""
        self._check_open().close()
        self._timer = None
        for node in self._nodes:
            for port in node._ports():
                port.close()
        self._nodes.clear()
        self._underway.clear()

    def node(self, *, echo: bool = False) -> Node:
        """Adds a node. With `echo`, it hears what it sends, as through some RS-485 adapters."""
        self._check_open()
        self._nodes.append(Node(self, echo))
        return self._nodes[-1]

    def _check_open(self) -> Timer:
        """Returns the line's timer, or raises if the line is not open."""
        if not self._timer:
            raise RuntimeError("a VirtualLine works only inside its `async with` block")
        return self._timer

    def _schedule(self, sender: Node, data: bytes, at: float) -> float:
        """Starts sending bytes at the time `at`. Returns the time at which the last will have arrived."""
        step = self._batch if self._character_time else len(data)
        for start in range(0, len(data), step):
            piece = data[start : start + step]
            at += len(piece) * self._character_time
            heapq.heappush(self._underway, _Delivery(at, next(self._sequence), sender, piece))
        self._check_open().wake_by(self._underway[0].arrives_at)
        return at

    def _deliver(self) -> None:
        """Gives the nodes the bytes whose time has come."""
        timer = self._check_open()
        now = timer.clock()
        while self._underway and self._underway[0].arrives_at <= now:
            wire_time, _, sender, data = heapq.heappop(self._underway)
            for node in self._nodes:
                if node is not sender or node.echo:
                    for port in node._ports():
                        port.deliver(data, wire_time)
        if self._underway:
            timer.wake_by(self._underway[0].arrives_at)
