"""What each `*_file.py` module provides, and what it is given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._profiles.description import Description
from .text_encodings import decode_text


@dataclass(frozen=True, kw_only=True)
class Source:
    """A file's bytes, and what the caller of `load_profile` said about them."""

    file: str
    data: bytes
    encoding: str | None
    decimal: str | None
    settings: Mapping[str, Any]

    @cached_property
    def text(self) -> str:
        return decode_text(self.data, self.encoding)


@dataclass(frozen=True, kw_only=True)
class FileFormat:
    # In lower case, the usual one first.
    suffixes: tuple[str, ...]
    # Raises FileError if the file makes no sense.
    describe: Callable[[Source], Description]
    # Tells its files from those of another format with the same suffix.
    recognizes: Callable[[Source], bool] = lambda source: True
