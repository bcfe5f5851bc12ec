"""Bytes, as they are."""

from typing import Any

from ..byte_sequence import ByteSequence
from ..value_type import Options


class Bytes(ByteSequence):
    def value_of(self, raw: bytes, options: Options) -> bytes:
        return raw

    def raw_of(self, value: Any, options: Options, *, rounding: bool) -> bytes:
        if not isinstance(value, bytes | bytearray | memoryview):
            raise TypeError(f"the value must be bytes, not {value!r}")
        return self._padded(bytes(value), shortest=self.size)


TYPES = {Bytes("bytes", 0): ""}
