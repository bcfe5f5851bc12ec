"""Serial ports, through pyserial and pyserial-asyncio. It is imported when the first port is opened.

`port.py` opens and closes a port, `transport.py` reads and writes it, `posix.py` has the system calls that
pyserial lacks, and `causes.py` explains a failure to open.
"""

from typing import Any

from ...link.endpoint import Endpoint
from ...log import logger
from ..threads import in_thread
from .port import Port
from .transport import SerialPortTransport, SwitchingTransport


async def open_port(endpoint: Endpoint, protocol_factory: Any) -> None:
    """Opens the endpoint's port, and connects it to a protocol from `protocol_factory`."""
    port = await in_thread(lambda: Port(endpoint), undo=lambda port: port.release(drain=False))
    if port.mismatch:
        logger.warning("%s: %s", endpoint, port.mismatch)
    transport_class = SwitchingTransport if endpoint.rs485 == "software" else SerialPortTransport
    # The transport passes itself to the protocol's `connection_made`.
    transport_class(protocol_factory(), port)
