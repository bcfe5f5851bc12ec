"""Bytes to values and back: types, byte orders, scales and labels. No I/O."""

from ..._exports import publish
from .codec import Codec

__all__ = ["Codec"]

publish("modbus_aio", __all__, globals())
