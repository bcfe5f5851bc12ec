"""Serial ports through pyserial and pyserial-asyncio, with their faults mended. Imported on first use."""

from typing import Any

from ...link.endpoint import Endpoint
from ...log import logger
from ..threads import in_thread
from .port import Port
from .transport import SerialPortTransport, SwitchingTransport


async def open_port(endpoint: Endpoint, protocol_factory: Any) -> None:
    port = await in_thread(lambda: Port(endpoint), undo=lambda port: port.release(drain=False))
    if port.mismatch:
        logger.warning("%s: %s", endpoint, port.mismatch)
    transport = SwitchingTransport if endpoint.rs485 == "software" else SerialPortTransport
    transport(protocol_factory(), port)
