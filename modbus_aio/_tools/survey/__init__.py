"""Finding out what is on a line: by asking, or by listening."""

from ..._exports import publish
from .pairing import Overheard
from .probing import Found
from .scanning import scan
from .sniffer import Sniffer, open_sniffer

__all__ = ["Found", "Overheard", "Sniffer", "open_sniffer", "scan"]

publish("modbus_aio", __all__, globals())
