"""Where a link leads, and how it is set up."""

from dataclasses import dataclass, field
from typing import Literal

from ..framing.ascii import COLON, LINE_FEED
from ..framing.ascii import MAX_FRAME as MAX_ASCII_FRAME
from ..framing.rtu import MAX_FRAME as MAX_RTU_FRAME
from ..framing.timing import Timing

Framing = Literal["rtu", "ascii", "mbap"]
Medium = Literal["serial", "tcp", "udp", "tls"]

DEFAULT_BAUD = 19200


@dataclass(frozen=True, slots=True)
class Endpoint:
    """A parsed URL. `host` is the port's path on a serial line."""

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
    echo: bool | None = None
    rs485: bool | Literal["software"] = False
    # While nothing is being sent. None leaves it to `rs485`, or to the board.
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
        return f"{self.scheme}://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"

    @property
    def longest_frame(self) -> float:
        """How long a frame can be on the wire: the most characters, each with the longest gap."""
        return 2.5 * self.times.character * (MAX_ASCII_FRAME if self.framing == "ascii" else MAX_RTU_FRAME)
