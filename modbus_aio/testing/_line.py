"""The line: what each node sends reaches all the others, through the faults injected."""

import heapq
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from math import inf
from typing import Any, Self

from .._stack.arguments import integer, octets, seconds
from .._stack.framing.timing import Timing
from .._stack.link.endpoint import DEFAULT_BAUD
from .._stack.link.timer import Timer
from ._ports import MemoryPort, PseudoTerminal

_MAX_NOISE = 4096


@dataclass(slots=True)
class _Fault:
    frames: float = 1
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
        data = self.before + (b"" if self.lose else frame) + self.after
        size = self.split or len(data) or 1
        for at in range(0, len(data), size):
            yield (self.gap if at else self.delay), data[at : at + size]


class Node:
    """One place on a VirtualLine, for a master, a slave or another program. `VirtualLine.node` makes it.

    Attributes:
        echo: Whether the node hears what it sends, as through some RS-485 adapters.
    """

    def __init__(self, line: "VirtualLine", echo: bool) -> None:
        self._line, self.echo = line, echo
        self._terminal: PseudoTerminal | None = None
        self._memory: MemoryPort | None = None
        self._faults: deque[_Fault] = deque()
        self._busy_until = -inf

    @property
    def path(self) -> str:
        """The node as a serial port: a pseudo-terminal, made on first use."""
        self._line._check_open()
        self._terminal = self._terminal or PseudoTerminal(self.send)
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
        line, data = self._line, bytes(memoryview(data))
        if not data:
            return
        now = line._check_open().clock()
        fault = self._faults[0] if self._faults else _Fault()
        fault.frames -= 1
        if self._faults and not fault.frames:
            self._faults.popleft()
        at = max(now, self._busy_until)
        for pause, piece in fault.pieces(data):
            at = line._schedule(self, piece, at + pause)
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
        """Spoils the next frames that this node sends. Further calls queue up behind this one.

        Args:
            delay: Seconds by which the frame is late.
            split: Sends it in pieces of this many bytes, `gap` seconds apart.
            before, after: Noise on either side of it.
            corrupt: Flips one of its bits.
            lose: Drops it.
            frames: How many frames are spoilt, or None for all until `heal`.
        """
        self._faults.append(
            _Fault(
                frames=inf if frames is None else integer("frames", frames, 1),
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
        self._character = Timing.at(baud).character if paced else 0.0
        self._batch = integer("batch", batch, 1)
        self._nodes: list[Node] = []
        self._timer: Timer | None = None
        # A heap of (time, tie-breaker, sender, bytes).
        self._underway: list[tuple[float, int, Node, bytes]] = []
        self._order = count()

    async def __aenter__(self) -> Self:
        self._timer = Timer(self._deliver, precise=True)
        return self

    async def __aexit__(self, *_: object) -> None:
        """Whatever is still on the line loses its link."""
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
        if not self._timer:
            raise RuntimeError("a VirtualLine works only inside its `async with` block")
        return self._timer

    def _schedule(self, sender: Node, data: bytes, at: float) -> float:
        """Returns when the bytes will have crossed the line."""
        step = self._batch if self._character else len(data)
        for start in range(0, len(data), step):
            piece = data[start : start + step]
            at += len(piece) * self._character
            heapq.heappush(self._underway, (at, next(self._order), sender, piece))
        self._check_open().wake_by(self._underway[0][0])
        return at

    def _deliver(self) -> None:
        timer = self._check_open()
        now = timer.clock()
        while self._underway and self._underway[0][0] <= now:
            wire_time, _, sender, data = heapq.heappop(self._underway)
            for node in self._nodes:
                if node is not sender or node.echo:
                    for port in node._ports():
                        port.deliver(data, wire_time)
        if self._underway:
            timer.wake_by(self._underway[0][0])
