"""Text, padded with zeros or spaces."""

from typing import Any

from ..byte_sequence import ByteSequence
from ..value_type import Options


class String(ByteSequence):
    is_text = True

    def value_of(self, raw: bytes, options: Options) -> str:
        return raw.decode(options.encoding, "backslashreplace").partition("\0")[0].rstrip(" ")

    def raw_of(self, value: Any, options: Options, *, rounding: bool) -> bytes:
        if not isinstance(value, str):
            raise TypeError(f"the value must be a string, not {value!r}")
        return self._padded(value.encode(options.encoding))


TYPES = {String("string", 0): "str char ascii text"}
