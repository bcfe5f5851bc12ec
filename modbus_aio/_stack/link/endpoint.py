"""Where a link leads, and how it is set up."""

from dataclasses import dataclass, field
from typing import Literal

from ..framing.ascii import COLON, LINE_FEED
from ..framing.ascii import MAX_FRAME as MAX_ASCII_FRAME
from ..framing.rtu import MAX_FRAME as MAX_RTU_FRAME
from ..framing.timing import Timing

Framing = Literal["rtu", "ascii", "mbap"]
Medium = Literal["serial", "tcp", "udp", "tls"]

# This is the standard's default (Serial Line, section 3.2).
DEFAULT_BAUD = 19200
# The most character times that one character can take: its own, and a gap of t1.5 after it.
_SLOWEST_CHARACTER = 2.5


@dataclass(frozen=True, slots=True)
class Endpoint:
    """A parsed URL. On a serial line, `host` is the port's path.

    The fields from `baud` on are the URL's options, which docs/endpoints.md describes. Times are in seconds.
    """

    scheme: str
    framing: Framing
    medium: Medium
    host: str
    port: int
    times: Timing

    baud: int = DEFAULT_BAUD
    parity: str = "E"
    bytesize: int = 8
    stopbits: float = 1
    # Whether the adapter reads back what it sends. None leaves it to the echo filter to find out.
    echo: bool | None = None
    rs485: bool | Literal["software"] = False
    # The level of RTS while nothing is being sent. None leaves it to `rs485`, or to the board.
    rts: bool | None = None
    dtr: bool = True
    timing: str = "adaptive"
    delimiter: int = LINE_FEED
    reply_start: int = COLON
    local_port: int = 0
    connect_timeout: float = 5.0
    connect_delay: float = 0.0
    keepalive: int = 30
    verify: bool = True
    ca: str | None = None
    cert: str | None = None
    key: str | None = None
    server_name: str | None = None
    # The options as they were written, for a message that offers another URL.
    query: str = field(default="", compare=False)

    def __str__(self) -> str:
        if self.medium == "serial":
            return f"{self.scheme}://{self.host}"
        is_ipv6 = ":" in self.host
        host = f"[{self.host}]" if is_ipv6 else self.host
        return f"{self.scheme}://{host}:{self.port}"

    @property
    def longest_frame(self) -> float:
        """How many seconds a frame can take: the most characters, each with the longest gap."""
        characters = MAX_ASCII_FRAME if self.framing == "ascii" else MAX_RTU_FRAME
        return _SLOWEST_CHARACTER * self.times.character * characters
