"""Bytes to values and back: types, byte orders, scales and labels. No I/O."""

from .codec import Codec

__all__ = ["Codec"]
