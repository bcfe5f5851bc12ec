"""Text, padded with zeros or spaces."""

from typing import Any

from ..byte_sequence import ByteSequence
from ..value_type import Marker, Options


class String(ByteSequence):
    is_text = True

    def value_of(self, raw: bytes, options: Options) -> str:
        """The text up to the first zero, without the spaces at its end."""
        return raw.decode(options.encoding, "backslashreplace").partition("\0")[0].rstrip(" ")

    def raw_of(self, value: Any, options: Options, *, rounding: bool) -> bytes:
        if not isinstance(value, str):
            raise TypeError(f"the value must be a string, not {value!r}")
        return self._padded(value.encode(options.encoding))

    def markers(self, code: float | str, options: Options) -> list[Marker]:
        if not isinstance(code, str):
            return super().markers(code, options)
        stored = self.raw_of(code, options, rounding=False)
        return [Marker(int.from_bytes(self.mask(self.size)), int.from_bytes(stored))]


TYPES = {String("string", 0): "str char ascii text"}
