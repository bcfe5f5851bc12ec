"""A virtual serial line, for tests of programs that use modbus_aio."""

from .._exports import publish
from ._line import Node, VirtualLine

__all__ = ["Node", "VirtualLine"]

publish(__name__, __all__, globals())
